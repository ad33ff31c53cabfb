"""The agent: records one receiver into a spool, and delivers the spool to the daemon.

It stops in this order: the receiver is closed, the open file is sealed, and the link gets a moment to
deliver it. Whatever is left stays in the spool for the next start.
"""

import asyncio
import contextlib
import dataclasses
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NoReturn

import aiofiles
import structlog
from aiohttp import web

from navstream.config import agent as agent_config
from navstream.config.addresses import Address, WebSocket
from navstream.config.agent import AgentConfig
from navstream.errors import NavstreamError
from navstream.health import findings
from navstream.health.facts import StationFacts
from navstream.health.findings import Finding
from navstream.link import messages as m
from navstream.link.sender import Read, Sender, Slice
from navstream.service import credentials
from navstream.service.daemon.web import replies
from navstream.service.lifecycle import Service
from navstream.service.links import Link, LinkEndpoint, LinkSetup, accept_links
from navstream.service.listener import Listener
from navstream.service.recording import SourceRecorder
from navstream.service.source import SourceSetup
from navstream.service.tasks import Worker, running, wait
from navstream.storage.disk import Disk
from navstream.storage.lock import locked
from navstream.storage.spool import Spool

LAST_DELIVERY_S = 2.5
MAX_ARRIVED = 1024
STATUS_S = 3


@dataclasses.dataclass(frozen=True)
class AgentSetup:
    config: AgentConfig
    source: SourceSetup
    link: LinkSetup
    server_tls: ssl.SSLContext | None

    @classmethod
    def load(cls, path: Path) -> "AgentSetup":
        config = agent_config.load(path)
        url = config.peer if isinstance(config.peer, WebSocket) else None
        tls = credentials.client_context(config.link.ca_file) if url and url.secure else None
        link = LinkSetup(url, credentials.Token(config.token), tls, config.link.timeout_s)
        return cls(
            config, SourceSetup.load(config.receiver), link, None if url else credentials.server_context(config.link)
        )


class Agent(Service[AgentSetup]):
    def __init__(self, path: Path) -> None:
        super().__init__(path, AgentSetup.load)
        config = self.setup.config
        self._log = structlog.get_logger().bind(station=config.station)
        self._worker = Worker(ThreadPoolExecutor(1, "spool"))  # all use of the spool goes through it
        self._spool = Spool(
            config.spool_dir, config.station, Disk(), time.time, config.spool_limit_bytes, config.keep_confirmed_s
        )
        self._recording = SourceRecorder(
            config.station, self.setup.source, config.spool_dir, self._spool, self._worker, self._log
        )
        self._endpoint = LinkEndpoint(config.station, self.setup.link, self._converse, self._log)
        self._listener = (
            Listener(config.peer, "listen", self.setup.server_tls) if isinstance(config.peer, Address) else None
        )
        self._facts = StationFacts(config.station, self._recording.flow, started_s=time.monotonic())
        self._news = asyncio.Event()
        self._seen_changes = 0

    async def run(self) -> None:
        config = self.setup.config
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(locked(config.spool_dir, "give each agent a spool_dir of its own"))
            await self._worker(self._spool.recover)
            if self._listener:
                accept_links(self._listener, {config.station: self._endpoint}.get)
                await stack.enter_async_context(self._listener.serving())
            if config.http:
                http = Listener(config.http, "http")
                http.app.router.add_get("/healthz", self._healthz)
                await stack.enter_async_context(http.serving())
            await stack.enter_async_context(running(self._endpoint.run()))
            await stack.enter_async_context(self.supervised())
            self._log.info("agent started", spool=str(config.spool_dir), waiting_bytes=self._spool.backlog_bytes)
            safe = await self._recording.run(self.stop, self._recorded)
            await self._deliver_the_rest()
            self._endpoint.stopping = True
        self._log.info("agent stopped", waiting_bytes=await self._worker(lambda: self._spool.unconfirmed_bytes))
        if not safe:
            raise NavstreamError(f"the last bytes could not be written to {config.spool_dir}")

    def fixed_keys(self, setup: AgentSetup) -> dict[str, object]:
        config, listen = setup.config, None if setup.link.url else setup.config.peer
        return {"station": config.station, "spool_dir": config.named_spool_dir, "listen": listen, "http": config.http}

    async def apply(self, setup: AgentSetup) -> None:
        self._recording.source.reconfigure(setup.source)
        self._endpoint.reconfigure(setup.link)
        if self._listener:
            self._listener.tls = setup.server_tls
        await self._worker(self._spool.set_limits, setup.config.spool_limit_bytes, setup.config.keep_confirmed_s)

    def stalled_s(self) -> float:
        return self._worker.busy_s

    def findings(self) -> list[Finding]:
        facts, now_s = self._facts, time.monotonic()
        facts.link_fault, facts.status = self._endpoint.fault, self._status()
        facts.delivers, facts.source = self.setup.config.delivers, self.setup.config.receiver.kind
        down_s = now_s - self._endpoint.down_since_s
        return findings.of_agent(facts, down_s, self.config_fault, self.setup.config.thresholds, now_s)

    async def _healthz(self, request: web.Request) -> web.Response:
        found = self.findings()
        answer = findings.as_json(found) | {"receiver": self._recording.received}
        return replies.as_json(answer, replies.health(found).status)

    def _status(self) -> m.Status:
        backlog, limit = self._spool.backlog_bytes, self.setup.config.spool_limit_bytes
        other, stranded = self._spool.stranded
        return dataclasses.replace(
            self._recording.status(),
            backlog_bytes=backlog,
            spool_limit_bytes=limit,
            stranded_bytes=stranded,
            stranded_station=other,
        )

    def _recorded(self) -> None:
        self._facts.note_losses(self._spool.losses, time.monotonic())
        if self._spool.changes != self._seen_changes:
            self._seen_changes = self._spool.changes
            self._news.set()

    async def _deliver_the_rest(self) -> None:
        deadline_s = time.monotonic() + LAST_DELIVERY_S
        while not self._endpoint.fault and time.monotonic() < deadline_s:
            if await self._worker(lambda: all(file.kept for file in self._spool.files.values())):
                return
            await asyncio.sleep(0.05)

    async def _converse(self, link: Link) -> None:
        sender = Sender(self.setup.config.station, self._spool, run=self._recording.run_id)
        arrived: asyncio.Queue[m.Message] = asyncio.Queue(MAX_ARRIVED)

        async def listen() -> None:
            while True:
                await arrived.put(await link.receive())
                self._news.set()

        async def report() -> NoReturn:
            while True:
                await asyncio.sleep(STATUS_S if sender.welcomed else 0.2)
                await link.send([self._status()] if sender.welcomed else [])

        async with running(listen(), report()):
            read = None
            while True:
                self._news.clear()
                sender.backlog_bytes_per_s = self.setup.config.backlog_bytes_per_s
                batch = [arrived.get_nowait() for _ in range(arrived.qsize())]
                out, part = await self._worker(self._step, sender, batch, read)
                await link.send(out)
                while sender.refusals:
                    held = sender.refusals.pop()
                    self._log.warning("files are held back in the spool", reason=held.reason, first=held.name)
                read = await self._read(part) if part else None
                if read is None:
                    await wait(self._news, 1)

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
