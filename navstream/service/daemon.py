"""The daemon: a task for each station, the pipeline, and two ports.

Stations are served from the first moment, while the pipeline recovers beside them. To stop, links are
closed and bare receivers' files sealed; an unpublished day is left to the next start, which reads it again.
"""

import asyncio
import contextlib
import resource
from concurrent.futures import ThreadPoolExecutor

import structlog
from aiohttp import web

from navstream.config.addresses import WebSocket
from navstream.config.common import ReceiverConfig
from navstream.config.network import DaemonConfig
from navstream.gnss import gpstime
from navstream.pipeline.live import Changes
from navstream.service import credentials
from navstream.service.builder import Builder
from navstream.service.links import open_doors
from navstream.service.listener import Listener
from navstream.service.stations import AgentStation, BareStation
from navstream.service.tasks import stop_on_signals, together
from navstream.storage.disk import Disk
from navstream.storage.lock import locked
from navstream.storage.rawstore import RawStore

DISK_THREADS = 16  # a station uses one at a time

log = structlog.get_logger()


class Daemon:
    def __init__(self, config: DaemonConfig) -> None:
        self._config = config
        changes = Changes()
        store = RawStore(config.data_dir, Disk(), changes.add)
        self._builder = Builder(config, store, changes)
        self._pool = ThreadPoolExecutor(DISK_THREADS, "disk")
        dials_tls = any(isinstance(s.source, WebSocket) and s.source.secure for s in config.stations.values())
        tls = credentials.client_context(config.link.ca_file) if dials_tls else None
        self._stations: dict[str, AgentStation | BareStation] = {
            name: BareStation(name, station.source, store, self._pool)
            if isinstance(station.source, ReceiverConfig)
            else AgentStation(station, config.link, tls, store, self._pool)
            for name, station in config.stations.items()
        }
        callers = {name: s.keeper for name, s in self._stations.items() if isinstance(s, AgentStation) and not s.url}
        self._links = Listener(config.listen, "listen", credentials.server_context(config.link), len(callers))
        open_doors(self._links, callers)
        self._http = Listener(config.http, "http")
        self._http.app.router.add_get("/api/v1/status", self._status)

    async def run(self, stop: asyncio.Event) -> None:
        config = self._config
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(locked(config.data_dir, "give each daemon a data_dir of its own"))
            stack.enter_context(locked(config.data_dir / "archive", "wait for `navstream process` to end"))
            stack.enter_context(self._pool)
            await stack.enter_async_context(self._links.serving())
            await stack.enter_async_context(self._http.serving())
            log.info("daemon started", listen=config.listen, http=config.http, stations=len(self._stations))
            await together(*(part.run(stop) for part in (self._builder, *self._stations.values())))
        log.info("daemon stopped")

    async def _status(self, request: web.Request) -> web.Response:
        view = self._builder.view
        stations = {
            name: {
                "connected": not station.fault,
                "fault": station.fault or None,
                "last_subframe": gpstime.iso(view.latest_ms[name] // 1000) if name in view.latest_ms else None,
            }
            for name, station in self._stations.items()
        }
        days = [gpstime.date_of(day).isoformat() for day in sorted(view.pending_days)]
        response = web.json_response({"recovering": view.recovering, "pending_days": days, "stations": stations})
        response.force_close()
        return response


async def run(config: DaemonConfig) -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):  # the usual soft limit, 1024, is too few for a large network
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    await Daemon(config).run(stop_on_signals())
