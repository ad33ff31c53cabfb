"""A source joined to a recorder: what an agent does, and the daemon for a bare receiver."""

import asyncio
import secrets
import time
from collections.abc import Callable

from structlog.typing import FilteringBoundLogger

from navstream.config.common import ReceiverConfig
from navstream.gnss import gpstime
from navstream.service.source import Source
from navstream.service.tasks import Worker, running, wait
from navstream.storage.disk import Disk
from navstream.storage.recorder import Recorder, Shelf

GATHER_S = 0.25  # a serial port hands over a few bytes at a time; a write for each would cost a core's percent
BULK_BYTES = 1 << 20


def _clocks() -> tuple[float, int]:
    return time.monotonic(), gpstime.from_unix(time.time())


class Recording:
    def __init__(
        self, station: str, config: ReceiverConfig, shelf: Shelf, worker: Worker, log: FilteringBoundLogger
    ) -> None:
        self.run_id = secrets.token_hex(4)
        self.source = Source(config, log)
        self.recorder = Recorder(station, self.run_id, shelf, Disk())
        self._worker, self._log = worker, log

    async def run(self, stop: asyncio.Event, recorded: Callable[[], None] = lambda: None) -> bool:
        """Record until `stop`, then seal the open file. Returns whether every byte reached the disk."""
        async with running(self.source.run()):
            while not stop.is_set():
                await wait(self.source.arrived, GATHER_S if self.recorder.unsynced_bytes else 2 * GATHER_S)
                size = await self._record()
                recorded()
                if 0 < size < BULK_BYTES:
                    await wait(stop, GATHER_S)
        await self._record()
        await self._worker(self.recorder.close, *_clocks())
        recorded()
        if lost := self.recorder.unsynced_bytes:
            self._log.error("data lost", bytes=lost, reason="stopped while the disk was full or failing")
        return not lost

    async def _record(self) -> int:
        data, failing = self.source.take(), self.recorder.fault is not None
        await self._worker(self.recorder.record, data, *_clocks())
        if (fault := self.recorder.fault) is not None:
            self._log.error("cannot write raw data; holding it in memory", reason=fault.strerror, path=fault.filename)
        elif failing:
            self._log.info("writing raw data again")
        return len(data)
