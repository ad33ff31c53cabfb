"""The daemon's pipeline: follows the raw files as they change, and publishes days as they fall due.

It reads only what is on disk, so recovery after a restart is the same work as following a live stream.
`tick` does a bounded amount of it; the caller supplies the clocks and the thread.
"""

import threading
from collections.abc import Iterator

import structlog

from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.errors import NavstreamError, explain
from navstream.gnss import gpstime
from navstream.link.names import RawName
from navstream.pipeline.ballots import DAY_MS, Ballots, Observer
from navstream.pipeline.feed import Feed
from navstream.pipeline.publish import Outcome, frozen, publish
from navstream.pipeline.rawfile import RawFile
from navstream.pipeline.schedule import Schedule
from navstream.storage.ledger import Ledger
from navstream.storage.rawstore import RawStore

TICK_BYTES = 16 << 20  # of recovery and replays, between two looks at the live files
FILE_COST_BYTES = 32 << 10  # what merely looking at a file counts for
RETRY_S = 10
LATEST_S = 60

log = structlog.get_logger()


class Changes:
    """The raw files that changed since the last tick. Any thread may add; there is one item a file."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._void: dict[RawName, bool] = {}

    def add(self, name: RawName, void: bool) -> None:
        with self._lock:
            self._void[name] = void or self._void.get(name, False)

    def take(self) -> dict[RawName, bool]:
        with self._lock:
            taken, self._void = self._void, {}
        return taken


class LivePipeline(Observer):
    def __init__(
        self, store: RawStore, changes: Changes, ledger: Ledger, archive: Archive, rules: Rules, publish_after_s: float
    ) -> None:
        self._store, self._changes, self._ledger, self._archive = store, changes, ledger, archive
        self._ballots = Ballots(self._find, ledger, rules, self)
        self._schedule = Schedule(publish_after_s)
        self._recovery: Iterator[int] | None = self._recover()
        self._now_s = 0.0
        self.latest_ms: dict[str, int] = {}  # by station: the start of its last valid subframe
        self._latest_s: dict[str, float] = {}

    @property
    def recovering(self) -> bool:
        return self._recovery is not None

    @property
    def pending_days(self) -> list[int]:
        return self._schedule.pending

    @property
    def loaded_days(self) -> list[int]:
        return sorted(self._ballots.loaded)

    def tick(self, now_s: float, today: int) -> bool:
        """Returns whether there is more to do at once."""
        self._now_s = now_s
        for name, void in self._changes.take().items():
            if void:
                self._ballots.retract(str(name))
            self._ballots.read(str(name), now_s)
        self._ballots.rest_idle_files(now_s, max(self._schedule.publish_after_s, 1))
        busy = self._continue_recovery()
        self._ballots.flush()
        self._ledger.commit()
        if not busy:
            busy = self._build_days(today)
            self._ledger.commit()
        return busy

    def _continue_recovery(self) -> bool:
        spent = 0
        for size in self._recovery or ():
            spent += size + FILE_COST_BYTES
            if spent >= TICK_BYTES:
                return True
        self._recovery = None
        return False

    def _recover(self) -> Iterator[int]:
        """Read the files that the ledger does not know as they are now."""
        for day, revision in self._ledger.days().items():
            if revision != self._archive.revision(day):
                self.day_changed(day, True)
            yield 0
        files = read = 0
        for name in self._store.names():
            size = self._ballots.read(str(name), self._now_s)
            files, read = files + 1, read + (size > 0)
            yield size
        log.info("raw files checked against the ledger", files=files, read=read)

    def _build_days(self, today: int) -> bool:
        """Work towards the newest day that is due; else keep the days that are still changing in memory."""
        ballots, due = self._ballots, self._schedule.due(self._now_s, today)
        current = self._schedule.current_day(self._now_s)
        if due:
            try:
                outcome = self._build(due[0], current)
            except (OSError, NavstreamError) as error:
                log.error("cannot publish a day; trying again", date=_date(due[0]), reason=explain(error))
                self._schedule.postpone(due[0], self._now_s + RETRY_S)
                return False
            if outcome is not None:
                self._schedule.settled(due[0])
                _report(outcome)
            return True
        for day in self._schedule.pending:
            if day == current or (ballots.has_room and day <= today):
                ballots.load(day, current)
        return not all(self._replay(day) for day in list(ballots.loaded))

    def _build(self, day: int, current: int | None) -> Outcome | None:
        if day not in self._ballots.loaded and (outcome := frozen(self._archive, day, self._available)):
            self._ballots.settle(day, outcome.revision)
            return outcome
        self._ballots.load(day, current)
        return publish(self._ballots, self._archive, day, self._available) if self._replay(day) else None

    def _replay(self, day: int) -> bool:
        spent = 0
        while not self._ballots.is_whole(day) and spent < TICK_BYTES:
            spent += self._ballots.replay_one(day) + FILE_COST_BYTES
        return self._ballots.is_whole(day)

    def _find(self, key: str) -> RawFile:
        name = RawName.parse(key)
        assert name is not None
        return RawFile(self._store, name, key)

    def _available(self, station: str, text: str) -> bool:
        name = RawName.parse(text)
        return name is not None and text not in self._ballots.faults and self._store.stamp(name) is not None

    def day_changed(self, day: int, ballots: bool) -> None:
        self._schedule.changed(day, ballots, self._now_s)

    def delivered(self, station: str, latest_ms: int) -> None:
        # A backlog must not hide newer data, nor one wild time all that follows.
        if latest_ms >= self.latest_ms.get(station, 0) or self._now_s - self._latest_s[station] > LATEST_S:
            self.latest_ms[station], self._latest_s[station] = latest_ms, self._now_s
        self._schedule.delivered(station, latest_ms // DAY_MS, self._now_s)

    def file_ended(self, feed: Feed) -> None:
        if feed.fault:
            log.error("a raw file is unreadable; run navstream verify", file=feed.recording.name, reason=feed.fault)


def _date(day: int) -> str:
    return gpstime.date_of(day).isoformat()


def _report(outcome: Outcome) -> None:
    if outcome.state == "published":
        subframes = sum(signal["subframes"] for signal in outcome.summary["signals"].values())
        log.info("day published", date=_date(outcome.day), revision=outcome.revision, subframes=subframes)
    elif outcome.state == "frozen":
        log.error(
            "a day is not revised, because raw files of its last revision are missing or damaged; restore them",
            date=_date(outcome.day),
            missing=len(outcome.missing),
            first=outcome.missing[0],
        )
