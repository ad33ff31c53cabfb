"""What the pipeline's thread hands to the range monitor's. It is bounded, and the pipeline never waits for room."""

import threading
from collections import Counter, defaultdict, deque
from typing import NamedTuple

from navstream.pipeline.feed import FIXED_STEP_S, Feed
from navstream.pipeline.rawfile import RawFile
from navstream.receivers.measurements import ROW

STATION_BYTES = 256 << 10  # over half a minute of a receiver that tracks everything
STATION_MESSAGES = 2000  # of ephemerides; all systems have 200 at a time
MAX_FILES = 20_000  # any more are read when their day is published
PROBE_S = 6  # the step for a station that has shown no second band yet


class SealedFile(NamedTuple):
    file: RawFile
    size: int
    may_range: bool


class EpochQueue:
    def __init__(self) -> None:
        self.step_s = 1  # the monitor raises it under load; it divides FIXED_STEP_S
        self.sealed: deque[SealedFile] = deque(maxlen=MAX_FILES)
        self._last: SealedFile | None = None
        self._lock = threading.Lock()
        self._rows: dict[str, bytearray] = defaultdict(bytearray)
        self._messages: dict[str, list[bytes]] = defaultdict(list)
        self._dropped = Counter[str]()
        self._ranging: set[str] = set()

    def follow(self, feed: Feed) -> None:
        """Before the live bytes of a file are read."""
        feed.observe(self.step_s if feed.recording.station in self._ranging else PROBE_S, self._add)
        if feed.rtcm and feed.rtcm.orbits is None:
            feed.rtcm.orbits = {}

    def probe(self, feed: Feed) -> None:
        """Before any other bytes are."""
        feed.observe(FIXED_STEP_S)

    def advanced(self, feed: Feed) -> None:
        if feed.rtcm and (orbits := feed.rtcm.orbits):
            with self._lock:
                held = self._messages[feed.recording.station]
                held += orbits
                if (excess := len(held) - STATION_MESSAGES) > 0:
                    del held[:excess]
                    self._dropped["ephemerides"] += excess
            orbits.clear()
        if feed.complete and not feed.fault and feed.offset and isinstance(feed.recording, RawFile):
            # A feed is told of before it is finished and after, and only finishing can add to what it has shown.
            if self._last != (sealed := SealedFile(feed.recording, feed.offset, feed.may_range)):
                self.sealed.append(sealed)
            self._last = sealed

    def _add(self, feed: Feed, rows: bytes) -> None:
        station, hold = feed.recording.station, feed.recording.hold
        if not feed.has_second_band:
            return
        self._ranging.add(station)
        with self._lock:
            if hold and hold.held_days:
                self._dropped["held_back"] += len(rows) // ROW.itemsize
                return
            (held := self._rows[station]).extend(rows)
            if (excess := (len(held) - STATION_BYTES) // ROW.itemsize) > 0:
                del held[: excess * ROW.itemsize]
                self._dropped["overflow"] += excess

    def take(self) -> tuple[dict[str, bytearray], Counter[str]]:
        """Rows of measurements.ROW by station, and how many were dropped since the last call, by cause."""
        with self._lock:
            taken, self._rows, self._dropped = (self._rows, self._dropped), defaultdict(bytearray), Counter()
        return taken

    def take_messages(self) -> dict[str, list[bytes]]:
        """RTCM's ephemeris messages, by station."""
        with self._lock:
            taken, self._messages = self._messages, defaultdict(list)
        return taken
