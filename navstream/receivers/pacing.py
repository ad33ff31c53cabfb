"""When each part of a recording left its receiver, judged by the times in its SBF or UBX frames."""

import itertools
import re
from collections.abc import Iterable, Iterator

from navstream.receivers._quarters import QuarterFinder

HEAD_BYTES = 1 << 20  # a recording without a time in so much counts as having none

_SYNC = re.compile(rb"\$@|\xb5\x62")
_FRAME_BYTES = 1 << 16
_LAG_MS = 60_000  # the tags of pages run behind by up to a page; a longer step back is a new beginning


class Pacer:
    def __init__(self, host_gps_s: int, baud: int, max_gap_s: float) -> None:
        """The host's time picks the era of a 10-bit week, which has no bearing on the pace."""
        self._host_gps_s, self._baud, self._max_gap_ms = host_gps_s, baud, max_gap_s * 1000
        self._finder = QuarterFinder()
        self._latest_ms: int | None = None
        self._elapsed_s = 0.0

    def rewind(self) -> None:
        """The recording begins again, a second after its end."""
        self._latest_ms = None
        self._elapsed_s += 1

    def has_times(self, head: bytes) -> bool:
        """Call it with a file's beginning. That also settles the week, without which RXM-SFRBX has no time."""
        self._finder = QuarterFinder()
        for piece in _pieces(head):
            self._finder.feed(piece, self._host_gps_s, False)
            if self._finder.dated_frames:
                return True
        return False

    def by_times(self, chunks: Iterable[bytes]) -> Iterator[tuple[float, bytes]]:
        """All the bytes, in parts, each with its seconds from the beginning."""
        held = b""
        for chunk in itertools.chain(chunks, [b""]):
            pieces, due = _pieces(held + chunk), bytearray()
            held = pieces.pop() if chunk and len(pieces[-1]) < _FRAME_BYTES else b""  # its frame may go on
            for piece in pieces:
                if (step_s := self._step_s(piece)) and due:
                    yield self._elapsed_s, bytes(due)
                    due.clear()
                self._elapsed_s += step_s
                due += piece
            if due:
                yield self._elapsed_s, bytes(due)

    def by_baud(self, chunks: Iterable[bytes]) -> Iterator[tuple[float, bytes]]:
        size = max(1, self._baud // 500)  # 20 ms, at ten bits a byte
        for chunk in chunks:
            for at in range(0, len(chunk), size):
                self._elapsed_s += len(part := chunk[at : at + size]) * 10 / self._baud
                yield self._elapsed_s, part

    def _step_s(self, piece: bytes) -> float:
        before = self._finder.dated_frames
        self._finder.feed(piece, self._host_gps_s, False)
        if self._finder.dated_frames == before:
            return 0
        step_ms = 0 if self._latest_ms is None else self._finder.latest_ms - self._latest_ms
        if not -_LAG_MS <= step_ms < 0:
            self._latest_ms = self._finder.latest_ms
        return min(max(step_ms, 0), self._max_gap_ms) / 1000


def _pieces(data: bytes) -> list[bytes]:
    """Cut before everything that may begin a frame."""
    edges = [0, *(match.start() for match in _SYNC.finditer(data, 1)), len(data)]
    return [data[first:end] for first, end in itertools.pairwise(edges)]
