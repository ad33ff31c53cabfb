"""The daemon's HTTP routes. All are read-only, and what touches the disk runs in a thread."""

import asyncio
import contextlib
import functools
import re
from collections.abc import Awaitable, Callable
from datetime import date
from typing import Any

from aiohttp import web

from navstream.alarms.timeline import join_standing
from navstream.archive.tree import MEND, Archive, DamagedDayError
from navstream.errors import NavstreamError, cause
from navstream.gnss import gpstime
from navstream.pipeline.live.alerting import published_alarms
from navstream.service.daemon.web import console, delivery, metrics, replies
from navstream.service.daemon.web.snapshot import Snapshot
from navstream.service.tasks import Worker

HTTP_S = 60  # for a request and its answer
MAX_DAYS = 100
ROOM_BYTES = 16 << 20  # for the answers that are being read
_TYPES = {"json": "application/json", "gz": "application/gzip", "nc": "application/x-netcdf"}


class Routes:
    def __init__(self, snapshot: Callable[[], Snapshot], archive: Archive) -> None:
        self._snapshot, self._archive = snapshot, archive
        self._worker = Worker()  # one thread for all readers, so that a crowd cannot starve the stations
        self._describe = functools.lru_cache(4 * MAX_DAYS)(self._describe_day)
        self._outgoing = delivery.Outgoing(ROOM_BYTES)

    def add_to(self, app: web.Application) -> None:
        console.add_to(app)
        app.add_routes(
            [
                web.get("/healthz", self._paced(self._healthz)),
                web.get("/metrics", self._paced(self._metrics)),
                web.get("/api/v1/status", self._paced(self._status)),
                web.get("/api/v1/today", self._paced(self._today)),
                web.get("/api/v1/alarms", self._paced(self._alarms)),
                web.get("/api/v1/range-error", self._paced(self._range_error)),
                web.get("/api/v1/days", self._paced(self._days)),
                web.get("/archive/{year:[0-9]{4}}/{doy:[0-9]{3}}/{name}", self._download),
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
            if damaged := await self._worker(self._damaged, gpstime.day_of(when)):
                return damaged
            return replies.as_json({"error": "that day is neither live nor published"}, 404)
        return replies.as_json(stored)

    async def _days(self, request: web.Request) -> web.Response:
        try:
            limit = int(request.query.get("limit", "10"))
            before = gpstime.day_of(date.fromisoformat(request.query.get("before", "9999-12-31")))
        except ValueError:
            limit = 0
        if not 1 <= limit <= MAX_DAYS:
            return replies.as_json({"error": f"limit is 1 to {MAX_DAYS}, and before is a date: YYYY-MM-DD"}, 400)
        try:
            return await self._worker(self._list_days, before, limit)
        except (OSError, NavstreamError):
            return replies.as_json({"error": "the archive cannot be read; run navstream verify"}, 503)

    def _list_days(self, before: int, limit: int) -> web.Response:
        """A day without a summary is only among the damaged: a mirror must not take it for a day without files."""
        days: list[dict[str, Any]] = []
        damaged: list[dict[str, str]] = []
        for day in (day for day in self._archive.traced_days() if day < before):
            if len(days) == limit or len(damaged) == MAX_DAYS:
                break
            if damage := self._archive.damage(day):
                damaged.append({"date": gpstime.iso_date(day), "message": f"Damaged: {damage}. {MEND}"})
            describe = self._describe_day if damage else self._describe
            if described := describe(day, self._archive.revision(day)):
                days.append(described)
        return replies.as_json({"days": days} | ({"damaged": damaged} if damaged else {}))

    def _damaged(self, day: int) -> web.Response | None:
        damage = self._archive.damage(day)
        return replies.error(DamagedDayError(self._archive.root, day, damage).without_path, 500) if damage else None

    def _describe_day(self, day: int, revision: int) -> dict[str, Any] | None:
        if (summary := self._archive.summary(day)) is None:
            return None
        return {
            "date": gpstime.iso_date(day),
            "revision": summary["revision"],
            "folder": f"archive/{gpstime.year_and_doy_text(day, '/')}/",
            "stations": len(summary["raw_files"]),
            "files": summary["files"],
            "products": summary.get("products", {}),
        }

    async def _download(self, request: web.Request) -> web.StreamResponse:
        name, part = request.match_info["name"], request.match_info
        if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,100}", name):
            path = self._archive.root / part["year"] / part["doy"] / name
            media_type = _TYPES.get(name.rpartition(".")[2], "text/plain; charset=utf-8")
            try:
                return await delivery.send_file(request, path, media_type, self._worker)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                with contextlib.suppress(ValueError):  # a day that the year does not have
                    day = gpstime.from_year_and_doy(int(part["year"]), int(part["doy"]))
                    if damaged := await self._worker(self._damaged, day):
                        return damaged
            except OSError as error:
                return replies.error(f"the file cannot be read: {cause(error)}. {MEND}", 500)
        return replies.as_json({"error": "no such file; a revision may have replaced it, see /api/v1/days"}, 404)
