"""Drives the live pipeline in a thread of its own, and starts it afresh if it fails."""

import asyncio
import contextlib
import dataclasses
import gc
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import structlog

from navstream.alarms.timeline import Alarm
from navstream.archive.tree import Archive
from navstream.config.network import DaemonConfig, Rules
from navstream.errors import NavstreamError, explain, printable
from navstream.gnss import gpstime
from navstream.pipeline.live.alarm_log import AlarmLog, News
from navstream.pipeline.live.alerting import Alerting
from navstream.pipeline.live.changes import Changes
from navstream.pipeline.live.loop import Listener, LivePipeline
from navstream.pipeline.live.retention import Pruning
from navstream.pipeline.live.watch import View
from navstream.pipeline.ranges.epochs import EpochCache
from navstream.pipeline.ranges.inbox import EpochQueue
from navstream.pipeline.snapshots import Snapshots
from navstream.service.daemon.publisher import Publisher
from navstream.service.tasks import Worker, wait
from navstream.storage.disk import Disk
from navstream.storage.ledger import DamagedLedgerError, Ledger
from navstream.storage.rawstore import RawStore

TICK_S = 0.2
RESTART_S = 5
MAKE_ROOM_S = 60
ALARM_SHARE = 0.2  # of the thread's time; a large network's alarms come a little later instead

T = TypeVar("T")

log = structlog.get_logger()


def _reading_rules(rules: Rules) -> object:
    """What is in memory was read under these."""
    return rules.word_conventions, rules.trusted, rules.signals, rules.says


class PipelineThread:
    def __init__(self, config: DaemonConfig, store: RawStore, changes: Changes) -> None:
        self.config = self._applied = config  # the daemon may replace `config` at any time
        self._store, self._changes = store, changes
        self._ledger_path = config.data_dir / "ledger.sqlite"
        self._ledger: Ledger | None = None
        self._pipeline: LivePipeline | None = None
        self.worker = Worker(ThreadPoolExecutor(1, "pipeline"))
        self._publisher = Publisher(config.data_dir)
        self._alerting: Alerting | None = None
        self._alert_s = 0.0  # when the alarms may have their next turn
        self._made_room: tuple[int, float] | None = None  # with which keep_raw_days, and when
        self.view = View()
        self.viewed_s = time.monotonic()  # the view has all live data that came before this
        self.listeners: list[Listener] = []  # they outlive a pipeline
        self.inbox = EpochQueue()  # the range monitor empties it, and keeps the next up to date
        self.range_alarms: list[Alarm] = []
        self.fault = ""
        self.disk_free_percent = 100.0

    async def run(self, stop: asyncio.Event) -> None:
        try:
            while not stop.is_set():
                try:
                    busy = await self.worker(self._tick)
                except Exception as error:
                    # All that it held in memory can be read again; recording and links go on meanwhile.
                    known = isinstance(error, OSError | sqlite3.Error | NavstreamError)
                    self.fault = printable(explain(error) if known else f"internal error: {error!r}")
                    log.error("voting is interrupted; starting it again", reason=self.fault)
                    await self.worker(self._close, isinstance(error, DamagedLedgerError))
                    await self.worker(self._make_room)
                    await wait(stop, RESTART_S)
                else:
                    self.fault = ""
                    await wait(stop, 0 if busy else TICK_S)
        finally:
            await self.worker(self._close)

    @property
    def alarms(self) -> dict[str, list[Alarm]]:
        """By date, those of the stations' present day and the one before."""
        return self._alerting.log.days if self._alerting else {}

    @property
    def standing(self) -> dict[str, list[Alarm]]:
        return self._alerting.log.standing if self._alerting else {}

    @property
    def outbox(self) -> list[News]:
        return self._alerting.log.outbox if self._alerting else []

    async def delivered(self, news: News) -> None:
        if self._alerting:
            await self.worker(self._alerting.log.delivered, news)

    async def ask(self, function: Callable[[LivePipeline], T]) -> T:
        """Runs a function in the pipeline's thread, between two ticks."""

        def call() -> T:
            if self._pipeline is None:
                raise NavstreamError("voting is starting or interrupted; try again shortly")
            return function(self._pipeline)

        return await self.worker(call)

    def _tick(self) -> bool:
        config, today = self.config, gpstime.from_unix(time.time()) // gpstime.DAY_S
        self.disk_free_percent = Disk().free_percent(config.data_dir)
        if _reading_rules(config.rules) != _reading_rules(self._applied.rules):
            self._close()
        if self._pipeline is not None and config is not self._applied:
            self._pipeline.reconfigure(config.rules, config.publish_after_s, config.keep_raw_days)
        self._applied = config
        pipeline = self._pipeline = self._pipeline or self._open(config)
        pipeline.listeners, pipeline.heartbeat = self.listeners, self.worker.progressed
        pipeline.inbox = self.inbox if config.rules.range_error else None
        pipeline.cache = EpochCache(config.data_dir, Disk())
        busy = pipeline.tick(begin_s := time.monotonic(), today)
        self.view, self.viewed_s = pipeline.view(today), begin_s
        if self._alerting is None:
            alarm_log = AlarmLog(config.data_dir / "alarms.json", Disk())
            self._alerting = Alerting(alarm_log, Archive(config.data_dir / "archive", Disk()))
        self._alerting.range_alarms = self.range_alarms
        wanted = "none" if config.webhook is None else "confirmed" if config.webhook.confirmed_only else "all"
        if (now_s := time.monotonic()) >= self._alert_s:
            used_s = time.thread_time()
            busy |= pipeline.alert(self._alerting, wanted)
            self._alert_s = now_s + (time.thread_time() - used_s) / ALARM_SHARE
        return busy

    def _make_room(self) -> None:
        """On a full disk the pipeline fails before it comes to retention. This pass needs to write nothing."""
        config, now_s, last = self.config, time.monotonic(), self._made_room
        if not config.keep_raw_days or (last and last[0] == config.keep_raw_days and now_s - last[1] < MAKE_ROOM_S):
            return
        self._made_room, today = (config.keep_raw_days, now_s), gpstime.from_unix(time.time()) // gpstime.DAY_S
        try:
            with contextlib.closing(Ledger(self._ledger_path, read_only=True)) as ledger:
                archive = Archive(config.data_dir / "archive", Disk())
                pruning = Pruning.without_pipeline(self._store, ledger, archive, config.rules.pageless)
                for _ in pruning.run(config.keep_raw_days, today, None, forget=False):
                    self.worker.progressed()
        except (OSError, sqlite3.Error) as error:
            log.warning("retention cannot go on while voting is interrupted", reason=explain(error))

    def _open(self, config: DaemonConfig) -> LivePipeline:
        gc.collect()  # a pipeline that failed may still hold its days
        self._ledger, rebuilt = Ledger.open_or_rebuild(self._ledger_path, Disk())
        if rebuilt:
            log.warning("the ledger was damaged or of another version; it is set aside, and rebuilt from the raw files")
        archive, rules = Archive(config.data_dir / "archive", Disk()), config.rules
        settings = rules, config.publish_after_s, config.keep_raw_days, self.view.flows
        snapshots = Snapshots(config.data_dir, Disk(), rules.signals)
        return LivePipeline(self._store, self._changes, self._ledger, archive, *settings, snapshots, self._publisher)

    def _close(self, damaged: bool = False) -> None:
        self._publisher.stop()
        if self._ledger is not None:
            self._ledger.close()
        self._ledger = self._pipeline = None
        if self._alerting is not None:
            with contextlib.suppress(OSError):
                self._alerting.log.save()
        self.view = dataclasses.replace(self.view, recovering=True)
        if damaged:
            with contextlib.suppress(OSError):
                Ledger.set_aside(self._ledger_path, Disk())
