"""Keeps the days in memory equal to what the files say, however the files arrive.

Each file is read once as it grows, and the ledger notes the days that it touches. A day that is not in
memory misses those pages; when it is loaded, its files are replayed up to where the first reading stands.
So every page is counted exactly once. One thread at a time may use this class.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from navstream.config.network import Rules
from navstream.gnss.gpstime import DAY_S
from navstream.pipeline.feed import Counts, Feed, Recording
from navstream.storage.disk import Stamp
from navstream.storage.ledger import Entry, Ledger
from navstream.voting.batch import Batch, Collector
from navstream.voting.day import Day, Result

DAY_MS = DAY_S * 1000
UNREAD = Stamp(-1, 0)  # matches no file, so that the next start reads it again
CAST_PAGES = 4096  # a batch this large is cast at once, while it is still in the processor's cache


@dataclass
class _Open:
    """A file that may still grow."""

    feed: Feed
    grew_s: float
    days: frozenset[int] = frozenset()
    resting: bool = False  # finished for the time being
    presumed: bool = False  # finishing it put out pages, which more bytes might have judged otherwise


class _Replay(NamedTuple):
    size: int
    reading: int
    finish: bool


class Observer:
    """What a driver may want to know."""

    def day_changed(self, day: int, ballots: bool) -> None: ...
    def advanced(self, feed: Feed, before: Counts) -> None: ...
    def checked(self, batch: Batch) -> None: ...
    def progressed(self, size: int) -> None: ...
    def file_ended(self, feed: Feed) -> None: ...
    def unreadable(self, recording: Recording, fault: str) -> None: ...


class Ballots:
    def __init__(self, find: Callable[[str], Recording], ledger: Ledger, rules: Rules, observer: Observer) -> None:
        self._find, self._ledger, self._observer = find, ledger, observer
        self.rules = rules
        self._numbers: dict[str, int] = {}
        self._open: dict[str, _Open] = {}
        self._collector = Collector()
        self._days: dict[int, Day] = {}  # least recently used first
        self._replays: dict[int, dict[str, _Replay]] = {}
        self._pending: set[int] = set()
        self.faults: dict[str, str] = {}  # by key: why a file could not be read whole

    # Files

    def read(self, key: str, now_s: float = 0) -> int:
        """Take in the new bytes of a file, and return their number. `flush` must follow before a day is used."""
        file = self._open.get(key)
        if file is None or file.resting:
            recording, entry = self._find(key), self._ledger.entry(key)
            decoding = self.rules.decoding(recording.station)
            if entry is not None and (entry.stamp, entry.convention) == (recording.stamp(), decoding):
                return 0
            file = self._resume(file, now_s) if file else None
            if file is None:
                self.retract(key)
                file = _Open(self._feed(recording), now_s)
            self._open[key] = file
        return self._advance(key, file, now_s)

    def rest_idle_files(self, now_s: float, idle_s: float) -> None:
        """Treat files that have stopped growing as ended, so that their last pages vote as in `process`."""
        for key, file in list(self._open.items()):
            if not file.resting and now_s - file.grew_s >= idle_s:
                stamp = file.feed.recording.stamp()
                if not self._advance(key, file, now_s) and key in self._open and not file.resting:
                    self._end(key, file, stamp, now_s)

    def retract(self, key: str) -> None:
        """The file's bytes so far are void: clear its station from its days, and replay the station's others."""
        counted = self._open.pop(key, None) is not None or self._ledger.entry(key) is not None
        self.faults.pop(key, None)
        if counted:
            self.flush()
        station = self._find(key).station
        for day in self._ledger.forget(key):
            self._changed(day, True)
            if counted and day in self._days:
                self._days[day].withdraw(self._number(station))
                self._replays[day].pop(key, None)
                self._plan_replays(day, station)

    def flush(self) -> None:
        batch = self._collector.take()
        self._observer.checked(batch)
        for day in batch.days():
            if day in self._days:
                self._days[day] = self._days.pop(day)
                self._changed(day, self._days[day].cast(batch) > 0)
            else:
                self._changed(day, batch.has_ballots(day))

    def _number(self, station: str) -> int:
        return self._numbers.setdefault(station, len(self._numbers))

    def _feed(self, recording: Recording, reading: int = -1) -> Feed:
        return Feed(recording, self._number(recording.station), self.rules.decoding(recording.station), reading)

    def _resume(self, file: _Open, now_s: float) -> _Open | None:
        """A resting file has changed. If nothing was presumed, a new decoder can take over where it stood."""
        if file.presumed or file.feed.recording.key in self.faults:
            return None
        feed, discard = self._feed(file.feed.recording), Collector()
        for _ in feed.read(discard, file.feed.offset):
            discard.take()
        if feed.offset < file.feed.offset:
            return None
        self._ledger.reopen(feed.recording.key)
        return _Open(feed, now_s, file.days)

    def _advance(self, key: str, file: _Open, now_s: float) -> int:
        feed, before = file.feed, file.feed.counts
        for size in feed.read(self._collector):
            file.grew_s = now_s
            self._note_days(key, file)
            self._observer.progressed(size)
            if len(self._collector) >= CAST_PAGES:
                self.flush()
        self._observer.advanced(feed, before)
        if feed.complete or feed.fault:
            self._end(key, file, feed.recording.stamp(), now_s)
        return feed.offset - before.size

    def _end(self, key: str, file: _Open, stamp: Stamp | None, now_s: float) -> None:
        feed, before = file.feed, file.feed.counts
        file.presumed = feed.finish(self._collector) or feed.reading >= 0
        file.resting = True
        self._observer.advanced(feed, before)
        self._note_days(key, file)
        if feed.reading < 0 and (reading := feed.decoder.better_reading) is not None:
            self.retract(key)
            again = self._open[key] = _Open(self._feed(feed.recording, reading), now_s)
            self._advance(key, again, now_s)
            if not again.resting:
                self._end(key, again, stamp, now_s)
            return
        self._ledger.record(key, Entry(feed.offset, feed.decoding, feed.reading, stamp or UNREAD))
        if feed.fault:
            self._note_fault(key, feed.fault)
        if feed.complete or feed.fault:
            del self._open[key]
        self._observer.file_ended(feed)

    def _note_fault(self, key: str, fault: str) -> None:
        self.faults[key] = fault
        if (entry := self._ledger.entry(key)) is not None:
            self._ledger.record(key, entry._replace(stamp=UNREAD))
        self._observer.unreadable(self._find(key), fault)

    def _note_days(self, key: str, file: _Open) -> None:
        days = file.feed.days
        if len(days) == len(file.days):
            return
        for day in sorted(days - file.days):
            if self.has_room and day not in self._days and not self._ledger.is_touched(day):
                self._days[day], self._replays[day] = Day(day, self.rules.signals), {}
            self._ledger.touch(day, key)
        file.days = frozenset(days)

    def _changed(self, day: int, ballots: bool) -> None:
        if day not in self._pending:
            self._pending.add(day)
            self._ledger.mark_pending(day)
        self._observer.day_changed(day, ballots)

    # Days

    @property
    def loaded(self) -> Mapping[int, Day]:
        return self._days

    @property
    def stations(self) -> list[str]:
        """By number."""
        return list(self._numbers)

    @property
    def has_room(self) -> bool:
        return len(self._days) < self.rules.max_days_in_memory

    def load(self, day: int, spare: int | None = None) -> None:
        """Begin to bring a day into memory, at the cost of the least recently used one but `spare`."""
        if day not in self._days:
            self.flush()
            if not self.has_room:
                self.unload(next(other for other in self._days if other != spare))
            self._days[day], self._replays[day] = Day(day, self.rules.signals), {}
            self._plan_replays(day)

    def unload(self, day: int) -> None:
        self._days.pop(day, None)
        self._replays.pop(day, None)

    def is_whole(self, day: int) -> bool:
        return day in self._days and not self._replays[day]

    def replay_one(self, day: int) -> int:
        """Replay one file of a day that is not yet whole. Returns the bytes read."""
        key, (size, reading, finish) = self._replays[day].popitem()
        feed, collector = self._feed(self._find(key), reading), Collector()
        for chunk in feed.read(collector, size, check=finish):
            self._days[day].cast(collector.take())
            self._observer.progressed(chunk)
        if finish:
            feed.finish(collector)
            self._days[day].cast(collector.take())
        if feed.fault or feed.offset < size:
            self._note_fault(key, feed.fault or "has become shorter")
        return feed.offset

    def _plan_replays(self, day: int, station: str | None = None) -> None:
        for key in self._ledger.files_of(day):
            if station is None or self._find(key).station == station:
                if (file := self._open.get(key)) is not None:
                    self._replays[day][key] = _Replay(file.feed.offset, file.feed.reading, file.resting)
                elif (entry := self._ledger.entry(key)) is not None:
                    self._replays[day][key] = _Replay(entry.size, entry.reading, True)
                # Any other file has yet to be read for the first time.

    def count(self, day: int) -> Result:
        return self._days[day].count(self.stations, self.rules)

    def progressed(self) -> None:
        """Long work on a day says that it goes on."""
        self._observer.progressed(0)

    def size_read(self, key: str) -> int:
        """-1 for a file that is unknown or could not be read whole."""
        if key in self.faults:
            return -1
        if key in self._open:
            return self._open[key].feed.offset
        entry = self._ledger.entry(key)
        return entry.size if entry else -1

    def raw_files(self, day: int) -> dict[str, dict[str, int]]:
        """By station and name, the sizes of the day's files that were read whole."""
        sizes: dict[str, dict[str, int]] = defaultdict(dict)
        for key in self._ledger.files_of(day):
            if (size := self.size_read(key)) >= 0:
                recording = self._find(key)
                sizes[recording.station][recording.name] = max(size, sizes[recording.station].get(recording.name, 0))
        return sizes

    def settle(self, day: int, revision: int | None) -> None:
        """The day leaves memory until it changes again. Without a revision it stays pending in the ledger."""
        if revision is not None:
            self._pending.discard(day)
            self._ledger.mark_published(day, revision)
        self.unload(day)
