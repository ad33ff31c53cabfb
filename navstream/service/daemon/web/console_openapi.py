"""The OpenAPI description of the console's routes."""

from navstream.health.sky import EXPECTED_DEG, HEARD_S, LETTERS
from navstream.service.daemon.states import STATES
from navstream.service.daemon.web.alarms_json import FLAG_FILTERS, LIMIT, MAX_LIMIT, TEXT_FILTERS
from navstream.service.daemon.web.schemas import (
    SATELLITE,
    TIME,
    Json,
    as_json,
    in_query,
    list_of,
    object_of,
    operation,
    typed,
)
from navstream.storage.station_files import FILE_STATES


def _maybe(kind: str, text: str = "") -> Json:
    return typed([kind, "null"], text)


def _or_null(schema: Json) -> Json:
    return schema | {"type": [schema["type"], "null"]}


_TEXT, _COUNT, _FLAG, _DATE = typed("string"), typed("integer"), typed("boolean"), typed("string", format="date")
_SYSTEM = typed("string", "Its letter, as in RINEX", enum=list(LETTERS))
_LEVEL = _maybe("number", "The mean C/N0 of the three strongest satellites")
_FINDING = dict.fromkeys(("level", "kind", "title", "message"), _TEXT)
_ALARM = object_of(
    "As in /alarms, and in plain words",
    **dict.fromkeys(("id", "kind", "satellite", "blame", "title", "text"), _TEXT),
    **{"start": TIME, "end": TIME, "stations": list_of(_TEXT), "confirmed": _FLAG, "ongoing": _FLAG},
)
_SIGHT = {
    "heard": typed("boolean", f"In the last {HEARD_S} s"),
    "expected": typed("boolean", f"Healthy, at least {EXPECTED_DEG}° high, and one that this receiver tracks"),
    **dict.fromkeys(("elevation_deg", "azimuth_deg", "cn0_dbhz"), _maybe("number")),
}
_STATION = {
    "name": _TEXT,
    "state": typed("string", enum=list(STATES)),
    "level": typed("string", enum=["ok", "warning", "muted"]),
    "kinds": list_of(_TEXT, "Of its findings"),
    "last_data": _maybe("string", "The time in its last good data, also from before a restart"),
    "data_age_s": _maybe("number"),
    "latency_s": _maybe("number", "By the host's clock; null in a replay"),
    "heard": _maybe("integer", "Satellites of all systems"),
    "expected": _maybe("integer", "Those, and the ones that it should hear and does not"),
    "systems": typed("string", "The letters of those that it hears"),
    "cn0_dbhz": _LEVEL,
    "backlog_bytes": _maybe("integer"),
    "pages": typed("integer", "Today's, of GPS L1 C/A"),
    "rejected": typed("integer", "Of those"),
    "version": _maybe("string", "Of its agent"),
}
_SATELLITE = {
    "satellite": SATELLITE,
    "system": _SYSTEM,
    "heard": _FLAG,
    **dict.fromkeys(("stations", "expected_stations", "ongoing_alarms"), _COUNT),
    "healthy": _maybe("boolean"),
    "range_error_m": _maybe("number"),
}


def _overview() -> Json:
    causes = list_of(object_of(message=_TEXT, stations=list_of(_TEXT)), "The three commonest messages")
    return object_of(
        status=typed(
            "string", "Unlike /healthz, it counts a link that has just ended, and no station that is starting"
        ),
        time=typed("string", "The host's clock, as GPS time"),
        data_time=_maybe("string", "Where most stations are"),
        institution=_TEXT,
        starting=_FLAG,
        recovering=_FLAG,
        pending_days=list_of(_DATE),
        disk_free_percent=typed("number"),
        today=object_of(date=_maybe("string"), subframes=_COUNT, confirmed=_COUNT),
        alarms=object_of(ongoing_confirmed=_COUNT, ongoing=_COUNT, total=_COUNT, first=list_of(_ALARM)),
        findings=list_of(
            object_of(**_FINDING, count=_COUNT, stations=list_of(_TEXT), causes=causes), "Grouped, the worst first"
        ),
        stations=list_of(object_of(**_STATION), "The worst first"),
        titles=typed("object", "By the kind of a finding"),
        systems=list_of(
            object_of(
                system=_SYSTEM,
                name=_TEXT,
                heard=list_of(SATELLITE),
                not_heard=list_of(SATELLITE, "Those that exist, and that no station hears now"),
                missing=list_of(SATELLITE, "Those of them that some station should hear"),
            )
        ),
    )


def _coverage() -> Json:
    row = object_of(
        satellite=SATELLITE,
        known=typed("boolean", "False if nothing tells of such a satellite; its lists are then empty"),
        percent=list_of(_COUNT, "For each bin that has begun, the share of its pages that have come"),
        stations=list_of(typed("number"), "Their mean multiplicity"),
    )
    about = {"date": _maybe("string"), "system": _SYSTEM, "name": _TEXT, "signal": _TEXT, "systems": list_of(_SYSTEM)}
    return object_of(**about, bin_s=_COUNT, elapsed_bins=_COUNT, satellites=list_of(row))


def _station() -> Json:
    quality = object_of(
        system=_SYSTEM,
        name=_TEXT,
        heard=_COUNT,
        **dict.fromkeys(("expected", "expected_heard"), _maybe("integer")),
        usual_heard=_maybe("number"),
        **dict.fromkeys(("cn0_dbhz", "usual_cn0_dbhz", "network_cn0_dbhz"), _LEVEL),
    )
    spell = object_of(start=TIME, end=_maybe("string"), kind=_TEXT, title=_TEXT, delivering=_FLAG, planned=_FLAG)
    spool = dict.fromkeys(("backlog_bytes", "spool_limit_bytes", "disk_free_percent"), _maybe("number"))
    return object_of(
        **_STATION,
        source=typed("string", enum=["agent", "receiver"]),
        delivers=_TEXT,
        connected=_FLAG,
        **dict.fromkeys(("receiver", "fault", "planned_outage"), _maybe("string")),
        position=_or_null(object_of(**dict.fromkeys(("latitude_deg", "longitude_deg", "height_m"), typed("number")))),
        findings=list_of(object_of(**_FINDING)),
        agent=_or_null(object_of(version=_maybe("string"), **spool)),
        quality=list_of(quality),
        sky=list_of(object_of(satellite=SATELLITE, **_SIGHT)),
        signals=list_of(object_of(signal=_TEXT, pages=_COUNT, rejected=typed("object", "By check")), "Today's"),
        timeline=object_of(since=TIME, until=TIME, outages=list_of(spell, "The oldest first")),
    )


def _files() -> Json:
    state, text = typed("string", enum=list(FILE_STATES)), _maybe("string")
    return object_of(
        station=_TEXT,
        date=_DATE,
        **dict.fromkeys(("previous", "next"), _maybe("string", "The nearest date with files")),
        counts=typed("object", "By state"),
        files=list_of(object_of(start=TIME, name=text, state=state, bytes=_maybe("integer"), note=text)),
    )


def _satellite() -> Json:
    return object_of(
        **_SATELLITE,
        name=typed("string", "Of its system"),
        known=_FLAG,
        last_page=_maybe("string"),
        heard_by=list_of(object_of(station=_TEXT, **_SIGHT)),
        pages=list_of(object_of(signal=_TEXT, start=TIME, hex=_TEXT, stations=_COUNT), "The latest of each signal"),
        message=_or_null(object_of("Its latest data set", type=_TEXT, toe=TIME, fields=typed("object"))),
        message_url=_maybe("string", "For all parts of its message, relative to the daemon's root"),
        range_error=_maybe("object", "As in /range-error"),
        alarms=list_of(_ALARM),
        standing=list_of(typed("object"), "As in /alarms, each with a `title`"),
    )


def paths() -> Json:
    station, satellite = (
        [{"name": n, "in": "path", "required": True, "schema": _TEXT}] for n in ("station", "satellite")
    )
    filters = in_query(
        0,
        **dict.fromkeys(TEXT_FILTERS, _TEXT),
        **dict.fromkeys(FLAG_FILTERS, _FLAG),
        date=_DATE,
        offset=typed("integer", minimum=0, default=0),
        limit=typed("integer", minimum=1, maximum=MAX_LIMIT, default=LIMIT),
    )
    alarms = object_of(total=_COUNT, ongoing_confirmed=_COUNT, kinds=typed("object", "Titles"), alarms=list_of(_ALARM))
    satellites = object_of(time=_maybe("string"), satellites=list_of(object_of(**_SATELLITE)))
    routes = {
        "/overview": ("overview", "The whole network at a glance", [], _overview()),
        "/coverage": ("coverage", "How complete today is", in_query(0, system=_SYSTEM | {"default": "G"}), _coverage()),
        "/stations/{station}": ("station", "A station's quality, sky and past", station, _station()),
        "/stations/{station}/files": (
            "files",
            "A station's files of a day",
            station + in_query(0, date=_DATE),
            _files(),
        ),
        "/satellites": ("satellites", "All satellites that are known", [], satellites),
        "/satellites/{satellite}": ("satellite", "A satellite's health, pages and alarms", satellite, _satellite()),
        "/alarm-list": ("alarmList", "Alarms in plain words, those that go on first", filters, alarms),
    }
    return {
        path: {"get": operation(name, summary, "", parameters, as_json(schema), 400, 404, 503)}
        for path, (name, summary, parameters, schema) in routes.items()
    }
