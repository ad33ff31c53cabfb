"""The agent: records one receiver into a spool, and delivers the spool to one daemon or two.

It stops in this order: the receiver is closed, the open file is sealed, and the links get a moment to
deliver it. Whatever is left stays in the spool for the next start.
"""

import asyncio
import contextlib
import dataclasses
import functools
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import structlog
from aiohttp import web

from navstream.config import agent as agent_config
from navstream.config.addresses import Address, WebSocket
from navstream.config.agent import AgentConfig
from navstream.errors import NavstreamError
from navstream.health import findings
from navstream.health.credentials import Expiry, of_certificates
from navstream.health.facts import StationFacts
from navstream.health.findings import Finding
from navstream.link import messages as m
from navstream.service import agent_metrics, certificates, credentials
from navstream.service.daemon.web import replies
from navstream.service.lifecycle import Service
from navstream.service.links import LinkEndpoint, LinkSetup, accept_links
from navstream.service.listener import Listener
from navstream.service.recording import SourceRecorder
from navstream.service.source import SourceSetup
from navstream.service.tasks import Worker, task_group, together
from navstream.service.tee import Tee
from navstream.service.uplink import Uplink
from navstream.storage.disk import Disk
from navstream.storage.lock import locked
from navstream.storage.spool import Spool

LAST_DELIVERY_S = 2.5


@dataclasses.dataclass(frozen=True)
class AgentSetup:
    config: AgentConfig
    source: SourceSetup
    links: dict[str, LinkSetup]  # by the daemon's address, or by that at which the agent is dialled
    server_tls: ssl.SSLContext | None
    expiries: list[Expiry]  # the soonest first

    @classmethod
    def load(cls, path: Path) -> "AgentSetup":
        config = agent_config.load(path)
        link, listens = config.link, isinstance(config.peer, Address)
        dials_tls = any(isinstance(peer, WebSocket) and peer.secure for peer in config.peers)
        tls = credentials.client_context(link.ca_file) if dials_tls else None
        links = {
            str(peer): LinkSetup(
                peer if isinstance(peer, WebSocket) else None, credentials.Token(token), tls, link.timeout_s
            )
            for peer, token in config.peers.items()
        }
        source, server_tls = SourceSetup.load(config.receiver), credentials.server_context(link) if listens else None
        files = link.cert_file if listens else None, link.ca_file if dials_tls else None
        return cls(config, source, links, server_tls, certificates.expiries(*files, [config.receiver]))


class Agent(Service[AgentSetup]):
    def __init__(self, path: Path) -> None:
        super().__init__(path, AgentSetup.load)
        config = self.setup.config
        self._log = structlog.get_logger().bind(station=config.station)
        self._worker = Worker(ThreadPoolExecutor(1, "spool"))  # all use of the spool goes through it
        limits = config.spool_limit_bytes, config.keep_confirmed_s
        self._spool = Spool(config.spool_dir, config.station, Disk(), time.time, *limits, daemons=self.setup.links)
        self._tee = Tee(config.tee, config.tee_allow, self._log) if config.tee else None
        source = self.setup.source
        self._recording = SourceRecorder(config.station, source, config.spool_dir, self._spool, self._worker, self._log)
        self._recording.source.tee = self._tee.send if self._tee else None
        self._uplinks: dict[str, Uplink] = {}
        self._listener = (
            Listener(config.peer, "listen", self.setup.server_tls) if isinstance(config.peer, Address) else None
        )
        self._facts = StationFacts(config.station, self._recording.flow, started_s=time.monotonic())
        self._seen_changes = 0

    async def run(self) -> None:
        config = self.setup.config
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(locked(config.spool_dir, "give each agent a spool_dir of its own"))
            await self._worker(self._spool.recover)
            if config.http:
                http = Listener(config.http, "http")
                http.app.router.add_get("/healthz", self._healthz)
                http.app.router.add_get("/metrics", self._metrics)
                await stack.enter_async_context(http.serving())
            if self._listener:
                accept_links(self._listener, self._endpoint)
                await stack.enter_async_context(self._listener.serving())
            if self._tee:
                await stack.enter_async_context(self._tee.serving())
            async with task_group() as self._group:
                self._connect(self.setup)
                async with self.supervised():
                    waiting_bytes = max(self._spool.backlogs.values())
                    self._log.info("agent started", spool=str(config.spool_dir), waiting_bytes=waiting_bytes)
                    safe = await self._recording.run(self.stop, self._recorded)
                    await self._deliver_the_rest()
                for uplink in self._uplinks.values():
                    uplink.endpoint.stopping = True
                await self._disconnect(list(self._uplinks))
        await self._worker(self._spool.tidy)
        self._log.info("agent stopped", waiting_bytes=max(self._spool.backlogs.values()))
        if not safe:
            raise NavstreamError(f"the last bytes could not be written to {config.spool_dir}")

    def fixed_keys(self, setup: AgentSetup) -> dict[str, object]:
        config = setup.config
        return {
            "station": config.station,
            "spool_dir": config.named_spool_dir,
            "listen": config.peer if isinstance(config.peer, Address) else None,
            "http": config.http,
            "tee": config.tee,
        }

    async def apply(self, setup: AgentSetup) -> None:
        self._recording.source.reconfigure(setup.source)
        if self._listener:
            self._listener.tls = setup.server_tls
        if self._tee:
            self._tee.allow(setup.config.tee_allow)
        await self._disconnect([daemon for daemon in self._uplinks if daemon not in setup.links])
        await self._worker(self._spool.set_limits, setup.config.spool_limit_bytes, setup.config.keep_confirmed_s)
        await self._worker(self._spool.set_daemons, setup.links)
        self._connect(setup)

    def _connect(self, setup: AgentSetup) -> None:
        for daemon, link in setup.links.items():
            if uplink := self._uplinks.get(daemon):
                uplink.endpoint.reconfigure(link)
            else:
                log = self._log.bind(url=daemon) if link.url else self._log
                status = functools.partial(self._status, daemon)
                parts = self._spool, self._recording, self._worker
                uplink = self._uplinks[daemon] = Uplink(setup.config.station, daemon, link, *parts, status, log)
                uplink.start(self._group)
            uplink.backlog_bytes_per_s = setup.config.backlog_bytes_per_s

    async def _disconnect(self, daemons: list[str]) -> None:
        await together(*(self._uplinks[daemon].stop() for daemon in daemons))
        for daemon in daemons:
            del self._uplinks[daemon]

    def _endpoint(self, station: str) -> LinkEndpoint | None:
        return next((up.endpoint for up in self._uplinks.values() if up.endpoint.station == station), None)

    def stalled_s(self) -> float:
        return self._worker.busy_s

    def findings(self) -> list[Finding]:
        config, facts, now_s = self.setup.config, self._facts, time.monotonic()
        facts.delivers, facts.source = config.delivers, config.receiver.kind
        facts.status = max(map(self._status, self.setup.links), key=lambda status: status.backlog_bytes)
        ends = {daemon: uplink.endpoint for daemon, uplink in self._uplinks.items()}
        down = {daemon: now_s - end.down_since_s for daemon, end in ends.items() if end.fault}
        facts.link_fault = "; ".join(
            f"{daemon}: {ends[daemon].fault}" if len(ends) > 1 else ends[daemon].fault
            for daemon, down_s in down.items()
            if down_s > config.thresholds.stale_after_s
        )
        found = findings.of_agent(facts, max(down.values(), default=0), self.config_fault, config.thresholds, now_s)
        return found + of_certificates(self.setup.expiries, config.station, config.thresholds, time.time())

    def _report(self, found: list[Finding]) -> dict[str, Any]:
        daemons = [
            {
                "address": daemon,
                "connected": not uplink.endpoint.fault,
                "fault": uplink.endpoint.fault,
                "backlog_bytes": self._spool.backlogs.get(daemon, 0),
                "missed_files": self._spool.missed[daemon],
            }
            for daemon in self.setup.links
            if (uplink := self._uplinks.get(daemon))
        ]
        tee = self._tee.counts() if self._tee else None
        return findings.as_json(found) | {"receiver": self._recording.received, "daemons": daemons, "tee": tee}

    async def _healthz(self, request: web.Request) -> web.Response:
        found = self.findings()
        return replies.as_json(self._report(found), replies.health(found).status)

    async def _metrics(self, request: web.Request) -> web.Response:
        return replies.reply(*agent_metrics.render(self._report(self.findings()), self.setup.expiries))

    def _status(self, daemon: str) -> m.Status:
        other, stranded = self._spool.stranded
        return dataclasses.replace(
            self._recording.status(),
            backlog_bytes=self._spool.backlogs.get(daemon, 0),
            spool_limit_bytes=self.setup.config.spool_limit_bytes,
            stranded_bytes=stranded,
            stranded_station=other,
            certificate_end_unix_s=max(1, self.setup.expiries[0].end_unix_s) if self.setup.expiries else 0,
        )

    def _recorded(self) -> None:
        self._facts.note_losses(self._spool.losses, time.monotonic())
        if self._spool.changes != self._seen_changes:
            self._seen_changes = self._spool.changes
            for uplink in self._uplinks.values():
                uplink.news.set()

    async def _deliver_the_rest(self) -> None:
        deadline_s = time.monotonic() + LAST_DELIVERY_S
        while time.monotonic() < deadline_s:
            if await self._worker(self._is_delivered, list(self._uplinks.values())):
                return
            await asyncio.sleep(0.05)

    def _is_delivered(self, uplinks: list[Uplink]) -> bool:
        return all(uplink.endpoint.fault or uplink.outbox.is_delivered for uplink in uplinks)
