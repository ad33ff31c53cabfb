"""The OpenAPI description of /api/v1, and the limits that it states."""

from navstream import __version__
from navstream.alarms.timeline import KINDS
from navstream.archive.bit_files import FORMATS, SYMBOL_FORMATS
from navstream.archive.bitstream import QUALITIES
from navstream.archive.contents import PARTS
from navstream.gnss.signals import BY_NAME
from navstream.pipeline.ranges.tracker import KIND as RANGE_ERROR
from navstream.service.daemon.web import console_openapi
from navstream.service.daemon.web.answers import MAX_WAITING
from navstream.service.daemon.web.feed import HEARTBEAT_S, MAX_BUFFER_BYTES, MAX_BURST, MAX_SUBSCRIBERS
from navstream.service.daemon.web.routes import HTTP_S, MAX_DAYS
from navstream.service.daemon.web.schemas import (
    SATELLITE,
    TIME,
    Json,
    as_json,
    in_query,
    list_of,
    named,
    object_of,
    operation,
    typed,
)

MAX_BITS = 500_000
MAX_PAGES = 50_000
MAX_REQUESTS = 1000
MAX_MESSAGE_DAYS = 2

_QUALITY = typed("string", enum=list(reversed(QUALITIES)))
_SIGNAL = typed("string", "By default the first of the satellite's system", enum=list(BY_NAME))
_SPAN = {
    "start": typed("string", "ISO 8601: GPS time, or UTC if it has Z or an offset", examples=["2025-01-01T12:00:00"]),
    "end": typed("string", "Excluded", examples=["2025-01-01T12:01:40"]),
}
_REQUEST = {"satellite": SATELLITE, **_SPAN, "signal": _SIGNAL}
_FILL = typed("boolean", "Predict missing pages where the copies on both sides agree", default=False)
_ECHO = {"satellite": SATELLITE, "start": TIME, "end": TIME, "signal": typed("string")}
_VOTE = {
    "start": TIME,
    "words": typed(["array", "null"], "30 bits each, the first in bit 29; null if missing", items=typed("integer")),
    "multiplicity": typed("integer", "The stations that delivered exactly these bits"),
    "quality": _QUALITY,
    "provisional": typed("boolean", "Not yet published, so it may still change"),
}
_SCHEMAS = {
    "Error": object_of(error=typed("string")),
    "Request": object_of(**_REQUEST) | {"required": ["satellite", "start", "end"], "additionalProperties": False},
    "Bits": object_of(
        "Columns of equal length, with a row for each bit",
        **_ECHO,
        transmit_time=list_of(TIME, "By the satellite's clock; the page's start where bits are stored decoded"),
        bit=list_of({"enum": [0, 1, None]}, "null if missing"),
        quality=list_of(_QUALITY),
        multiplicity=list_of(typed("integer")),
        provisional=list_of(typed("boolean")),
        position=list_of(typed("integer"), "In its page, from 0"),
        gps_time=list_of(typed(["string", "null"]), "transmit_time corrected by the broadcast clock; GPS only"),
    ),
    "Symbols": object_of(
        "Columns of equal length, with a row for each symbol on air, before any secondary code",
        **_ECHO,
        transmit_time=list_of(TIME, "When the symbol began, by the satellite's clock"),
        symbol=list_of({"enum": [0, 1, None]}, "null if it depends on an unknown bit"),
        quality=list_of(_QUALITY, "That of the worst bit that it depends on"),
        multiplicity=list_of(typed("integer")),
        provisional=list_of(typed("boolean")),
        position=list_of(typed("integer"), "In its page, from 0"),
        gps_time=list_of(typed(["string", "null"]), "transmit_time corrected by the broadcast clock"),
    ),
    "Subframe": object_of(
        **_VOTE,
        clock_offset_s=typed(["number", "null"], "Satellite time minus GPS time at `start`; GPS only"),
        clock_rate=typed(["number", "null"], "Its change, in seconds per second"),
    ),
    "Subframes": object_of("Every page with a bit in the span", **_ECHO, subframes=list_of(named("Subframe"))),
    "LiveSubframe": object_of("The data of a `subframe` event", signal=typed("string"), satellite=SATELLITE, **_VOTE),
    "Record": object_of(
        "One distinct content. Its other keys are the fields of the message, in seconds, metres and radians.",
        first=TIME,
        last=TIME,
        copies=typed("integer"),
        multiplicity=typed("integer", "That of its best copy"),
        sent_by=list_of(SATELLITE),
    ),
    "Message": typed("object", properties=dict.fromkeys(PARTS, list_of(named("Record")))),
}
_SCHEMAS["Subframe"]["properties"]["partial"] = object_of(
    "With `fill`, only in a missing page of which a part is predicted",
    words=list_of(typed("integer"), "The predicted bits, laid out as in `words`"),
    unknown=list_of(typed("integer"), "Likewise, with ones at the bits that are not predicted"),
)


def _science() -> Json:
    errors, form = (400, 500, 503), typed("string", enum=list(FORMATS), default="json")
    files: Json = {each.media_type: {} for each in FORMATS.values()} | as_json(named("Bits"))
    several = object_of(requests=list_of(named("Request")) | {"maxItems": MAX_REQUESTS}, fill=_FILL)
    return {
        "/bits": {
            "get": operation(
                "bits",
                "One satellite's bits",
                f"At most {MAX_BITS:,} bits. Bits that nobody delivered are listed as missing.",
                in_query(3, **_REQUEST, fill=_FILL, format=form),
                files,
                *errors,
            )
        },
        "/symbols": {
            "get": operation(
                "symbols",
                "The symbols that one satellite sent",
                f"At most {MAX_BITS:,} symbols. Signals with an LDPC code are refused.",
                in_query(3, **_REQUEST, fill=_FILL, format=form | {"enum": list(SYMBOL_FORMATS)}),
                {each.media_type: {} for each in SYMBOL_FORMATS.values()} | as_json(named("Symbols")),
                *errors,
            )
        },
        "/subframes": {
            "get": operation(
                "subframes",
                "One satellite's subframes or pages",
                f"At most {MAX_PAGES:,}.",
                in_query(3, **_REQUEST, fill=_FILL),
                as_json(named("Subframes")),
                *errors,
            ),
            "post": operation(
                "subframesOfList",
                "The subframes of a list of requests, in its order",
                f"At most {MAX_REQUESTS:,} requests and {MAX_PAGES:,} subframes. It changes nothing.",
                [],
                as_json(object_of(answers=list_of(named("Subframes")))),
                413,
                *errors,
            )
            | {"requestBody": {"required": True, "content": as_json(several | {"required": ["requests"]})}},
        },
        "/message": {
            "get": operation(
                "message",
                "The decoded messages",
                f"At most {MAX_MESSAGE_DAYS} days.",
                in_query(
                    2,
                    **_SPAN,
                    satellite=list_of(SATELLITE),
                    parts=list_of(typed("string", enum=list(PARTS))),
                    systems=list_of(typed("string")),
                ),
                as_json(named("Message")),
                *errors,
            )
        },
        "/live": {
            "get": operation(
                "live",
                "Subframes as they are voted, as server-sent events",
                "A `subframe` event holds a LiveSubframe, and comes again if its bits or quality change. A `skipped` "
                f"event counts those left out of a backlog of over {MAX_BURST:,}. A comment comes every {HEARTBEAT_S} "
                f"s of silence. At most {MAX_SUBSCRIBERS} subscribers; one that falls {MAX_BUFFER_BYTES >> 20} MiB "
                "behind is dropped.",
                in_query(
                    0,
                    signal=list_of(typed("string"), "Signals, or `all`; by default GPS-L1CA"),
                    satellite=list_of(SATELLITE, "By default all"),
                ),
                {"text/event-stream": {"schema": typed("string")}},
                400,
                503,
            )
        },
    }


def _service() -> Json:
    anything = typed("object")
    status = object_of(status=typed("string"), findings=list_of(anything), stations={}, pending_days={})
    limit = typed("integer", minimum=1, maximum=MAX_DAYS, default=10)
    day = object_of(
        date=typed("string"),
        revision=typed("integer"),
        folder=typed("string"),
        files=anything,
        complete=typed(["boolean", "null"]),
        revision_due=typed("boolean"),
        owing=list_of(object_of(station=typed("string"), reason=typed("string"))),
    )
    days = in_query(0, limit=limit, before=typed("string", format="date")), as_json(object_of(days=list_of(day)))
    alarm = object_of(
        **{name: typed("string") for name in ("id", "satellite", "blame")},
        kind=typed("string", f"One of {', '.join((*KINDS, RANGE_ERROR))}. More may be added."),
        **{name: typed("boolean") for name in ("confirmed", "ongoing", "provisional")},
        **dict.fromkeys(("stations", "contradicted_by"), list_of(typed("string"))),
        **{"start": TIME, "end": TIME, "evidence": anything},
    )
    state = object_of(
        **{name: typed("string") for name in ("satellite", "kind")},
        **dict.fromkeys(("signals", "stations"), list_of(typed("string"))),
        **{"start": TIME, "end": TIME, "confirmed": typed("boolean"), "health": {}, "healthy": {}},
    )
    date = typed("string", "By default the stations' present day and the one before", format="date")
    alarms = in_query(0, date=date), as_json(object_of(alarms=list_of(alarm), standing=list_of(state)))
    measured = object_of(
        satellite=SATELLITE,
        time=TIME,
        range_error_m=typed("number", "Measured minus broadcast range"),
        limit_m=typed(["number", "null"], "null if the message promises no accuracy"),
        healthy=typed("boolean"),
        stations=typed("integer"),
    )
    ranges = object_of(
        enabled=typed("boolean"),
        time=typed(["string", "null"], "The last epoch, in GPS time"),
        step_s=typed("integer", "Between the epochs that are taken"),
        thinned=typed("boolean", "Whether load has raised `step_s` above 1"),
        stations=typed("integer", "Those that send observations on two bands"),
        counts=typed("object", "Since the start: `used`, and what was left out by cause"),
        satellites=list_of(measured),
    )
    return {
        "/range-error": {"get": operation("rangeError", "Each satellite's range error now", "", [], as_json(ranges))},
        "/alarms": {"get": operation("alarms", "Alarms and standing states", "", *alarms, 400, 404, 500, 503)},
        "/status": {
            "get": operation(
                "status",
                "Health and the stations",
                "docs/monitoring.md lists the keys of a station.",
                [],
                as_json(status),
            )
        },
        "/today": {"get": operation("today", "Today's multiplicity by satellite", "", [], as_json(anything))},
        "/days": {"get": operation("days", "Published days, newest first", "", *days, 400, 503)},
        "/openapi.json": {"get": operation("openapi", "This description", "", [], as_json(anything))},
    }


def description() -> Json:
    text = (
        f"Navigation bits as ground stations voted on them. A request and its answer may take {HTTP_S} s, and "
        f"{MAX_WAITING} small and {MAX_WAITING} large requests may wait. Objects may gain keys."
    )
    return {
        "openapi": "3.1.0",
        "info": {"title": "navstream", "version": __version__, "description": text},
        "servers": [{"url": "../..", "description": "The daemon, wherever a proxy has mounted it"}],
        "paths": {f"/api/v1{path}": item for path, item in (_science() | _service() | console_openapi.paths()).items()},
        "components": {"schemas": _SCHEMAS},
    }
