"""Keeps the days in memory equal to what the files say, however the files arrive.

Each file is read once as it grows, and the ledger notes the days that it touches. A day that is not in
memory misses those pages; when it is loaded, its files are replayed up to where the first reading stands.
Where the day has a snapshot, the replay begins where that one ends. So every page is counted exactly once.
One thread at a time may use this class.
"""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from navstream.config.network import Rules
from navstream.pipeline.feed import UNREADABLE, Counts, Feed, Recording
from navstream.pipeline.snapshots import FAULTY, Mark, Snapshots
from navstream.storage.disk import Stamp
from navstream.storage.ledger import Entry, Ledger
from navstream.storage.shelf import UnusableError
from navstream.voting.batch import Batch, Collector
from navstream.voting.day import Day, Result

UNREAD = Stamp(-1, 0)  # matches no file, so that the next start reads it again
WITHDRAWAL_BYTES = 4 << 20  # what clearing a station from a day counts for, as work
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
    held: Mark | None = None  # what a snapshot has brought of it


def _crc(feed: Feed) -> int:
    return getattr(feed.recording, "crc", 0)


def _is_complete(recording: Recording) -> bool:
    with contextlib.suppress(*UNREADABLE), recording.open() as (_, complete):
        return complete
    return False


def _is_only_sealed(feed: Feed) -> bool:
    """Whether a resting file is now complete without another byte."""
    with contextlib.suppress(*UNREADABLE), feed.recording.open() as (file, complete):
        if complete:
            file.seek(feed.offset)
            return file.tell() == feed.offset and not file.read(1)
    return False


def _continues(replay: _Replay, mark: Mark) -> bool:
    """Whether a file can be replayed from its mark on, provided that the bytes before it are the same."""
    if mark.stamp is not None or replay.reading != mark.reading:
        return False
    return replay.finish and replay.size == mark.size if mark.presumed else replay.size >= mark.size


class Observer:
    """What a driver may want to know."""

    def day_changed(self, day: int, ballots: bool) -> None: ...
    def advanced(self, feed: Feed, before: Counts) -> None: ...
    def checked(self, batch: Batch) -> None: ...
    def progressed(self, size: int) -> None: ...
    def file_ended(self, feed: Feed) -> None: ...
    def unreadable(self, recording: Recording, fault: str) -> None: ...
    def restored(self, day: int, fault: str) -> None: ...


class Ballots:
    def __init__(
        self,
        find: Callable[[str], Recording],
        ledger: Ledger,
        rules: Rules,
        observer: Observer,
        snapshots: Snapshots | None = None,
    ) -> None:
        """With `snapshots`, each recording must keep a `crc`, as a RawFile does."""
        self._find, self._ledger, self._observer = find, ledger, observer
        self.rules = rules
        self._snapshots = snapshots
        self._numbers = {name: number for number, name in enumerate(snapshots.stations() if snapshots else ())}
        self._restores: dict[int, Iterator[int]] = {}  # of days on their way from a snapshot into memory
        self._open: dict[str, _Open] = {}
        self._collector = Collector()
        self._days: dict[int, Day] = {}  # least recently used first
        self._replays: dict[int, dict[str, _Replay]] = {}
        self._pending: set[int] = set()
        self._now_s = 0.0
        self.faults: dict[str, str] = {}  # by key: why a file could not be read whole

    # Files

    def read(self, key: str, now_s: float = 0) -> int:
        """Take in the new bytes of a file, and return their number. `flush` must follow before a day is used."""
        file, self._now_s = self._open.get(key), now_s
        if file is None or file.resting:
            recording, entry = self._find(key), self._ledger.entry(key)
            decoding = self.rules.decoding(recording.station)
            if entry is not None and (entry.stamp, entry.convention) == (recording.stamp(), decoding):
                return 0
            if file is not None and _is_only_sealed(file.feed):
                self._ledger.record(
                    key, Entry(file.feed.offset, file.feed.decoding, file.feed.reading, recording.stamp() or UNREAD)
                )
                del self._open[key]
                return 0
            file = self._resume(file, now_s) if file else None
            if file is None:
                self.retract(key)
                file = _Open(self._feed(recording), now_s)
            self._open[key] = file
        return self._advance(key, file, now_s)

    def rest_idle_files(self, now_s: float, idle_s: float) -> None:
        """Treat files that have stopped growing as ended, so that their last pages vote as in `process`."""
        self._now_s = now_s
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
                self._replays[day].pop(key, None)
                self._start_again(day, station)

    def _start_again(self, day: int, station: str) -> None:
        self.flush()
        self._days[day].withdraw(self.number(station))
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

    def number(self, station: str) -> int:
        return self._numbers.setdefault(station, len(self._numbers))

    def _feed(self, recording: Recording, reading: int = -1) -> Feed:
        return Feed(recording, self.number(recording.station), self.rules.decoding(recording.station), reading)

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
            if self.has_room and not (self.is_begun(day) or self._ledger.is_touched(day) or self.has_snapshot(day)):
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
        return len(self.begun) < self.rules.max_days_in_memory

    @property
    def begun(self) -> list[int]:
        """The days that are in memory or on their way."""
        return list(self._days | self._restores)

    def is_begun(self, day: int) -> bool:
        return day in self._days or day in self._restores

    def load(self, day: int, spare: int | None = None) -> None:
        """Begin to bring a day into memory, at the cost of the least recently used one but `spare`."""
        if not self.is_begun(day):
            self.flush()
            if not self.has_room:
                self.unload(next(other for other in self.begun if other != spare))
            if self._snapshots and self.has_snapshot(day):
                self._restores[day] = self._restore(day, self._snapshots)
            else:
                self._begin_empty(day)

    def _begin_empty(self, day: int) -> None:
        self.flush()
        self._days[day], self._replays[day] = Day(day, self.rules.signals), {}
        self._plan_replays(day)

    def unload(self, day: int) -> None:
        self._days.pop(day, None)
        self._replays.pop(day, None)
        self._restores.pop(day, None)

    def is_whole(self, day: int) -> bool:
        return day in self._days and not self._replays[day] and day not in self._restores

    def replay_one(self, day: int) -> int:
        """Replay one file, or one part of the snapshot, of a day that is not yet whole. Returns the bytes read."""
        if day in self._restores:
            if (size := next(self._restores[day], None)) is None:
                del self._restores[day]
            return size or 0
        key, (size, reading, finish, held) = self._replays[day].popitem()
        feed, collector = self._feed(self._find(key), reading), Collector()
        if held is not None:
            for _ in feed.read(collector, held.size):
                collector.take()
            if (feed.offset, _crc(feed), feed.fault) != (held.size, held.crc, ""):
                self._start_again(day, feed.recording.station)
                return feed.offset
            if held.presumed:
                return feed.offset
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
            if (station is None or self._find(key).station == station) and (replay := self._replay_of(key)):
                self._replays[day][key] = replay

    def _replay_of(self, key: str) -> _Replay | None:
        """None for a file that has yet to be read for the first time."""
        if (file := self._open.get(key)) is not None:
            return _Replay(file.feed.offset, file.feed.reading, file.resting)
        entry = self._ledger.entry(key)
        return _Replay(entry.size, entry.reading, True) if entry else None

    # Snapshots

    def has_snapshot(self, day: int) -> bool:
        return self._snapshots is not None and self._snapshots.shelf.has(day)

    def deserves_snapshot(self, day: int) -> bool:
        if self._snapshots is None:
            return False
        growing = sum(file.feed.offset for file in self._open.values() if day in file.days and not file.resting)
        return self.has_snapshot(day) or growing + self._ledger.size_of(day) >= self._snapshots.min_raw_bytes

    def marks(self, day: int) -> str:
        """A line for each file that a whole day holds."""
        self.flush()
        lines = []
        for line in self._ledger.listing(day).splitlines():
            key, _, entry = line.partition("\t")
            if key in self.faults:
                lines.append(FAULTY.line(key))
            elif (file := self._open.get(key)) is not None:
                feed = file.feed
                lines.append(Mark(feed.offset, feed.decoding, feed.reading, None, _crc(feed), file.presumed).line(key))
            elif entry:
                lines.append(line)
        return "\n".join(lines)

    def _restore(self, day: int, snapshots: Snapshots) -> Iterator[int]:
        restored = Day(day, self.rules.signals)
        try:
            head = snapshots.head(day)
            if self.stations[: len(head.stations)] != head.stations:
                raise UnusableError("it numbers the stations differently")
            lines = snapshots.marks(day, head)
            yield from snapshots.restore(restored, head)
        except UnusableError as error:
            snapshots.discard(day)
            self._observer.restored(day, str(error))
            self._begin_empty(day)
        else:
            # The first reading of each file must be past its mark before the day takes pages again.
            doubted = set()
            for count, (key, mark) in enumerate(map(Mark.parse, lines)):
                recording = self._find(key)
                decoding, stamp = self.rules.decoding(recording.station), recording.stamp()
                if stamp is None or decoding != mark.decoding or mark.stamp not in (None, stamp):
                    doubted.add(recording.station)
                elif mark.stamp is None or self._ledger.entry(key) is None:
                    if not (mark.stamp or mark.presumed or key in self._open or _is_complete(recording)):
                        self.retract(key)  # to follow it again; else its next byte would void the station's day
                    yield self.read(key, self._now_s)
                if count % 8 == 0:
                    yield 0
            yield from self._adopt(restored, lines, doubted)
            self._observer.restored(day, "")

    def _adopt(self, restored: Day, lines: list[str], doubted: set[str]) -> Iterator[int]:
        """Plan the replay of all that the snapshot lacks. A station whose files differ from it starts again."""
        day, replays = restored.day, {}
        saved, present = set(lines), set(self.marks(day).splitlines())
        for key in (line.partition("\t")[0] for line in present - saved):
            replays[key] = self._replay_of(key)
        for key, mark in map(Mark.parse, saved - present):
            replay = replays.get(key)
            if replay is not None and key not in self.faults and _continues(replay, mark):
                replays[key] = replay._replace(held=mark)
            else:
                doubted.add(self._find(key).station)
        self._days[day], self._replays[day] = restored, {key: replay for key, replay in replays.items() if replay}
        for station in sorted(doubted):
            yield WITHDRAWAL_BYTES
            self._start_again(day, station)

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
