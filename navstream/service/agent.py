"""The agent: records one receiver into a spool, and delivers the spool to the daemon.

It stops in this order: the receiver is closed, the open file is sealed, and the link gets a moment to
deliver it. Whatever is left stays in the spool for the next start.
"""

import asyncio
import contextlib
import time

import aiofiles
import structlog

from navstream.config.addresses import WebSocket
from navstream.config.agent import AgentConfig
from navstream.errors import NavstreamError
from navstream.link import messages as m
from navstream.link.sender import Read, Sender, Slice
from navstream.service import credentials
from navstream.service.links import Keeper, Link, open_doors
from navstream.service.listener import Listener
from navstream.service.recording import Recording
from navstream.service.tasks import Worker, running, stop_on_signals, wait
from navstream.storage.disk import Disk
from navstream.storage.lock import locked
from navstream.storage.spool import Spool

LAST_DELIVERY_S = 2.5
MAX_ARRIVED = 1024


class Agent:
    def __init__(self, config: AgentConfig) -> None:
        self._config = config
        self._log = structlog.get_logger().bind(station=config.station)
        self._worker = Worker()  # all use of the spool goes through it
        self._spool = Spool(
            config.spool_dir, config.station, Disk(), time.time, config.spool_limit_bytes, config.keep_confirmed_s
        )
        self._recording = Recording(config.station, config.receiver, self._spool, self._worker, self._log)
        token = credentials.Token(config.token_file)
        self._keeper = Keeper(config.station, token, config.link.timeout_s, self._converse, self._log)
        self._news = asyncio.Event()
        self._seen_changes = 0
        if isinstance(config.peer, WebSocket):
            self._tls = credentials.client_context(config.link.ca_file) if config.peer.secure else None
        else:
            self._tls = credentials.server_context(config.link)

    async def run(self, stop: asyncio.Event) -> None:
        config = self._config
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(locked(config.spool_dir, "give each agent a spool_dir of its own"))
            await self._worker(self._spool.recover)
            if isinstance(config.peer, WebSocket):
                await stack.enter_async_context(running(self._keeper.dial(config.peer, self._tls)))
            else:
                listener = Listener(config.peer, "listen", self._tls)
                open_doors(listener, {config.station: self._keeper})
                await stack.enter_async_context(listener.serving())
                await stack.enter_async_context(running(self._keeper.answer()))
            self._log.info("agent started", spool=str(config.spool_dir), waiting_bytes=self._spool.unconfirmed_bytes)
            safe = await self._recording.run(stop, self._recorded)
            await self._deliver_the_rest()
        self._log.info("agent stopped", waiting_bytes=await self._worker(lambda: self._spool.unconfirmed_bytes))
        if not safe:
            raise NavstreamError(f"the last bytes could not be written to {config.spool_dir}")

    def _recorded(self) -> None:
        if self._spool.changes != self._seen_changes:
            self._seen_changes = self._spool.changes
            self._news.set()

    async def _deliver_the_rest(self) -> None:
        deadline_s = time.monotonic() + LAST_DELIVERY_S
        while not self._keeper.fault and time.monotonic() < deadline_s:
            if await self._worker(lambda: all(file.kept for file in self._spool.files.values())):
                return
            await asyncio.sleep(0.05)

    async def _converse(self, link: Link) -> None:
        sender = Sender(self._config.station, self._spool, self._config.backlog_bytes_per_s)
        arrived: asyncio.Queue[m.Message] = asyncio.Queue(MAX_ARRIVED)

        async def listen() -> None:
            while True:
                await arrived.put(await link.receive())
                self._news.set()

        async with running(listen()):
            read = None
            while True:
                self._news.clear()
                batch = [arrived.get_nowait() for _ in range(arrived.qsize())]
                out, part = await self._worker(sender.step, batch, read, time.monotonic())
                await link.send(out)
                while sender.refusals:
                    held = sender.refusals.pop()
                    self._log.warning("files are held back in the spool", reason=held.reason, first=held.name)
                read = await self._read(part) if part else None
                if read is None:
                    await wait(self._news, 1)

    async def _read(self, part: Slice) -> Read:
        try:
            async with aiofiles.open(self._spool.path(part.name), "rb", buffering=0) as file:
                await file.seek(part.offset)
                return part, await file.read(part.size)
        except OSError as error:
            return part, error


async def run(config: AgentConfig) -> None:
    await Agent(config).run(stop_on_signals())
