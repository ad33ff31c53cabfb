"""Cuts a receiver's stream into named files. It only decides; the recorder writes.

A cut falls after the first frame of a new quarter hour of receiver time. Where that does not come, a file
ends by age, silence or size, after a frame if there is one, since each file must decode alone.
A file also ends before the first frame of another format, so that its extension stays true.
"""

import math
from typing import NamedTuple

from navstream.gnss.gpstime import HOUR_S, QUARTER_S
from navstream.link.names import RawName
from navstream.receivers._quarters import QuarterFinder

DATE_WAIT_S = 0.5  # how long the first bytes wait for a date before the host clock names their file
DATE_FRESH_S = 60
SILENCE_S = 60
MAX_AGE_S = QUARTER_S + 30
GRACE_S = 10  # for a frame to end, once a file is due
PIECE_BYTES = 8 << 10
MIXED_BYTES = 64 << 10  # at the start of a file, in which readers of RTCM look for another format

# A receiver whose time runs wild must not make a file of every block.
SMALL_FILE_BYTES = 32 << 10
SMALL_FILE_BURST = 200
SMALL_FILE_PERIOD_S = 60


class Piece(NamedTuple):
    name: RawName
    data: bytes
    last: bool


def _first_frames(data: bytes) -> dict[str, int]:
    """By format, where its first whole frame begins. Slow, and needed only when the format changes."""
    finder, starts = QuarterFinder(), dict[str, int]()
    for at in range(len(data)):
        start = finder.offset
        finder.feed(data[at : at + 1], 0, False)
        if finder.protocol:
            starts.setdefault(finder.protocol, start)
    return starts


class Cutter:
    def __init__(self, station: str, run: str, max_file_bytes: int, ration_small_files: bool = True) -> None:
        self._rationed = ration_small_files
        self._station, self._run, self._max_bytes = station, run, max_file_bytes
        self.finder = QuarterFinder()
        self._seq = self._fed_bytes = 0
        self._name: RawName | None = None
        self._unnamed = bytearray()
        self._size = 0  # of the open file
        self._quarter = -1
        self._protocol = ""  # of the open file
        self._changes: dict[str, int] = {}  # by format: the quarter in which a file was last begun for it
        self._opened_s = self._heard_s = self._dated_s = self._small_free_s = -math.inf
        self._out: list[Piece] = []

    def take(self, data: bytes, now_s: float, host_gps_s: int) -> list[Piece]:
        """Call it at least once a second, with or without data. `now_s` is a monotonic clock."""
        step = min(PIECE_BYTES, self._max_bytes // 4)
        for start in range(0, len(data), step):
            self._scan(data[start : start + step], now_s, host_gps_s)
            if self._size + step > self._max_bytes:
                self._end(host_gps_s)
        if self._size:
            between_frames = self.finder.offset == self._fed_bytes
            silent = between_frames and now_s - self._heard_s >= SILENCE_S
            if silent or now_s - self._opened_s >= MAX_AGE_S + GRACE_S:
                self._end(host_gps_s)
            elif self._name is None and now_s - self._opened_s >= DATE_WAIT_S:
                self._open(host_gps_s // QUARTER_S)
        return self._hand_over()

    def close(self, host_gps_s: int) -> list[Piece]:
        """End the open file. Later bytes begin the next one."""
        self._end(host_gps_s)
        return self._hand_over()

    def _hand_over(self) -> list[Piece]:
        out, self._out = self._out, []
        return out

    def _scan(self, data: bytes, now_s: float, host_gps_s: int) -> None:
        due = self._size > 0 and (now_s - self._opened_s >= MAX_AGE_S or self._size >= self._max_bytes // 2)
        due |= self._name is not None and self._name.extension == "rtcm3" != self._protocol
        if HOUR_S < now_s - self._dated_s < math.inf:
            self.finder.resume(now_s - self._dated_s)
        dated_frames, start = self.finder.dated_frames, 0
        between_frames = self.finder.offset == self._fed_bytes
        cuts = self.finder.feed(data, host_gps_s, due)
        change = self._find_change(data, between_frames)

        def append(start: int, end: int) -> None:
            if change is not None and start <= change < end:
                self._append(data[start:change], now_s)
                self._end(host_gps_s)
                start, self._protocol = change, self.finder.protocol or ""
            self._append(data[start:end], now_s)

        for end, quarter in cuts:
            append(start, end)
            start, self._quarter = end, quarter
            if self.finder.dated_frames > dated_frames:
                self._dated_s = now_s
            if due:
                due = False
                self._end(host_gps_s)
            elif self._name is None:
                if self._size:
                    self._open(quarter)
            elif self._name.start_s != quarter * QUARTER_S and self._may_cut(now_s):
                self._end(host_gps_s)
        self._quarter = self.finder.quarter
        if self.finder.dated_frames > dated_frames:
            self._dated_s = now_s
        append(start, len(data))
        self._fed_bytes += len(data)
        self._heard_s = now_s

    def _find_change(self, data: bytes, between_frames: bool) -> int | None:
        """Where another format begins in the bytes just scanned, if the file is to end there."""
        protocol = self.finder.protocol or ""
        if protocol == self._protocol:
            return None
        # A stream that mixes formats must not make a file of every frame.
        if self._changes.get(protocol) == self.finder.quarter:
            return None
        starts = _first_frames(data)
        if protocol != "rtcm3" and self._fed_bytes < MIXED_BYTES:
            # RTCM that opens a recording may be a base station's. Readers can tell only if it shares a file with these.
            starts.pop("rtcm3", None)
            self._protocol = protocol if self._protocol == "rtcm3" else self._protocol
        if self._name is None or protocol != "rtcm3":  # RTCM is decoded only in a file that is named for it
            self._protocol = self._protocol or next(iter(starts), protocol)
        change = starts.get(protocol, 0 if between_frames else None)
        if change is None and not self._protocol and 0 <= self.finder.offset - self._fed_bytes < len(data):
            change = self.finder.offset - self._fed_bytes  # RTCM's first frame began earlier, so after that one
        if change is None or protocol == self._protocol:
            return None
        self._changes[protocol] = self.finder.quarter
        return change

    def _may_cut(self, now_s: float) -> bool:
        if self._rationed and self._size < SMALL_FILE_BYTES:
            if now_s < self._small_free_s:
                return False
            self._small_free_s = max(self._small_free_s, now_s - SMALL_FILE_BURST * SMALL_FILE_PERIOD_S)
            self._small_free_s += SMALL_FILE_PERIOD_S
        return True

    def _append(self, data: bytes, now_s: float) -> None:
        if not data:
            return
        if not self._size:
            self._opened_s = now_s
        self._size += len(data)
        if self._name is not None:
            self._out.append(Piece(self._name, data, False))
            return
        self._unnamed += data
        if now_s - self._dated_s < DATE_FRESH_S:
            self._open(self._quarter)

    def _open(self, quarter: int) -> RawName:
        self._seq += 1
        extension = self._protocol or "raw"
        self._name = RawName(self._station, quarter * QUARTER_S, self._run, self._seq, extension)
        self._out.append(Piece(self._name, bytes(self._unnamed), False))
        self._unnamed.clear()
        return self._name

    def _end(self, host_gps_s: int) -> None:
        if self._size:
            name = self._name or self._open(host_gps_s // QUARTER_S)
            self._out.append(Piece(name, b"", True))
            self._name, self._size = None, 0
