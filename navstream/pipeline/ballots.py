"""Keeps the days in memory equal to what the files say, however the files arrive.

A day that is not in memory misses the pages of a file's first reading; when it is loaded, its files are replayed
up to where that reading stands. Where the day has a snapshot, the replay begins where that one ends. So every page
is counted exactly once. One thread at a time may use this class. A day's state in memory changes only here:

    ABSENT     has its very first page                        -> WHOLE
    ABSENT     is loaded                                      -> RESTORING if it has a snapshot, else REPLAYING
    RESTORING  has read its snapshot, or found it unusable    -> REPLAYING
    REPLAYING  has replayed its last file                     -> WHOLE
    WHOLE      loses a station, one of whose files is void    -> REPLAYING
    any        is settled, or gives way to another day        -> ABSENT
"""

import enum
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import structlog

from navstream.config.network import Rules
from navstream.decoding.batch import Batch
from navstream.gnss import gpstime
from navstream.pipeline.events import DayChanged, DayEntered, DayVoided, Event, FileAdvanced
from navstream.pipeline.feed import Recording
from navstream.pipeline.follower import FileState, Follower
from navstream.pipeline.publish import Evidence
from navstream.pipeline.snapshots import Mark, Replay, Snapshots
from navstream.storage.ledger import Ledger
from navstream.storage.snapshot_files import UnusableError
from navstream.voting.day import Day
from navstream.voting.roll import Roll

WITHDRAWAL_BYTES = 4 << 20  # what clearing a station from a day counts for, as work

Steps = Iterator[Iterable[Event]]  # long work, which the caller may leave between two steps

log = structlog.get_logger()


class DayState(enum.Enum):
    ABSENT = enum.auto()
    RESTORING = enum.auto()  # it takes no pages yet
    REPLAYING = enum.auto()  # it takes new pages, and lacks some old ones
    WHOLE = enum.auto()


@dataclass
class _InMemory:
    """A day, and the work that stands between it and being whole, in the order in which it is done."""

    day: Day
    restore: Steps | None = None
    doubted: set[str] = field(default_factory=set)  # stations to clear, as their files differ from the snapshot
    replays: dict[str, Replay] = field(default_factory=dict)


class Ballots:
    def __init__(
        self, find: Callable[[str], Recording], ledger: Ledger, rules: Rules, snapshots: Snapshots | None = None
    ) -> None:
        """With `snapshots`, each recording must be a RawFile."""
        self.files = Follower(find, ledger, rules, snapshots.stations() if snapshots else ())
        self._ledger, self._snapshots = ledger, snapshots
        self._days: dict[int, _InMemory] = {}  # least recently used first
        self._pending: set[int] = set()  # as far as this run has told the ledger

    @property
    def rules(self) -> Rules:
        return self.files.rules

    @property
    def stations(self) -> list[str]:
        """By number."""
        return list(self.files.numbers)

    @property
    def begun(self) -> list[int]:
        """The days that are not absent, in the order in which they give way."""
        return list(self.loaded | self._days)

    @property
    def loaded(self) -> dict[int, Day]:
        """The days that take pages."""
        return {day: held.day for day, held in self._days.items() if held.restore is None}

    @property
    def has_room(self) -> bool:
        return len(self._days) < self.rules.max_days_in_memory

    def state(self, day: int) -> DayState:
        if (held := self._days.get(day)) is None:
            return DayState.ABSENT
        if held.restore:
            return DayState.RESTORING
        return DayState.REPLAYING if held.doubted or held.replays else DayState.WHOLE

    def is_whole(self, day: int) -> bool:
        return self.state(day) is DayState.WHOLE

    def has_snapshot(self, day: int) -> bool:
        return self._snapshots is not None and self._snapshots.files.has(day)

    def evidence(self, day: int) -> Evidence:
        """Of a whole day."""
        files = ((self.files.find(key), self.files.size_read(key)) for key in self._ledger.files_of(day))
        read = [(file, size) for file, size in files if size >= 0]
        sizes = [(file.station, file.name, size) for file, size in read]
        return Evidence.in_memory(self._days[day].day, self.stations, sizes)._replace(observed=read)

    def count(self, events: Iterable[Event]) -> Iterator[Event]:
        """Whatever `files` and `complete` yield must pass through here. It goes on, with the changes to days."""
        for event in events:
            yield event
            match event:
                case Batch():
                    for day in event.days():
                        if day in self.loaded:
                            held = self._days[day] = self._days.pop(day)
                            yield self._changed(day, held.day.cast(event) > 0)
                        else:
                            yield self._changed(day, event.has_ballots(day))
                case DayEntered(day) if self.has_room and day not in self._days:
                    if not (self._ledger.is_touched(day) or self.has_snapshot(day)):
                        self.load(day)
                case FileAdvanced(feed, before) if feed.rtcm and feed.offset > before.size:  # ranges are news too
                    yield from (self._changed(day, True) for day in feed.days)
                case DayVoided(day, key):
                    yield self._changed(day, True)
                    if day in self.loaded:
                        self._days[day].replays.pop(key, None)
                        self.recount(day, self.files.find(key).station)
                case DayChanged(day, ballots):
                    self._changed(day, ballots)

    def _changed(self, day: int, ballots: bool) -> DayChanged:
        if day not in self._pending:
            self._pending.add(day)
            self._ledger.mark_pending(day)
        return DayChanged(day, ballots)

    def load(self, day: int, spare: int | None = None) -> None:
        """Begin to bring a day into memory, at the cost of the least recently used one but `spare`."""
        if day not in self._days:
            if not self.has_room:
                self.unload(next(other for other in self.begun if other != spare))
            held = self._days[day] = self._empty(day)
            if self._snapshots and self.has_snapshot(day):
                held.restore = self._restore(day, self._snapshots)
            else:
                self._plan_replays(day)

    def _empty(self, day: int) -> _InMemory:
        return _InMemory(Day(day, self.rules.signals, Roll(day, self.rules.says_on(day), self.files.number)))

    def unload(self, day: int, revision: int | None = None) -> None:
        """With the revision that holds all of it, the day is settled; else it stays pending in the ledger."""
        if revision is not None:
            self._pending.discard(day)
            self._ledger.mark_published(day, revision)
        self._days.pop(day, None)

    def recount(self, day: int, station: str) -> None:
        """Clear a station and its twins from a loaded day, and have their files replayed."""
        self._days[day].day.withdraw(self.files.number(station))
        self._plan_replays(day, station)

    def _plan_replays(self, day: int, station: str | None = None) -> None:
        roll, files = self._days[day].day.roll, self.files
        voter = None if station is None else roll.voter(files.number(station))
        for key in self._ledger.files_of(day):
            wanted = voter is None or roll.voter(files.number(files.find(key).station)) == voter
            if wanted and (replay := files.replay_of(key)):
                self._days[day].replays[key] = replay

    def complete(self, day: int) -> Steps:
        """Make a day that has been begun whole."""
        while not self.is_whole(day):
            held = self._days[day]
            if held.restore:
                yield next(held.restore, ())
            elif held.doubted:
                held.doubted.remove(station := min(held.doubted))
                self.recount(day, station)
                yield [WITHDRAWAL_BYTES]
            else:
                yield self._replay(held.day, *held.replays.popitem())

    def _replay(self, day: Day, key: str, replay: Replay) -> Iterator[Event]:
        feed = self.files.feed(self.files.find(key), replay.reading)
        if mark := replay.held:
            yield from (size for size, _ in feed.batches(mark.size, finish=False))
            if (feed.offset, feed.crc, feed.fault) != (mark.size, mark.crc, ""):
                self.recount(day.day, feed.recording.station)
                return
            if mark.presumed:
                return
        for size, batch in feed.batches(replay.size, replay.finish):
            if feed.is_contradicted:  # the ledger is of a release that believed the receiver's week
                yield from self.files.retract(key)
                yield from self.files.read(key)
                yield from self.files.flush()
                return
            day.cast(batch)
            yield size
        if feed.fault or feed.offset < replay.size:
            yield self.files.note_fault(key, feed.fault or "has become shorter")

    def _restore(self, day: int, snapshots: Snapshots) -> Steps:
        date = gpstime.iso_date(day)
        try:
            head = snapshots.head(day)
            if self.stations[: len(head.stations)] != head.stations:
                raise UnusableError("it numbers the stations differently")
            if head.roll != self._days[day].day.roll.key:
                raise UnusableError("votes, exclude or same_as have changed")
            lines = snapshots.marks(day, head)
            yield from ([size] for size in snapshots.restore(self._days[day].day, head))
        except UnusableError as error:
            snapshots.discard(day)
            log.warning("a snapshot is unusable; its day is read from the raw files", date=date, reason=str(error))
            self._days[day] = self._empty(day)
            self._plan_replays(day)
        else:
            yield from self._compare_files(day, lines)
            self._days[day] = self._days.pop(day)
            self._days[day].restore = None
            log.info("day restored from its snapshot", date=date)

    def _compare_files(self, day: int, lines: list[str]) -> Steps:
        """Plan the replay of all that a snapshot with these marks lacks, and doubt what it has wrong."""
        held, files = self._days[day], self.files
        # The first reading of each file must be past its mark before the day takes pages again.
        for count, (key, mark) in enumerate(map(Mark.parse, lines)):
            recording = files.find(key)
            decoding, stamp = files.convention(recording), recording.stamp()
            if stamp is None or decoding != mark.decoding or mark.stamp not in (None, stamp):
                held.doubted.add(recording.station)
            elif mark.stamp is None or files.state(key) in (FileState.NEW, FileState.GROWING):
                yield files.catch_up(key, mark)
            if count % 8 == 0:
                yield ()
        saved, present = set(lines), set(files.marks(day))
        keys = (line.partition("\t")[0] for line in present - saved)
        held.replays = {key: replay for key in keys if (replay := files.replay_of(key))}
        for key, mark in map(Mark.parse, saved - present):
            if key in held.replays and key not in files.faults and held.replays[key].continues(mark):
                held.replays[key] = held.replays[key]._replace(held=mark)
            else:
                held.doubted.add(files.find(key).station)
