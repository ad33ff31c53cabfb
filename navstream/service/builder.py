"""Drives the live pipeline in a thread of its own, and starts it afresh if its storage fails."""

import asyncio
import sqlite3
import time
from typing import NamedTuple

import structlog

from navstream.archive.tree import Archive
from navstream.config.network import DaemonConfig
from navstream.errors import explain
from navstream.gnss import gpstime
from navstream.pipeline.live import Changes, LivePipeline
from navstream.service.tasks import Worker, wait
from navstream.storage.disk import Disk
from navstream.storage.ledger import Ledger
from navstream.storage.rawstore import RawStore

TICK_S = 0.2
RESTART_S = 5

log = structlog.get_logger()


class View(NamedTuple):
    """The pipeline after its last tick, safe to read from the event loop."""

    recovering: bool
    pending_days: list[int]
    latest_ms: dict[str, int]


class Builder:
    def __init__(self, config: DaemonConfig, store: RawStore, changes: Changes) -> None:
        self._config, self._store, self._changes = config, store, changes
        self._ledger: Ledger | None = None
        self._pipeline: LivePipeline | None = None
        self.view = View(True, [], {})

    async def run(self, stop: asyncio.Event) -> None:
        worker = Worker()
        try:
            while not stop.is_set():
                try:
                    busy = await worker(self._tick)
                except (OSError, sqlite3.Error) as error:
                    # All that it held in memory can be read again; the links go on meanwhile.
                    log.error("voting is interrupted by a storage fault; starting again", reason=explain(error))
                    await worker(self._close)
                    await wait(stop, RESTART_S)
                else:
                    await wait(stop, 0 if busy else TICK_S)
        finally:
            await worker(self._close)

    def _tick(self) -> bool:
        pipeline = self._pipeline = self._pipeline or self._open()
        busy = pipeline.tick(time.monotonic(), gpstime.from_unix(time.time()) // gpstime.DAY_S)
        self.view = View(pipeline.recovering, pipeline.pending_days, dict(pipeline.latest_ms))
        return busy

    def _open(self) -> LivePipeline:
        config, disk = self._config, Disk()
        self._ledger, rebuilt = Ledger.open_or_rebuild(config.data_dir / "ledger.sqlite", disk)
        if rebuilt:
            log.warning("the ledger was damaged; it is set aside, and rebuilt from the raw files")
        archive = Archive(config.data_dir / "archive", disk)
        return LivePipeline(self._store, self._changes, self._ledger, archive, config.rules, config.publish_after_s)

    def _close(self) -> None:
        if self._ledger is not None:
            self._ledger.close()
        self._ledger = self._pipeline = None
        self.view = self.view._replace(recovering=True)
