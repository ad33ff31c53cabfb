"""The routes for bits, symbols, subframes, the message, the live feed and the tars. openapi.py describes them."""

import functools
import gzip
import io
import json
import re
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import structlog
from aiohttp import web

from navstream.archive import bit_files, daily_tar, grading, queries, science, subframes, symbols
from navstream.archive.bit_files import AnswerFormat
from navstream.archive.bitstream import Pages
from navstream.archive.grading import Need
from navstream.archive.library import Library, message_needs
from navstream.archive.queries import FIELDS, Query, QueryError
from navstream.archive.reader import Reader
from navstream.archive.tree import Archive, DamagedDayError
from navstream.errors import NavstreamError, explain, printable
from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_MS
from navstream.gnss.signals import SIGNALS, Signal, for_satellite
from navstream.service.daemon.pipeline_thread import PipelineThread
from navstream.service.daemon.web import asking, delivery, listing, openapi, replies
from navstream.service.daemon.web.answers import Answers, BusyError
from navstream.service.daemon.web.feed import EventStream
from navstream.service.daemon.web.openapi import MAX_BITS, MAX_MESSAGE_DAYS, MAX_PAGES, MAX_REQUESTS
from navstream.service.daemon.web.replies import Handler
from navstream.service.daemon.web.schemas import MAX_BODY_BYTES
from navstream.service.tasks import Worker
from navstream.storage.disk import Disk

_SMALL_BITS = 100_000
_PAGES_AT_ONCE = 1000
_TAR = r"GNSS-GPS-1-NAVBIT\+[0-9]{4}_[0-9]{3}_A\.tar"
_YEAR = "y[0-9]{4}"
_TRUTH = {"true": True, "1": True, "yes": True, "": True, "false": False, "0": False, "no": False}

log = structlog.get_logger()


class ScienceRoutes:
    def __init__(self, voting: PipelineThread, archive: Path, admit: Callable[[web.BaseRequest], None]) -> None:
        """`admit` lifts the listener's time limit from a connection."""
        self._answers, self._feed = Answers(voting, Reader(archive)), EventStream(voting, admit)
        self._tars, self._worker = archive / daily_tar.FOLDER, Worker()
        self._archive = Archive(archive, Disk())

    def add_to(self, app: web.Application) -> None:
        tars = f"/archive/{daily_tar.FOLDER}/"
        self._feed.add_to(app)
        app.add_routes(
            [
                web.get("/api/v1/openapi.json", self._openapi),
                web.get("/api/v1/bits", _guarded(self._bits)),
                web.get("/api/v1/symbols", _guarded(self._symbols)),
                web.get("/api/v1/subframes", _guarded(self._subframes)),
                web.post("/api/v1/subframes", _guarded(self._list)),
                web.get("/api/v1/message", _guarded(self._message)),
                web.get("/api/v1/live", _guarded(self._live), allow_head=False),
                web.get(tars, _guarded(self._index)),
                web.get(f"{tars}{{year:{_YEAR}}}/", _guarded(self._index)),
                web.get(f"{tars}{{year:{_YEAR}}}/{{name}}", _guarded(self._tar)),
            ]
        )

    async def _openapi(self, request: web.Request) -> web.Response:
        return replies.as_json(openapi.description())

    async def _bits(self, request: web.Request) -> web.StreamResponse:
        query, fill, form = _rows_asked(request, bit_files.FORMATS)
        if query.bits > MAX_BITS:
            raise QueryError(
                f"that span holds {query.bits:,} bits, and the limit is {MAX_BITS:,}; use /api/v1/subframes"
            )

        def work(library: Library) -> bytes:
            return _whole(form.write(next(library.pages([query], fill))))

        return await self._answer(request, grading.needs(query), query.bits > _SMALL_BITS, work, form.media_type)

    async def _symbols(self, request: web.Request) -> web.StreamResponse:
        query, fill, form = _rows_asked(request, bit_files.SYMBOL_FORMATS)
        if (count := symbols.count(query)) > MAX_BITS:
            raise QueryError(f"that span holds {count:,} symbols, and the limit is {MAX_BITS:,}; ask in parts")

        def work(library: Library) -> bytes:
            return _whole(form.write(next(symbols.answers(library.pages, [query], fill))))

        needs = grading.needs(symbols.widened(query))
        return await self._answer(request, needs, count > _SMALL_BITS, work, form.media_type)

    async def _subframes(self, request: web.Request) -> web.StreamResponse:
        given = _parameters(request, *FIELDS, "fill")
        return await self._pages(request, [_query(given)], _fill(given), b"%s")

    async def _list(self, request: web.Request) -> web.StreamResponse:
        _parameters(request)
        try:
            body = json.loads(await request.clone(client_max_size=MAX_BODY_BYTES).read())
        except web.HTTPRequestEntityTooLarge:
            return replies.error(f"the body is over the limit of {MAX_BODY_BYTES >> 10} KiB; split the list", 413)
        except (ValueError, RecursionError, OSError, web.RequestPayloadError):
            body = None
        if not (isinstance(body, dict) and isinstance(requests := body.get("requests"), list)):
            raise QueryError('the body must be JSON: {"requests": [{"satellite": ..., "start": ..., "end": ...}]}')
        if body.keys() - {"requests", "fill"} or not isinstance(fill := body.get("fill", False), bool):
            raise QueryError("beside `requests` the body may hold only `fill`, which is true or false")
        if len(requests) > MAX_REQUESTS:
            raise QueryError(f"the list has more than the limit of {MAX_REQUESTS:,} requests; split it")
        for each in requests:
            if not isinstance(each, dict) or any(key not in FIELDS or type(each[key]) is not str for key in each):
                raise QueryError(f"a request is an object that may hold only the strings {', '.join(FIELDS)}")
        wanted = await self._worker(queries.parse_list, requests)
        del body, requests  # a slow reader holds only its answer
        return await self._pages(request, wanted, fill, b'{"answers":[%s]}')

    async def _pages(self, request: web.Request, wanted: list[Query], fill: bool, frame: bytes) -> web.StreamResponse:
        if sum(query.pages for query in wanted) > MAX_PAGES:
            raise QueryError(f"that is more than the limit of {MAX_PAGES:,} subframes in one call; ask in parts")

        def work(library: Library) -> bytes:
            return frame % b",".join(map(_subframes_json, library.pages(wanted, fill)))

        needs = (need for query in wanted for need in grading.needs(query))
        return await self._answer(request, needs, len(wanted) > 4 or sum(q.bits for q in wanted) > _SMALL_BITS, work)

    async def _message(self, request: web.Request) -> web.StreamResponse:
        given = _parameters(request, "start", "end", "satellite", "parts", "systems")
        span = queries.span_ms(given.get("start"), given.get("end"))
        senders = science.message_senders(given.get("satellite"), given.get("systems"))
        parts = science.message_parts(given.get("parts"))
        if span[1] - span[0] > MAX_MESSAGE_DAYS * DAY_MS:
            raise QueryError(f"the span is over the limit of {MAX_MESSAGE_DAYS} days; ask in parts")
        needs = message_needs(senders, *span, parts)
        return await self._answer(request, needs, True, lambda library: _json(library.message(senders, *span, parts)))

    async def _answer(
        self,
        request: web.Request,
        needs: Iterable[Need],
        large: bool,
        work: Callable[[Library], bytes],
        media_type: str = "application/json",
    ) -> web.StreamResponse:
        packing = asking.accepts_gzip(request)

        def reply(library: Library) -> web.Response:
            response = replies.reply(gzip.compress(work(library), 1, mtime=0) if packing else work(library), media_type)
            response.headers.update({"Vary": "Accept-Encoding"} | ({"Content-Encoding": "gzip"} if packing else {}))
            return response

        return await self._answers.serve(request, needs, large, reply)

    async def _live(self, request: web.Request) -> web.StreamResponse:
        given = _parameters(request, "signal", "satellite")
        return await self._feed.serve(request, _subscription(given.get("signal"), given.get("satellite")))

    async def _index(self, request: web.Request) -> web.Response:
        """Downloaders written for GFZ's server walk its index pages."""
        year = request.match_info.get("year", "")
        names = await self._worker(Disk().names, self._tars / year)
        links = [name + ("" if year else "/") for name in names if re.fullmatch(_TAR if year else _YEAR, name)]
        return listing.tars(year, links)

    async def _tar(self, request: web.Request) -> web.StreamResponse:
        year, name = request.match_info["year"], request.match_info["name"]
        if re.fullmatch(_TAR, name):
            try:
                return await delivery.send_file(request, self._tars / year / name, "application/x-tar", self._worker)
            except FileNotFoundError:
                await self._worker(self._check_tar, self._tars / year / name)
        return replies.error("no such tar; see /api/v1/days", 404)

    def _check_tar(self, path: Path) -> None:
        """Of a tar that was not found. A downloader takes 404 for a day without data."""
        try:
            day = gpstime.from_year_and_doy(*map(int, re.findall("[0-9]{3,4}", path.name)))
        except ValueError:
            return
        if path == self._archive.tar(day):
            if damage := self._archive.damage(day):
                raise DamagedDayError(path, day, damage)
            if any(map(daily_tar.is_member, (self._archive.summary(day) or {}).get("files", ()))):
                raise DamagedDayError(path, day, "its tar is missing, unless it is being written just now")


def _guarded(handler: Handler) -> Handler:
    @functools.wraps(handler)
    async def guarded(request: web.Request) -> web.StreamResponse:
        try:
            return await handler(request)
        except QueryError as error:
            return replies.error(str(error), 400)
        except BusyError as error:
            return replies.error(str(error), 503)
        except (NavstreamError, OSError) as error:  # its text names paths, which are for the operator
            log.error("the archive cannot be read; run navstream verify", reason=printable(explain(error), 1000))
            if isinstance(error, DamagedDayError):
                return replies.error(error.without_path, 500)
            return replies.error("the archive cannot be read; the daemon's log says why", 500)

    return guarded


def _whole(pieces: Iterable[bytes]) -> bytes:
    content = io.BytesIO()  # joining the pieces would hold the answer twice
    content.writelines(pieces)
    return content.getvalue()


def _json(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _subframes_json(pages: Pages) -> bytes:
    """Some pages at a time, since as Python objects they take ten times the room."""

    def part(rows: slice) -> dict[str, Any]:
        return subframes.as_json(Pages(pages.query, *(getattr(pages, each.name)[rows] for each in fields(pages)[1:])))

    starts = range(0, len(pages.start_ms), _PAGES_AT_ONCE)
    rows = b",".join(_json(part(slice(at, at + _PAGES_AT_ONCE))["subframes"])[1:-1] for at in starts)
    return _json(part(slice(0))).replace(b'"subframes":[]', b'"subframes":[%s]' % rows)


def _parameters(request: web.Request, *names: str) -> dict[str, str]:
    given = asking.parameters(request, *names)
    for name in given.keys() & {"start", "end"}:  # the + of a UTC offset arrives as a space unless it was escaped
        given[name] = re.sub(r"(T[0-9:.]+|:[0-9.]+) (?=[0-9]{2}(:?[0-9]{2})?$)", r"\1+", given[name][:200], flags=re.I)
    return given


def _query(given: dict[str, str]) -> Query:
    return queries.parse(*map(given.get, FIELDS))


def _rows_asked(request: web.Request, formats: dict[str, AnswerFormat]) -> tuple[Query, bool, AnswerFormat]:
    given = _parameters(request, *FIELDS, "fill", "format")
    query, fill = _query(given), _fill(given)
    if (form := formats.get(given.get("format", "json").lower())) is None:
        raise QueryError(f"format must be one of {', '.join(formats)}")
    form.check(query.signal)
    return query, fill, form


def _fill(given: dict[str, str]) -> bool:
    if (fill := _TRUTH.get(given.get("fill", "false").lower())) is None:
        raise QueryError("fill must be true or false")
    return fill


def _subscription(signal_names: str | None, satellites: str | None) -> dict[Signal, set[int]]:
    """Both are lists with commas. Without signals each satellite has its usual one; with neither it is GPS-L1CA."""
    names = (signal_names or "").split(",")
    signals = SIGNALS if signal_names == "all" else [queries.signal_named(name) for name in names if signal_names]
    senders = {(s, prn) for s in set(signals or SIGNALS[:1]) for prn in range(1, s.satellites + 1)}
    if satellites:
        chosen = {queries.sender(name) for name in set(satellites.split(","))}
        ids = {signal.satellite(prn) for signal, prn in chosen}
        senders = {(signal, prn) for signal, prn in senders if signal.satellite(prn) in ids} if signals else chosen
    if not senders:
        raise QueryError("none of those satellites sends any of those signals")
    wanted: dict[Signal, set[int]] = {}
    for signal, prn in senders:
        wanted.setdefault(for_satellite(signal, prn), set()).add(prn)
    return wanted
