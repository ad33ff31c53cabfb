"""The daemon's HTTP routes. All are read-only, and what touches the disk runs in a thread."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import date

from aiohttp import web

from navstream.alarms.timeline import join_standing
from navstream.archive.tree import Archive
from navstream.gnss import gpstime
from navstream.pipeline.live.alerting import published_alarms
from navstream.service.daemon.web import console, delivery, metrics, replies
from navstream.service.daemon.web.published import ArchiveRoutes
from navstream.service.daemon.web.snapshot import Snapshot
from navstream.service.tasks import Worker

HTTP_S = 60  # for a request and its answer
MAX_DAYS = 100  # in one answer
ROOM_BYTES = 16 << 20  # for the answers that are being read


class Routes:
    def __init__(self, snapshot: Callable[[], Snapshot], archive: Archive) -> None:
        self._snapshot, self._archive = snapshot, archive
        self._worker = Worker()  # one thread for all readers, so that a crowd cannot starve the stations
        self._published = ArchiveRoutes(archive, self._worker, MAX_DAYS)
        self._outgoing = delivery.Outgoing(ROOM_BYTES)

    def add_to(self, app: web.Application) -> None:
        console.add_to(app)
        self._published.add_to(app, self._paced)
        app.add_routes(
            [
                web.get("/healthz", self._paced(self._healthz)),
                web.get("/metrics", self._paced(self._metrics)),
                web.get("/api/v1/status", self._paced(self._status)),
                web.get("/api/v1/today", self._paced(self._today)),
                web.get("/api/v1/alarms", self._paced(self._alarms)),
                web.get("/api/v1/range-error", self._paced(self._range_error)),
            ]
        )

    def _paced(self, handler: Callable[[web.Request], Awaitable[web.Response]]) -> replies.Handler:
        async def paced(request: web.Request) -> web.StreamResponse:
            return await self._outgoing.send(request, await handler(request))

        return paced

    async def _healthz(self, request: web.Request) -> web.Response:
        return replies.health(self._snapshot().findings)

    async def _metrics(self, request: web.Request) -> web.Response:
        return replies.reply(await asyncio.to_thread(metrics.render, self._snapshot()), metrics.CONTENT_TYPE)

    async def _status(self, request: web.Request) -> web.Response:
        return replies.as_json(self._snapshot().status())

    async def _today(self, request: web.Request) -> web.Response:
        return replies.as_json(self._snapshot().today())

    async def _range_error(self, request: web.Request) -> web.Response:
        return replies.as_json(dict(self._snapshot().range_error))

    async def _alarms(self, request: web.Request) -> web.Response:
        now = self._snapshot()
        if "date" not in request.query:
            standing = join_standing(state for states in now.standing.values() for state in states)
            return replies.as_json({"alarms": now.recent_alarms, "standing": standing})
        try:
            when = date.fromisoformat(request.query["date"])
        except ValueError:
            return replies.as_json({"error": "date must be written as YYYY-MM-DD"}, 400)
        if (alarms := now.alarms.get(when.isoformat())) is not None:
            return replies.as_json({"alarms": alarms, "standing": now.standing.get(when.isoformat(), [])})
        if (stored := await self._worker(published_alarms, self._archive, gpstime.day_of(when))) is None:
            if damaged := await self._worker(self._published.damaged, gpstime.day_of(when)):
                return damaged
            return replies.as_json({"error": "that day is neither live nor published"}, 404)
        return replies.as_json(stored)
