"""The routes of the published days: their list as JSON, the index pages, and the files."""

import contextlib
import functools
import re
from collections import Counter
from collections.abc import Awaitable, Callable
from datetime import date
from typing import Any

from aiohttp import web

from navstream.archive import daily_tar, day_status
from navstream.archive.tree import MEND, Archive, DamagedDayError
from navstream.errors import NavstreamError, cause
from navstream.gnss import gpstime
from navstream.service.daemon.web import delivery, listing, replies
from navstream.service.tasks import Worker
from navstream.storage.disk import Disk

_TYPES = {"json": "application/json", "gz": "application/gzip", "nc": "application/x-netcdf"}
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,100}(?<!\.tmp)")
_UNREADABLE = "the archive cannot be read; run navstream verify"

_Answer = Callable[[web.Request], Awaitable[web.Response]]


class ArchiveRoutes:
    def __init__(self, archive: Archive, worker: Worker, max_days: int) -> None:
        self._archive, self._worker, self._disk, self._max_days = archive, worker, Disk(), max_days
        self._describe = functools.lru_cache(4 * max_days)(self._describe_day)

    def add_to(self, app: web.Application, paced: Callable[[_Answer], replies.Handler]) -> None:
        app.router.add_get("/api/v1/days", paced(self._days))
        for folder in ("/archive", "/archive/{year:[0-9]{4}}", day := "/archive/{year:[0-9]{4}}/{doy:[0-9]{3}}"):
            app.router.add_get(folder, _add_slash)
            app.router.add_get(f"{folder}/", paced(self._index))
        app.router.add_get(day + "/{name}", self._download)

    async def _days(self, request: web.Request) -> web.Response:
        try:
            limit = int(request.query.get("limit", "10"))
            before = gpstime.day_of(date.fromisoformat(request.query.get("before", "9999-12-31")))
        except ValueError:
            limit = 0
        if not 1 <= limit <= self._max_days:
            return replies.error(f"limit is 1 to {self._max_days}, and before is a date: YYYY-MM-DD", 400)
        try:
            return await self._worker(self._list_days, before, limit)
        except (OSError, NavstreamError):
            return replies.as_json({"error": _UNREADABLE}, 503)

    def _list_days(self, before: int, limit: int) -> web.Response:
        """A day without a summary is only among the damaged: a mirror must not take it for a day without files."""
        days: list[dict[str, Any]] = []
        damaged: list[dict[str, str]] = []
        for day in (day for day in self._archive.traced_days() if day < before):
            if len(days) == limit or len(damaged) == self._max_days:
                break
            if damage := self._archive.damage(day):
                damaged.append({"date": gpstime.iso_date(day), "message": f"Damaged: {damage}. {MEND}"})
            describe = self._describe_day if damage else self._describe
            if described := describe(day, self._archive.revision(day)):
                days.append(described | self._status(day, described["revision"]))
        return replies.as_json({"days": days} | ({"damaged": damaged} if damaged else {}))

    def damaged(self, day: int) -> web.Response | None:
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

    def _status(self, day: int, revision: int) -> dict[str, Any]:
        return day_status.as_json(self._archive.status(day), revision)

    async def _index(self, request: web.Request) -> web.Response:
        try:
            page = await self._worker(self._index_page, *map(int, request.match_info.values()))
        except (OSError, NavstreamError):
            return replies.error(_UNREADABLE, 503)
        return replies.error("nothing is published there; see /archive/", 404) if page is None else page

    def _index_page(self, year: int | None = None, doy: int | None = None) -> web.Response | None:
        archive = self._archive
        if year is not None and doy is not None:
            try:
                day = gpstime.from_year_and_doy(year, doy)
            except ValueError:
                return None
            return self._day_page(day)
        linked = set(archive.days())  # a day that has lost its link is listed, so that a mirror meets the damage
        days = (day for day in archive.traced_days() if day in linked or archive.lost_link(day))
        years = {day: gpstime.year_and_doy(day)[0] for day in days}
        if year is None:
            return listing.years(Counter(years.values()), bool(self._disk.names(archive.root / daily_tar.FOLDER)))
        statuses = {day: self._status(day, archive.revision(day)) for day in years if years[day] == year}
        return listing.days(year, statuses) if statuses else None

    def _day_page(self, day: int) -> web.Response | None:
        folder, damage, revision = self._archive.folder(day), self._archive.damage(day), self._archive.revision(day)
        described = (self._describe_day if damage else self._describe)(day, revision) or {}
        if not described and (damaged := self.damaged(day)) is not None:
            return damaged
        names = {*self._disk.names(folder), *described.get("files", ()), *described.get("products", ())}
        stamps = {name: self._disk.stamp(folder / name) for name in sorted(filter(_NAME.fullmatch, names))}
        sizes = {name: stamp.size if stamp else None for name, stamp in stamps.items()}
        notice = damage and f"This day is damaged: {damage}."
        return listing.files(day, described, self._status(day, revision), sizes, notice) if names else None

    async def _download(self, request: web.Request) -> web.StreamResponse:
        name, part = request.match_info["name"], request.match_info
        if _NAME.fullmatch(name):
            path = self._archive.root / part["year"] / part["doy"] / name
            media_type = _TYPES.get(name.rpartition(".")[2], "text/plain; charset=utf-8")
            try:
                return await delivery.send_file(request, path, media_type, self._worker)
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                with contextlib.suppress(ValueError):  # a day that the year does not have
                    day = gpstime.from_year_and_doy(int(part["year"]), int(part["doy"]))
                    if (damaged := await self._worker(self.damaged, day)) is not None:
                        return damaged
            except OSError as error:
                return replies.error(f"the file cannot be read: {cause(error)}. {MEND}", 500)
        return replies.as_json({"error": "no such file; a revision may have replaced it, see /api/v1/days"}, 404)


async def _add_slash(request: web.Request) -> web.Response:
    """The address is relative, since a proxy may have mounted the daemon anywhere."""
    response = replies.reply(b"", "text/plain", 301)
    response.headers["Location"] = f"{request.path.rpartition('/')[2]}/"
    return response
