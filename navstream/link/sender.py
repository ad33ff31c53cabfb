"""The agent's half of one connection. It holds nothing that must outlive the connection.

The caller calls `step` with what has arrived and sends what it returns. Where that includes a slice of a
file, the caller reads it and hands the outcome to the next step. Live data goes first; the backlog, oldest
first, fills the room that is left.
"""

import math
from collections import deque
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from navstream import __version__
from navstream.errors import printable
from navstream.link import messages as m

MAX_OFFERS = 16  # backlog files under way at once
RETRY_S = 10  # after a refusal, doubling up to MAX_RETRY_S
MAX_RETRY_S = 600
MIN_WINDOW_BYTES = 4 * m.RECEIPT_BYTES
WINDOW_S = 2  # besides that minimum, the backlog may delay live data by about this much
MAX_WINDOW_BYTES = 4 << 20
LIVE_COMPRESS_BYTES = 4096  # less is a second of live data, and not worth the daemon's time


@dataclass
class Listing:
    size: int  # synced bytes
    sha256: str = ""  # set when the file is sealed
    kept: bool = False  # confirmed, and within its time for keeping
    lost: str = ""  # why the bytes are gone


class Outbox(Protocol):
    @property
    def files(self) -> Mapping[str, Listing]: ...
    @property
    def settled(self) -> Container[str]:
        """The files that this daemon has confirmed or noted, and that wait for another daemon."""

    def intact(self, name: str) -> bool: ...
    def spoilt(self, name: str) -> None: ...
    def confirmed(self, name: str) -> None: ...
    def wanted_again(self, name: str) -> None: ...
    def noted(self, name: str) -> None: ...


class Slice(NamedTuple):
    name: str
    offset: int
    size: int


Read = tuple[Slice, bytes | OSError]


@dataclass
class _Transfer:
    live: bool
    sent: int | None = None  # None while an answer is awaited
    restarted: bool = False
    glance: bool = False  # offered as kept, so the answer is no ground for deleting


class Sender:
    def __init__(self, station: str, outbox: Outbox, backlog_bytes_per_s: float = 0, run: str = "") -> None:
        self._hello, self._outbox = m.Hello(m.VERSION, station, run, __version__), outbox
        self.backlog_bytes_per_s = backlog_bytes_per_s  # 0: no limit
        self._transfers: dict[str, _Transfer] = {}
        self._checked: set[str] = set()  # kept and settled files that the daemon still has
        self._paused: dict[str, tuple[float, float]] = {}  # until when, and for how long
        self._sent_bytes = self._receipted_bytes = 0
        self._receipts: deque[tuple[float, int]] = deque()
        self._backlog_free_s = -math.inf
        self.welcomed = False
        self.refusals: list[m.Refused] = []  # for the caller to report and clear
        self._greeted = False

    @property
    def _rate(self) -> float:
        return self.backlog_bytes_per_s or math.inf

    def step(self, arrived: list[m.Message], read: Read | None, now_s: float) -> tuple[list[m.Message], Slice | None]:
        out: list[m.Message] = [] if self._greeted else [self._hello]
        self._greeted = True
        if read is not None:
            out += self._pack(*read, now_s)
        for message in arrived:
            out += self._receive(message, now_s)
        return out + self._offers(now_s), self._next_slice(now_s)

    def _offers(self, now_s: float) -> list[m.Message]:
        """Offer new files, and sealed ones of which all has been sent."""
        if not self.welcomed:
            return []
        files, settled = self._outbox.files, self._outbox.settled
        for name in [name for name in self._transfers if name not in files]:
            del self._transfers[name]
        self._checked &= files.keys()
        self._paused = {name: pause for name, pause in self._paused.items() if name in files}

        out: list[m.Message] = []
        for name, transfer in self._transfers.items():
            file = files[name]
            if transfer.sent is not None and file.sha256 and transfer.sent >= file.size:
                transfer.sent = None
                out.append(m.Offer(name, file.size, file.sha256))
            elif transfer.sent is not None and file.sha256 and file.lost:
                transfer.sent = None
                out.append(m.Lost(name, file.size, file.lost))

        waiting = [
            (file.sha256 != "", file.kept or name in settled, name)  # names of one station sort by time
            for name, file in files.items()
            if not ((file.kept or name in settled) and (name in self._checked or file.lost))
            and name not in self._transfers
            and (name not in self._paused or self._paused[name][0] <= now_s)
        ]
        for sealed, kept, name in sorted(waiting):
            if sealed and len(self._transfers) >= MAX_OFFERS:
                break
            self._transfers[name] = _Transfer(live=not sealed, glance=kept)
            out.append(m.Offer(name, files[name].size, files[name].sha256, kept))
        return out

    def _next_slice(self, now_s: float) -> Slice | None:
        while self._receipts and self._receipts[0][0] < now_s - WINDOW_S:
            self._receipts.popleft()
        recent = self._receipted_bytes - self._receipts[0][1] if self._receipts else 0
        window = min(MIN_WINDOW_BYTES + recent, MAX_WINDOW_BYTES)
        in_flight = self._sent_bytes - self._receipted_bytes
        size = min(window // 4, m.MAX_SLICE_BYTES)

        for name, transfer in sorted(self._transfers.items(), key=lambda item: (not item[1].live, item[0])):
            file = self._outbox.files.get(name)
            if file is None or file.lost or transfer.sent is None or transfer.sent >= file.size:
                continue
            if transfer.live:
                if in_flight >= 2 * window:
                    return None
            elif in_flight >= window or now_s < self._backlog_free_s:
                return None
            else:
                size = int(min(size, max(self._rate, m.RECEIPT_BYTES)))
            return Slice(name, transfer.sent, min(size, file.size - transfer.sent))
        return None

    def _pack(self, part: Slice, data: bytes | OSError, now_s: float) -> list[m.Message]:
        transfer, file = self._transfers[part.name], self._outbox.files.get(part.name)
        if file is None or file.lost:  # the spool dropped it meanwhile
            return []
        if isinstance(data, OSError) or not data:
            try:
                if not file.sha256 or (data and not isinstance(data, FileNotFoundError)):
                    raise data if isinstance(data, OSError) else OSError("it has become shorter")
                self._outbox.spoilt(part.name)
            except OSError as error:
                self._unreadable(part.name, error, now_s)
            return []
        message = m.Data.pack(part.name, part.offset, data, not transfer.live or len(data) >= LIVE_COMPRESS_BYTES)
        self._sent_bytes += len(message.payload)
        transfer.sent = part.offset + len(data)
        if not transfer.live:
            # Up to a second of unused allowance carries over, as the caller does not look more often.
            self._backlog_free_s = max(self._backlog_free_s, now_s - 1) + len(message.payload) / self._rate
        return [message]

    def _unreadable(self, name: str, error: OSError, now_s: float) -> None:
        """The fault may pass, so the file is not given up."""
        self._refused(name, f"the agent cannot read it: {error.strerror or error}", now_s)

    def _pause(self, name: str, now_s: float) -> None:
        """Leave a file alone for a while, so that the others go on."""
        self._transfers.pop(name, None)
        delay_s = min(2 * self._paused[name][1], MAX_RETRY_S) if name in self._paused else RETRY_S
        self._paused[name] = (now_s + delay_s, delay_s)

    def _receive(self, message: m.Message, now_s: float) -> list[m.Message]:
        match message:
            case m.Welcome(version) if not self.welcomed and 1 <= version <= m.VERSION:
                self.welcomed = True
            case m.Receipt(total) if self._receipted_bytes <= total <= self._sent_bytes:
                self._receipts.append((now_s, self._receipted_bytes))
                self._receipted_bytes = total
            case m.Have() | m.Confirmed() | m.Mismatch() | m.Noted() | m.Refused() if self.welcomed:
                # Answers can cross with a refusal, or with the spool dropping the file.
                if message.name in self._transfers and message.name in self._outbox.files:
                    try:
                        return self._answered(message, now_s)
                    except OSError as error:
                        self._unreadable(message.name, error, now_s)
            case _:
                raise m.LinkError(f"the daemon sent an unexpected {type(message).__name__.lower()} message")
        return []

    def _answered(
        self, answer: m.Have | m.Confirmed | m.Mismatch | m.Noted | m.Refused, now_s: float
    ) -> list[m.Message]:
        name = answer.name
        transfer, file = self._transfers[name], self._outbox.files[name]
        match answer:
            case m.Have(size=size):
                transfer.sent, transfer.glance = size, False
                self._outbox.wanted_again(name)
            case m.Confirmed(sha256=sha256):
                if not sha256 or sha256 != file.sha256:
                    raise m.LinkError(f"the daemon confirmed {name} with another hash")
                del self._transfers[name]
                if not transfer.glance:
                    self._outbox.confirmed(name)
                self._checked.add(name)
            case m.Noted() if file.lost:
                del self._transfers[name]
                self._outbox.noted(name)
            case m.Mismatch() if file.sha256:
                self._outbox.wanted_again(name)
                if not self._outbox.intact(name):
                    return [m.Lost(name, file.size, file.lost)]
                if transfer.restarted:
                    self._refused(name, "a fresh copy was damaged on the daemon's side too", now_s)
                    return []
                transfer.restarted = True
                return [m.Restart(name)]
            case m.Refused(reason=reason):
                self._refused(name, printable(reason), now_s)
            case _:
                self._pause(name, now_s)
        return []

    def _refused(self, name: str, reason: str, now_s: float) -> None:
        self.refusals.append(m.Refused(name, reason))
        self._pause(name, now_s)
