"""The daemon's pipeline: follows the raw files as they change, and publishes days as they fall due.

It reads only what is on disk, so recovery after a restart is the same work as following a live stream.
`tick` does a bounded amount of it; the caller supplies the clocks and the thread.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import structlog
from numpy.typing import NDArray

from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.decoding.batch import Batch
from navstream.gnss.gpstime import DAY_MS
from navstream.gnss.signals import Signal
from navstream.health.dates import Doubts
from navstream.health.facts import Flow
from navstream.link.names import RawName
from navstream.pipeline.ballots import Ballots
from navstream.pipeline.events import DayChanged, Event, FileAdvanced, FileUnreadable
from navstream.pipeline.feed import Feed
from navstream.pipeline.live.alerting import Alerting
from navstream.pipeline.live.budget import spend
from navstream.pipeline.live.building import Builder
from navstream.pipeline.live.changes import Changes
from navstream.pipeline.live.holding import Holding
from navstream.pipeline.live.retention import Retention
from navstream.pipeline.live.saving import Publish, Saver
from navstream.pipeline.live.says import reopen_days
from navstream.pipeline.live.schedule import Schedule
from navstream.pipeline.live.screens import Screens
from navstream.pipeline.live.signal_alerting import latest_without_gps_ms
from navstream.pipeline.live.watch import View, Watch
from navstream.pipeline.publish import Evidence, Heartbeat, Outcome, frozen, publish
from navstream.pipeline.ranges.epochs import EpochCache
from navstream.pipeline.ranges.inbox import EpochQueue
from navstream.pipeline.ranges.voted import Voted, Wanted, gather
from navstream.pipeline.rawfile import RawFile
from navstream.pipeline.snapshots import Snapshots
from navstream.storage.ledger import DamagedLedgerError, Ledger
from navstream.storage.rawstore import RawStore
from navstream.voting.day import Track

# Told of the valid pages that a tick brought live: by signal, an array with `start_ms` (GPS time) and `prn`.
Listener = Callable[[dict[Signal, NDArray[np.void]]], None]

log = structlog.get_logger()


class LivePipeline:
    def __init__(
        self,
        store: RawStore,
        changes: Changes,
        ledger: Ledger,
        archive: Archive,
        rules: Rules,
        publish_after_s: float,
        keep_raw_days: int = 0,
        flows: Mapping[str, Flow] | None = None,
        snapshots: Snapshots | None = None,
        publisher: Publish | None = None,
    ) -> None:
        self._store, self._changes, self._ledger, self._archive = store, changes, ledger, archive
        self._holding = Holding(store.holds, self._witness, self._future_files)
        self._ballots = Ballots(self._find, ledger, rules, snapshots)
        self._files, self._schedule, self._watch = self._ballots.files, Schedule(publish_after_s), Watch(flows or {})
        self._saver = Saver(self._ballots, self._schedule.days, snapshots, publisher)
        self._retention = Retention(store, ledger, archive, self._schedule, keep_raw_days)
        self._retention.pageless = rules.pageless
        self._screens = Screens(store, ledger, self._holding, self._retention)
        self._builder = Builder(
            store,
            ledger,
            archive,
            self._ballots,
            self._schedule,
            self._saver,
            self._retention,
            self._take,
            self._publish,
        )
        self._is_rebuild = not ledger.days() and any(archive.days())  # of the ledger: all files only look new
        self._catching_up: Iterator[int] | None = self._recover()  # after a start, or an import
        self._now_s, self._today = 0.0, 0
        self.listeners: list[Listener] = []
        self.inbox: EpochQueue | None = None  # for observations
        self.cache: EpochCache | None = None
        self.heartbeat: Heartbeat = lambda: None
        self._fresh: dict[Signal, list[NDArray[np.void]]] = {}

    def reconfigure(self, rules: Rules, publish_after_s: float, keep_raw_days: int) -> None:
        """Decoding, the signals and the stations' say must stay as they are; for those, start a new pipeline."""
        self._files.rules, self._schedule.publish_after_s = rules, publish_after_s
        self._retention.keep_days, self._retention.pageless = keep_raw_days, rules.pageless
        self._retention.start_over()

    @property
    def ballots(self) -> Ballots:
        return self._ballots

    @property
    def watch(self) -> Watch:
        return self._watch

    @property
    def pending_days(self) -> list[int]:
        return self._schedule.pending

    @property
    def loaded_days(self) -> list[int]:
        return sorted(self._ballots.loaded)

    def view(self, today: int) -> View:
        watch = self._watch
        watch.recount(self._ballots.loaded, self._ballots.stations, today, self._now_s)
        return View(
            self._catching_up is not None or not all(map(self._ballots.is_whole, self._ballots.begun)),
            self.pending_days,
            self._schedule.waiting_s(self._now_s),
            {day: self._now_s - since_s for day, (since_s, _) in self._schedule.frozen.items()},
            self._builder.fault,
            watch.flows(),
            watch.verdicts,
            watch.overview,
            Doubts(self._holding.view(), watch.weeks_behind(self._now_s), watch.twins(self._now_s)),
        )

    def provisional(self, signal: Signal, prn: int, day: int, begin_ms: int, end_ms: int) -> Track | None:
        """The vote so far on a part of a day, without the mask. None unless the day is in memory."""
        loaded = self._ballots.loaded.get(day)
        return None if loaded is None else loaded.track(signal, prn, begin_ms, end_ms)

    def voted(self, wanted: Wanted) -> Voted:
        return gather(self._ballots, wanted)

    def alert(self, alerting: Alerting, wanted: str) -> bool:
        """Until the raw files are read, a day would lack alarms that it had."""
        stream_ms = None
        if self._catching_up is None:
            stream_ms = self._watch.stream_ms() or latest_without_gps_ms(self._ballots)
        return alerting.tick(self._ballots, stream_ms, self._now_s, wanted)

    def tick(self, now_s: float, today: int) -> bool:
        """Returns whether there is more to do at once."""
        self._now_s = self._files.now_s = self._screens.now_s = now_s
        self._today = self._screens.today = today
        self._follow_live_files()
        self._catching_up = self._catching_up or self._read_imported()
        if spend(self._catching_up):
            self._catching_up = None
        self._holding.save(now_s)  # before the ledger says that these files have been read
        self._retention.save_arrivals()
        self._take(self._files.flush())
        self._ledger.commit()
        if self._catching_up:
            self._builder.restore(today)
            busy = True
        else:
            busy = self._builder.build(today) or not spend(self._retention.steps(now_s, today))
        saved = spend(self._saver.steps(now_s))
        self._ledger.commit()
        return busy or not saved or self._saver.has_news

    def _take(self, events: Iterable[Event], live: bool = False) -> int:
        """Returns the bytes read. What is recovered or imported is not `live`: it tells nothing of a station now."""
        size = 0
        for event in self._ballots.count(events):
            if self.inbox and isinstance(event, FileAdvanced):
                self.inbox.advanced(event.feed)
            match event:
                case int():
                    size += event
                    self.heartbeat()
                case FileAdvanced(feed, before) if live:
                    day, hold = feed.decoder.dater.latest_ms // DAY_MS, feed.recording.hold
                    voter = None if hold and day in hold.held_days else self._witness(feed.recording.station)
                    self._watch.advanced(feed, before, self._now_s, voter)
                    if voter and feed.counts.valid > before.valid:
                        self._schedule.delivered(voter, day, self._now_s)
                case Batch() if live:
                    self._watch.checked(event)
                    for signal, pages in event.by_signal() if self.listeners else ():
                        if len(valid := pages[["start_ms", "prn"]][pages["verdict"] == 0]):
                            self._fresh.setdefault(signal, []).append(valid)
                case DayChanged(day, ballots):
                    self._schedule.changed(day, ballots, self._now_s)
                case FileUnreadable(recording, fault):
                    log.error("a raw file is unreadable; run navstream verify", file=recording.name, reason=fault)
        return size

    def _follow_live_files(self) -> None:
        self._files.screen = self._screens.live
        self._files.prepare = self.inbox.follow if self.inbox else _without_observations
        for name, void in self._changes.take().items():
            if void:
                self._take(self._files.retract(str(name)), live=True)
            self._retention.arrived(name, self._today)
            self._read(name, live=True)
        self._take(self._files.rest_idle_files(max(self._schedule.publish_after_s, 1)), live=True)
        self._files.screen = self._screens.none
        self._files.prepare = self.inbox.probe if self.inbox else _without_observations
        for name in self._holding.take_changed():
            self._take(self._files.retract(str(name)))
            self._read(name)
        self._take(self._files.flush(), live=True)
        fresh, self._fresh = {signal: np.concatenate(parts) for signal, parts in self._fresh.items()}, {}
        for listener in self.listeners if fresh else ():
            listener(fresh)

    def _future_files(self) -> Iterator[tuple[RawName, int]]:
        for day in self._schedule.pending:
            if day > self._today + 1:
                yield from ((self._find(key).raw, day) for key in self._ledger.files_of(day))

    def _witness(self, station: str) -> str | None:
        """The name under which a station has a say in what day it is."""
        rules = self._files.rules
        return None if station in rules.says and not rules.says[station].votes else rules.voter(station)

    def _read(self, name: RawName, live: bool = False) -> int:
        self._schedule.file_read(key := str(name), self._now_s)
        return self._take(self._files.read(key), live)

    def _recover(self) -> Iterator[int]:
        """Read the files that the ledger does not know as they are now."""
        reopen_days(self._ledger, self._files.rules)
        for day, revision in self._ledger.days().items():
            if revision != self._archive.revision(day) and self._ledger.is_touched(day):
                self._schedule.changed(day, True, self._now_s)
            yield 0
        files = read = 0
        imported = set(self._store.announced())
        recent = max(self._schedule.pending, default=1) - 1  # these first, however many years lie before them
        for name in itertools.chain(self._store.names(since_day=recent), self._store.names(before_day=recent)):
            self._files.screen = (
                self._screens.by_week if self._is_rebuild or name in imported else self._screens.recovered
            )
            size = self._read(name)
            self._files.screen = self._screens.none
            files, read = files + 1, read + (size > 0)
            yield size
        kept_from = self._store.retention().before
        settled = {day for day, revision in self._ledger.days().items() if revision is not None}
        for day in set(self._archive.days()) - settled:  # one whose files have all been held back or dated anew
            if day >= kept_from and not self._ledger.is_touched(day) and self._has_only_known_files(day):
                self._schedule.changed(day, True, self._now_s)
            yield 0
        log.info("raw files checked against the ledger", files=files, read=read)

    def _has_only_known_files(self, day: int) -> bool:
        self._take(self._files.flush())
        summary = self._archive.summary(day)
        return bool(summary and summary["raw_files"]) and frozen(self._archive, day, self._builder.available) is None

    def _read_imported(self) -> Iterator[int]:
        for name in self._store.take_announced():
            if self._holding.reload(name):
                self._take(self._files.retract(str(name)))
            self._files.screen = self._screens.by_week
            size = self._read(name)
            self._files.screen = self._screens.none
            yield size

    def _publish(self, evidence: Evidence) -> Outcome:
        return publish(self._archive, self._ballots.rules, evidence._replace(cache=self.cache), self.heartbeat)

    def _find(self, key: str) -> RawFile:
        if (name := RawName.parse(key)) is None:
            raise DamagedLedgerError(f"the ledger holds the name {key!r}")
        return RawFile(self._store, name, key, self._holding.of(name))


def _without_observations(feed: Feed) -> None:
    feed.observe(0)
