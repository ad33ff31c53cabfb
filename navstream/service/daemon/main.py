"""The daemon: a task for each station, the pipeline, and two ports.

Stations are served from the first moment, while the pipeline recovers beside them. To stop, links are
closed and bare receivers' files sealed; an unpublished day is left to the next start, which takes it up from
its last snapshot and the raw files.
"""

import asyncio
import contextlib
import gc
import resource
import ssl
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NoReturn

import structlog

from navstream.archive.tree import Archive
from navstream.config import network
from navstream.config.addresses import WebSocket
from navstream.config.common import ReceiverConfig
from navstream.config.network import DaemonConfig
from navstream.gnss import gpstime, leapseconds
from navstream.health import dates, findings
from navstream.health.facts import CentreFacts, Flow
from navstream.health.findings import Finding
from navstream.pipeline.live.changes import Changes
from navstream.service import credentials
from navstream.service.daemon import owing_watch
from navstream.service.daemon.archive_watch import ArchiveWatch
from navstream.service.daemon.credential_watch import CredentialWatch
from navstream.service.daemon.pipeline_thread import PipelineThread
from navstream.service.daemon.range_thread import RangeThread
from navstream.service.daemon.review_thread import ReviewThread
from navstream.service.daemon.stations import AgentStation, BareStation, DiskWorkers, Station
from navstream.service.daemon.web.console_routes import ConsoleRoutes
from navstream.service.daemon.web.routes import HTTP_S, Routes
from navstream.service.daemon.web.science import ScienceRoutes
from navstream.service.daemon.web.snapshot import Snapshot
from navstream.service.daemon.webhook import Poster
from navstream.service.lifecycle import WATCH_S, Service
from navstream.service.links import LinkEndpoint, LinkSetup, accept_links
from navstream.service.listener import Listener
from navstream.service.source import SourceSetup
from navstream.service.tasks import CallBatcher, Worker, running, task_group
from navstream.storage.disk import Disk
from navstream.storage.lock import locked
from navstream.storage.rawstore import RawStore

DISK_THREADS = 16  # a station uses one at a time
SHARE_TIMES, MAX_SHARE_S = 200, 1  # a snapshot serves so many times as long as it took to make
SWITCH_S = 0.0005  # after each system call a thread waits so long for a busy one; Python's 5 ms starve the loop

log = structlog.get_logger()


@dataclass(frozen=True)
class DaemonSetup:
    config: DaemonConfig
    stations: dict[str, LinkSetup | SourceSetup]
    server_tls: ssl.SSLContext | None
    credential_watch: CredentialWatch

    @classmethod
    def load(cls, path: Path) -> "DaemonSetup":
        config = network.load(path)
        dials_tls = any(isinstance(s.source, WebSocket) and s.source.secure for s in config.stations.values())
        tls = credentials.client_context(config.link.ca_file) if dials_tls else None
        stations: dict[str, LinkSetup | SourceSetup] = {
            name: SourceSetup.load(station.source)
            if isinstance(station.source, ReceiverConfig)
            else LinkSetup(station.source, credentials.Token(station.token_file or ""), tls, config.link.timeout_s)
            for name, station in config.stations.items()
        }
        return cls(config, stations, credentials.server_context(config.link), CredentialWatch(config, stations))


def _favour_the_loop() -> None:
    """Collecting garbage stops every thread. So it skips the libraries, and does the young in small steps."""
    gc.freeze()
    gc.set_threshold(5000, 2, 160)  # a full collection after 2.4 million new objects
    sys.setswitchinterval(SWITCH_S)


class _Post(NamedTuple):
    station: Station
    stop: asyncio.Event
    task: asyncio.Task[None]


class Daemon(Service[DaemonSetup]):
    def __init__(self, path: Path) -> None:
        super().__init__(path, DaemonSetup.load)
        config, changes, pool = self.setup.config, Changes(), ThreadPoolExecutor(DISK_THREADS, "disk")
        self._store = RawStore(config.data_dir, Disk(), changes.add)
        self._voting = PipelineThread(config, self._store, changes)
        self._ranges = RangeThread(self._voting)
        self._reviews = ReviewThread(self._voting, self.snapshot, self._ranges.relayed_sets)
        self._shared: tuple[Snapshot, float] | None = None  # and until when
        self._poster = Poster(self._voting, lambda: self._voting.config.webhook)
        packing, batcher = ThreadPoolExecutor(1, "packing"), CallBatcher(pool)  # more threads would take every core
        self._workers: dict[str, DiskWorkers] = defaultdict(lambda: DiskWorkers(Worker(pool), Worker(packing), batcher))
        self._posts: dict[str, _Post] = {}
        self._folder_gone = False
        self._archive_watch = ArchiveWatch(config.data_dir)
        self._links = Listener(config.listen, "listen")
        accept_links(self._links, self._endpoint)
        self._http = Listener(config.http, "http", seconds=HTTP_S)
        Routes(self.snapshot, Archive(config.data_dir / "archive", Disk())).add_to(self._http.app)
        ScienceRoutes(self._voting, config.data_dir / "archive", self._http.admit).add_to(self._http.app)
        ConsoleRoutes(self.snapshot, self._voting).add_to(self._http.app)

    async def run(self) -> None:
        config = self.setup.config
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):  # the usual soft limit, 1024, is too few for a large network
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        async with contextlib.AsyncExitStack() as stack:
            in_place = stack.enter_context(locked(config.data_dir, "give each daemon a data_dir of its own"))
            archived = stack.enter_context(locked(config.data_dir / "archive", "wait for `navstream process` to end"))
            await asyncio.to_thread(self._store.clear_packed)
            await self._reviews.load()
            _favour_the_loop()
            self._links.tls = self.setup.server_tls
            await stack.enter_async_context(self._links.serving())
            await stack.enter_async_context(self._http.serving())
            async with task_group() as self._group:
                self._group.create_task(self._voting.run(self.stop))
                await self.apply(self.setup)
                watches = (
                    self._watch_folder(in_place),
                    self._archive_watch.run(in_place, archived),
                    self._reviews.run(),
                    owing_watch.run(self._voting, lambda: {name: post.station for name, post in self._posts.items()}),
                )
                async with self.supervised(), running(self._poster.run(), self._ranges.run(), *watches):
                    log.info("daemon started", listen=config.listen, http=config.http, stations=len(self._posts))
                    await self.stop.wait()
                last = self._take_snapshot()  # while the links are still up
                for post in self._posts.values():
                    post.stop.set()
                await self._reviews.close(last)
        log.info("daemon stopped")

    async def _watch_folder(self, in_place: Callable[[], bool]) -> NoReturn:
        """Recording makes the folders that it needs, so nothing else would show that data_dir is gone."""
        while True:
            self._folder_gone = not await asyncio.to_thread(in_place)
            if self._folder_gone:
                log.error("data_dir was deleted, moved or unmounted", path=str(self.setup.config.data_dir))
            await asyncio.sleep(WATCH_S)

    def fixed_keys(self, setup: DaemonSetup) -> dict[str, object]:
        return {key: getattr(setup.config, key) for key in ("data_dir", "listen", "http")}

    async def apply(self, setup: DaemonSetup) -> None:
        self._voting.config, self._links.tls, self._links.peers = setup.config, setup.server_tls, len(setup.stations)
        ending = []
        for name, post in list(self._posts.items()):
            match post.station, setup.stations.get(name):
                case AgentStation(endpoint=endpoint), LinkSetup() as link:
                    endpoint.reconfigure(link)
                case BareStation(recording=recording), SourceSetup() as source:
                    recording.source.reconfigure(source)
                case _:
                    post.stop.set()
                    ending.append(self._posts.pop(name).task)
        if ending:
            await asyncio.wait(ending)
        for name, wanted in setup.stations.items():
            if name not in self._posts:
                self._start(name, wanted)
        self._shared = None

    def _start(self, name: str, setup: LinkSetup | SourceSetup) -> None:
        station: Station
        if isinstance(setup, LinkSetup):
            station = AgentStation(name, setup, self._store, self._workers[name])
        else:
            station = BareStation(name, setup, self.setup.config.data_dir, self._store, self._workers[name].worker)
        stop = asyncio.Event()
        self._posts[name] = _Post(station, stop, self._group.create_task(station.run(stop)))

    def _endpoint(self, name: str) -> LinkEndpoint | None:
        post = self._posts.get(name)
        return post.station.endpoint if post and isinstance(post.station, AgentStation) else None

    def stalled_s(self) -> float:
        return max(
            worker.busy_s for worker in (self._voting.worker, *(workers.worker for workers in self._workers.values()))
        )

    def findings(self) -> list[Finding]:
        return self.snapshot().findings

    def snapshot(self) -> Snapshot:
        """Shared between requests: for a second in a large network, and for an instant in a small one."""
        if self._shared:
            snapshot, until_s = self._shared
            if time.monotonic() < until_s and snapshot.centre.config_fault == self.config_fault:
                return snapshot
        used_s = time.thread_time()
        snapshot = self._take_snapshot()
        self._shared = snapshot, snapshot.now_s + min(SHARE_TIMES * (time.thread_time() - used_s), MAX_SHARE_S)
        return snapshot

    def _take_snapshot(self) -> Snapshot:
        voting, now_s, unix_s = self._voting, time.monotonic(), time.time()
        config, viewed_s, view, review = voting.config, voting.viewed_s, voting.view, self._reviews.review
        stuck = voting.worker.busy_s > max(config.thresholds.stale_after_s, 60)
        unread_s = 0 if stuck or voting.fault else now_s - viewed_s
        stations = []
        for name, post in self._posts.items():
            facts = post.station.facts()
            facts.flow, facts.unread_s = view.flows.get(name) or Flow(), unread_s
            facts.expect(config.stations[name].delivers, config.rules.signals, view.verdicts.get(name))
            facts.outvoted = view.overview.outvoted.get(name, (0, 0)) if view.overview else (0, 0)
            facts.note_losses(self._store.losses[name], now_s)
            outages = config.stations[name].outages
            facts.outage = next((o.reason for o in outages if o.start_unix_s <= unix_s < o.end_unix_s), None)
            stations.append(facts)
        centre = CentreFacts(
            voting.disk_free_percent,
            voting.fault or ("it is stuck" if stuck else ""),
            {gpstime.iso_date(day): seconds for day, seconds in view.waiting_s.items()},
            {gpstime.iso_date(day): seconds for day, seconds in view.frozen_s.items()},
            view.publish_fault,
            self.config_fault,
            self._poster.fault,
            folder_gone=self._folder_gone,
        )
        host_gps_s = gpstime.from_unix(unix_s)
        found = findings.of_daemon(stations, centre, config.thresholds, now_s, host_gps_s)
        found += review.findings(stations, config.thresholds, now_s)
        found += self._archive_watch.findings()
        found += dates.of_doubts(view.doubts)
        found += self.setup.credential_watch.findings(stations, self._endpoint, unix_s)
        faults = {name: post.station.fault for name, post in self._posts.items()}
        return Snapshot(
            now_s,
            config,
            stations,
            faults,
            centre,
            view,
            found,
            voting.alarms,
            voting.standing,
            self._ranges.state,
            review,
            host_gps_s + unix_s % 1 + leapseconds.on_utc_day(host_gps_s // gpstime.DAY_S),
            self.setup.credential_watch.expiries,
        )
