"""The routes of the console's JSON. Answers are made in one thread, so that open pages cannot starve the stations."""

import asyncio
import functools
import gzip
import json
from collections.abc import Awaitable, Callable
from datetime import date
from typing import Any

from aiohttp import web

from navstream.archive.queries import QueryError
from navstream.archive.reader import Reader
from navstream.archive.tree import Archive
from navstream.errors import NavstreamError, cause, printable
from navstream.gnss import gpstime
from navstream.gnss.signals import SYSTEMS
from navstream.health.sky import SATELLITES
from navstream.pipeline.live.alerting import published_alarms
from navstream.service.daemon.pipeline_thread import PipelineThread
from navstream.service.daemon.web import alarms_json, delivery, replies, satellites_json, stations_json
from navstream.service.daemon.web.alarms_json import FLAG_FILTERS, LIMIT, MAX_LIMIT, TEXT_FILTERS
from navstream.service.daemon.web.answers import VOTE_S
from navstream.service.daemon.web.asking import accepts_gzip, parameters
from navstream.service.daemon.web.snapshot import Snapshot
from navstream.service.tasks import Worker
from navstream.storage.disk import Disk
from navstream.storage.station_files import StationFiles

ROOM_BYTES = 16 << 20  # for the answers that are being read

Making = Callable[[], Any]  # gives an answer's JSON


class _NotFoundError(Exception):
    pass


class ConsoleRoutes:
    def __init__(self, snapshot: Callable[[], Snapshot], voting: PipelineThread) -> None:
        self._snapshot, self._voting, self._root = snapshot, voting, voting.config.data_dir
        self._worker, self._outgoing = Worker(), delivery.Outgoing(ROOM_BYTES)
        self._shared: tuple[Snapshot, Making] | None = None  # the last overview
        self._encoded = functools.lru_cache(4)(_encoded)

    def add_to(self, app: web.Application) -> None:
        routes = {
            "overview": self._overview,
            "coverage": self._coverage,
            "stations/{station}": self._station,
            "stations/{station}/files": self._files,
            "satellites": self._satellites,
            "satellites/{satellite}": self._satellite,
            "alarm-list": self._alarms,
        }
        app.add_routes([web.get(f"/api/v1/{path}", self._handler(route)) for path, route in routes.items()])

    def _handler(self, route: Callable[[web.Request, Snapshot], Awaitable[Making]]) -> replies.Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            packed = accepts_gzip(request)
            try:
                body = await self._worker(self._encoded, await route(request, self._snapshot()), packed)
            except QueryError as error:
                return replies.error(str(error), 400)
            except _NotFoundError as error:
                return replies.error(str(error), 404)
            except (NavstreamError, TimeoutError):
                return replies.error("voting is starting, busy or interrupted; try again shortly", 503)
            except OSError as error:
                return replies.error(f"data_dir cannot be read: {cause(error)}", 503)
            response = replies.reply(body, "application/json")
            response.headers.update({"Vary": "Accept-Encoding"} | ({"Content-Encoding": "gzip"} if packed else {}))
            return await self._outgoing.send(request, response)

        return handle

    async def _overview(self, request: web.Request, now: Snapshot) -> Making:
        """Pages that ask for one snapshot get one answer."""
        parameters(request)
        if self._shared is None or self._shared[0] is not now:
            self._shared = now, functools.partial(stations_json.overview, now)
        return self._shared[1]

    async def _coverage(self, request: web.Request, now: Snapshot) -> Making:
        if (system := parameters(request, "system").get("system", "G").upper()) not in SYSTEMS:
            raise QueryError(f"system must be one of {', '.join(SYSTEMS)}")
        return lambda: satellites_json.coverage(now, system)

    def _stored(self, request: web.Request, now: Snapshot) -> tuple[str, StationFiles]:
        if (name := request.match_info["station"].upper()) not in now.faults:
            raise _NotFoundError(f"the config has no station '{printable(name, 40)}'")
        return name, StationFiles(self._root, Disk(), name)

    async def _station(self, request: web.Request, now: Snapshot) -> Making:
        parameters(request)
        return functools.partial(stations_json.station, now, *self._stored(request, now))

    async def _files(self, request: web.Request, now: Snapshot) -> Making:
        day, (name, stored) = _day(parameters(request, "date").get("date")), self._stored(request, now)
        return lambda: stations_json.files(now, name, day, stored)

    async def _satellites(self, request: web.Request, now: Snapshot) -> Making:
        parameters(request)
        return lambda: satellites_json.listing(now)

    async def _satellite(self, request: web.Request, now: Snapshot) -> Making:
        parameters(request)
        if (name := request.match_info["satellite"].upper()) not in SATELLITES:
            raise _NotFoundError(f"'{printable(name, 40)}' is no satellite; name one as in RINEX, such as G17")
        if not (last_s := satellites_json.last_page_s(now.review, name)):
            return lambda: satellites_json.satellite(now, name, [])
        async with asyncio.timeout(VOTE_S):
            live = await self._voting.ask(lambda pipeline: satellites_json.live_tracks(pipeline, name, last_s))

        def make() -> Any:
            day = last_s // gpstime.DAY_S
            tracks = live or satellites_json.published_tracks(Reader(self._root / "archive"), name, day)
            return satellites_json.satellite(now, name, satellites_json.latest_pages(tracks, day))

        return make

    async def _alarms(self, request: web.Request, now: Snapshot) -> Making:
        given = parameters(request, *TEXT_FILTERS, *FLAG_FILTERS, "date", "offset", "limit")
        day, filters = (
            _day(given.get("date")),
            {key: given[key] for key in TEXT_FILTERS + FLAG_FILTERS if given.get(key)},
        )
        if any(filters.get(key, "true").lower() not in ("true", "false") for key in FLAG_FILTERS):
            raise QueryError("ongoing and confirmed must be true or false")
        numbers = given.get("offset", "0"), given.get("limit", str(LIMIT))
        if not all(each.isdecimal() and len(each) < 10 for each in numbers) or not 1 <= int(numbers[1]) <= MAX_LIMIT:
            raise QueryError(f"offset is a whole number, and limit one from 1 to {MAX_LIMIT:,}")

        def make() -> Any:
            alarms = now.recent_alarms if day is None else now.alarms.get(gpstime.iso_date(day))
            if alarms is None:
                if (stored := published_alarms(Archive(self._root / "archive", Disk()), day or 0)) is None:
                    raise _NotFoundError("that day is not live, and has no published list of alarms")
                alarms = stored["alarms"]
            return alarms_json.listing(alarms, now.recent_alarms, filters, *map(int, numbers))

        return make


def _encoded(make: Making, packed: bool) -> bytes:
    body = json.dumps(make(), separators=(",", ":")).encode()
    return gzip.compress(body, 1, mtime=0) if packed else body


def _day(text: str | None) -> int | None:
    try:
        day = None if text is None else gpstime.day_of(date.fromisoformat(text))
    except ValueError:
        day = -1
    if day is not None and not 0 <= day < 100_000:
        raise QueryError("date must be written as YYYY-MM-DD, and lie between 1980 and 2250")
    return day
