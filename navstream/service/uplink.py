"""An agent's link to one daemon. Two of them share the spool and its thread, and neither waits for the other."""

import asyncio
import time
from collections.abc import Callable
from typing import NoReturn

import aiofiles
from structlog.typing import FilteringBoundLogger

from navstream.link import messages as m
from navstream.link.sender import Read, Sender, Slice
from navstream.service.links import Link, LinkEndpoint, LinkSetup
from navstream.service.recording import SourceRecorder
from navstream.service.tasks import Worker, running, wait
from navstream.storage.outbox import SpoolOutbox
from navstream.storage.spool import Spool

MAX_ARRIVED = 1024
STATUS_S = 3


class Uplink:
    def __init__(
        self,
        station: str,
        daemon: str,
        setup: LinkSetup,
        spool: Spool,
        recording: SourceRecorder,
        worker: Worker,
        status: Callable[[], m.Status],
        log: FilteringBoundLogger,
    ) -> None:
        """`daemon` is its name in the spool. `worker` runs all use of the spool."""
        self._spool, self._recording, self._worker, self._status, self._log = spool, recording, worker, status, log
        self.outbox = SpoolOutbox(spool, daemon)
        self.endpoint = LinkEndpoint(station, setup, self._converse, log)
        self.backlog_bytes_per_s = 0.0
        self.news = asyncio.Event()  # set when there may be more to send
        self._ending = asyncio.Event()

    def start(self, group: asyncio.TaskGroup) -> None:
        self._task = group.create_task(self._hold())

    async def stop(self) -> None:
        self._ending.set()
        await asyncio.wait([self._task])

    async def _hold(self) -> None:
        async with running(self.endpoint.run()):
            await self._ending.wait()

    async def _converse(self, link: Link) -> None:
        sender = Sender(self.endpoint.station, self.outbox, run=self._recording.run_id)
        arrived: asyncio.Queue[m.Message] = asyncio.Queue(MAX_ARRIVED)

        async def listen() -> None:
            while True:
                await arrived.put(await link.receive())
                self.news.set()

        async def report() -> NoReturn:
            while True:
                await asyncio.sleep(STATUS_S if sender.welcomed else 0.2)
                await link.send([self._status()] if sender.welcomed else [])

        async with running(listen(), report()):
            read = None
            while True:
                self.news.clear()
                sender.backlog_bytes_per_s = self.backlog_bytes_per_s
                batch = [arrived.get_nowait() for _ in range(arrived.qsize())]
                out, part = await self._worker(self._step, sender, batch, read)
                await link.send(out)
                while sender.refusals:
                    held = sender.refusals.pop()
                    self._log.warning("files are held back in the spool", reason=held.reason, first=held.name)
                read = await self._read(part) if part else None
                if read is None:
                    await wait(self.news, 1)

    def _step(
        self, sender: Sender, arrived: list[m.Message], read: Read | None
    ) -> tuple[list[m.Message], Slice | None]:
        """Live data is sent from memory. Each trip to a thread costs a small host more than the work in it."""
        out, part = sender.step(arrived, read, time.monotonic())
        if part and self._recording.recorder.last_synced:
            name, offset, data = self._recording.recorder.last_synced
            if (part.name, part.offset) == (str(name), offset):
                more, part = sender.step([], (part, bytes(data[: part.size])), time.monotonic())
                out += more
        return out, part

    async def _read(self, part: Slice) -> Read:
        try:
            async with aiofiles.open(self._spool.path(part.name), "rb", buffering=0) as file:
                await file.seek(part.offset)
                return part, await file.read(part.size)
        except OSError as error:
            return part, error
