"""The console's answers about the network and its stations."""

import functools
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from navstream.config.common import ReceiverConfig
from navstream.gnss import gpstime, look
from navstream.gnss.gpstime import DAY_S, QUARTER_S
from navstream.gnss.signals import CHECKS, SYSTEMS
from navstream.health import sky
from navstream.health.facts import NEVER
from navstream.health.findings import LEVELS, MUTED, Finding, overall
from navstream.health.outages import MAX_SPELLS, Spell, StationPast
from navstream.health.quality import Quality, rounded, shown_latency_s
from navstream.health.sky import LETTERS, SATELLITES
from navstream.health.titles import title
from navstream.service.daemon import states
from navstream.service.daemon.states import DELIVERING, DISCONNECTED, SILENT, STARTING, StationState
from navstream.service.daemon.web import alarms_json, satellites_json
from navstream.service.daemon.web.schemas import Json
from navstream.service.daemon.web.snapshot import Snapshot
from navstream.storage.station_files import FILE_STATES, StationFiles

FIRST_ALARMS, CAUSES = 5, 3
_LETTERS_OF = ["".join(x for n, x in enumerate(LETTERS) if mask >> n & 1) for mask in range(1 << len(LETTERS))]
_UNMEASURED = {"latency_s": None, "heard": None, "expected": None, "systems": "", "cn0_dbhz": None}


@functools.lru_cache(256)  # most stations are at one time
def _iso(gps_s: float | None) -> str | None:
    return None if gps_s is None else gpstime.iso(int(gps_s))


def overview(now: Snapshot) -> Json:
    stations, today, alarms = states.states(now), now.view.overview, alarms_json.ordered(now.recent_alarms)
    ranked = sorted(stations.values(), key=lambda station: (_rank(station), station.facts.name))
    found = states.of_centre(now, stations) + [finding for station in ranked for finding in station.findings]
    measured = _measured(now.review.quality, slice(None)) if now.review.quality else {}
    return {
        "status": overall(found),
        "time": _iso(now.host_gps_s),
        "data_time": _iso(now.review.time_s),
        "institution": now.config.rules.credit.institution,
        "starting": any(station.state == STARTING for station in ranked),
        "recovering": now.view.recovering,
        "pending_days": [gpstime.iso_date(day) for day in sorted(now.view.pending_days)],
        "disk_free_percent": round(now.centre.disk_free_percent, 1),
        "today": {
            "date": gpstime.iso_date(today.day) if today else None,
            "subframes": today.subframes if today else 0,
            "confirmed": today.confirmed if today else 0,
        },
        "alarms": {
            "ongoing_confirmed": alarms_json.count_urgent(alarms),
            "ongoing": sum(alarm["ongoing"] for alarm in alarms),
            "total": len(alarms),
            "first": [alarms_json.worded(alarm) for alarm in alarms[:FIRST_ALARMS]],
        },
        "findings": _grouped(found, {f.kind for s in ranked if _rank(s) == 0 for f in s.findings[:1]}),
        "stations": [_row(now, station, measured) for station in ranked],
        "titles": {kind: title(kind) for kind in sorted({finding.kind for finding in found})},
        "systems": satellites_json.by_system(now),
    }


def _level(station: StationState) -> str:
    return station.findings[0].level if station.findings else "ok"


def _rank(station: StationState) -> int:
    if station.state in (DISCONNECTED, SILENT):
        return 0
    return 1 if _level(station) == "warning" else 3 if station.state == DELIVERING else 2


def _grouped(found: Iterable[Finding], stops: set[str]) -> list[Json]:
    groups: dict[tuple[str, str, bool], list[Finding]] = {}
    for finding in found:
        groups.setdefault((finding.level, finding.kind, finding.station is None), []).append(finding)
    order = sorted(groups, key=lambda key: (-(MUTED, *LEVELS).index(key[0]), key[1] not in stops))
    return [_group(groups[key]) for key in order]


def _group(found: list[Finding]) -> Json:
    by_text: dict[str, list[str]] = {}
    for finding in found:
        by_text.setdefault(finding.message, []).extend(filter(None, [finding.station]))
    texts = sorted(by_text, key=lambda text: -len(by_text[text]))[:CAUSES]
    return _finding(found[0]) | {
        "message": texts[0],
        "count": len(found),
        "stations": [finding.station for finding in found if finding.station],
        "causes": [{"message": text, "stations": by_text[text]} for text in texts],
    }


def _finding(finding: Finding) -> Json:
    return {"level": finding.level, "kind": finding.kind, "title": title(finding.kind), "message": finding.message}


def _measured(quality: Quality, own: slice) -> dict[str, Json]:
    heard, levels = quality.tracked.heard[own], quality.level_dbhz[own]
    counts, placed = heard.sum(axis=1), ~np.isnan(quality.elevation_deg[own]).all(axis=1)
    columns = (
        rounded(shown_latency_s(quality)[own]),
        [count or None for count in counts.tolist()],
        np.where(placed & (counts > 0), (heard | quality.expected[own]).sum(axis=1), np.array(None)).tolist(),
        [_LETTERS_OF[mask] for mask in ((sky.by_system(heard) > 0) @ (1 << np.arange(len(LETTERS)))).tolist()],
        rounded(levels[np.arange(len(levels)), np.isnan(levels).argmin(axis=1)]),  # of GPS, or else the next system
    )
    rows = (dict(zip(_UNMEASURED, values, strict=True)) for values in zip(*columns, strict=True))
    return dict(zip(quality.tracked.names[own], rows, strict=True))


def _past(now: Snapshot, name: str) -> StationPast:
    return now.review.pasts.get(name) or StationPast(int(now.host_gps_s))


def _row(now: Snapshot, station: StationState, measured: Mapping[str, Json]) -> Json:
    facts, today = station.facts, now.view.overview
    past, age_s = _past(now, facts.name), now.data_age_s(facts)
    if facts.delivered_s == NEVER and past.arrived_s is not None:  # from before a restart
        age_s = max(round(now.host_gps_s - past.arrived_s), 0)
    latest_ms = facts.flow.latest_ms if facts.duty == "subframes" else None
    return {
        "name": facts.name,
        "state": station.state,
        "level": _level(station),
        "kinds": [finding.kind for finding in station.findings],
        "last_data": _iso(latest_ms // 1000 if latest_ms else past.data_s or past.arrived_s),
        "data_age_s": age_s,
        **(measured.get(facts.name, _UNMEASURED) if station.state == DELIVERING else _UNMEASURED),
        "backlog_bytes": None if facts.link_fault else facts.status.backlog_bytes,
        "pages": today.pages.get(facts.name, 0) if today else 0,
        "rejected": sum(today.rejected.get(facts.name, {}).values()) if today else 0,
        "version": facts.agent_version or past.version or None,
    }


def station(now: Snapshot, name: str, files: StationFiles) -> Json:
    facts = next(each for each in now.stations if each.name == name)
    own = states.state(now, facts, [finding for finding in now.findings if finding.station == name])
    quality, n, status = now.review.quality, now.review.rows.get(name), facts.status
    row = _row(now, own, _measured(quality, slice(n, n + 1)) if quality and n is not None else {})
    is_bare = isinstance(now.config.stations[name].source, ReceiverConfig)
    told = {
        key: None if facts.link_fault else getattr(status, key)
        for key in ("backlog_bytes", "spool_limit_bytes", "disk_free_percent")
    }
    place = now.review.positions.get(name) or now.config.rules.positions.get(name)
    return row | {
        "source": "receiver" if is_bare else "agent",
        "delivers": facts.duty,
        "receiver": facts.flow.receiver or None,
        "connected": not now.faults[name],
        "fault": now.faults[name] or None,
        "planned_outage": facts.outage,
        "position": place and {key: round(value, 5) for key, value in place._asdict().items()},
        "findings": [_finding(finding) for finding in own.findings],
        "agent": None if is_bare else {"version": row["version"], **told},
        "quality": _systems(quality, n) if quality and n is not None else [],
        "sky": _sky(now, quality, n) if quality and n is not None else [],
        "signals": _signals(now, name),
        "timeline": _timeline(now, name, files),
    }


def _systems(quality: Quality, n: int) -> list[Json]:
    heard, expected = quality.tracked.heard[n], quality.expected[n]
    placed = sky.by_system(~np.isnan(quality.elevation_deg[n])) > 0
    columns = {
        "heard": sky.by_system(heard).tolist(),
        "expected": np.where(placed, sky.by_system(expected), np.array(None)).tolist(),
        "expected_heard": np.where(placed, sky.by_system(expected & heard), np.array(None)).tolist(),
        "usual_heard": rounded(quality.usual_heard[n]),
        "cn0_dbhz": rounded(quality.level_dbhz[n]),
        "usual_cn0_dbhz": rounded(quality.usual_dbhz[n]),
        "network_cn0_dbhz": rounded(quality.network_dbhz),
    }
    rows = [
        {"system": letter, "name": SYSTEMS[letter].name} | {key: values[at] for key, values in columns.items()}
        for at, letter in enumerate(LETTERS)
    ]
    return [row for row in rows if row["heard"] or row["expected"] or row["usual_heard"] or row["cn0_dbhz"]]


def _sky(now: Snapshot, quality: Quality, n: int) -> list[Json]:
    shown, place = quality.tracked.heard[n] | quality.expected[n], now.review.positions.get(quality.tracked.names[n])
    azimuth_deg = look.azimuth_deg(place, quality.places.xyz_m) if place else np.full(len(shown), np.nan)
    return [
        {"satellite": SATELLITES[at], **satellites_json.sight(quality, n, at, azimuth_deg[at])}
        for at in np.flatnonzero(shown).tolist()
    ]


def _signals(now: Snapshot, name: str) -> list[Json]:
    if (today := now.view.overview) is None or name not in today.names:
        return []
    n = today.names.index(name)
    own = {signal: verdicts[n].tolist() for signal, verdicts in today.verdicts.items() if n < len(verdicts)}
    return [
        {
            "signal": signal,
            "pages": sum(counts),
            "rejected": {c: k for c, k in zip(CHECKS, counts[1:], strict=True) if k},
        }
        for signal, counts in own.items()
        if any(counts)
    ]


def _timeline(now: Snapshot, name: str, files: StationFiles) -> Json:
    past = _past(now, name)
    gaps = [Spell(raw.start_s, raw.start_s + QUARTER_S, "gap") for raw in files.gaps()[-MAX_SPELLS:]]
    outages = [
        {
            "start": _iso(spell.start_s),
            "end": _iso(spell.end_s),
            "kind": spell.kind,
            "title": title(spell.kind),
            "delivering": spell.delivering,
            "planned": spell.planned,
        }
        for spell in sorted([*past.spells, *gaps], key=lambda spell: spell.start_s)
    ]
    return {"since": _iso(past.since_s), "until": _iso(now.host_gps_s), "outages": outages}


def files(now: Snapshot, name: str, day: int | None, stored: StationFiles) -> Json:
    past, present_s = _past(now, name), now.review.time_s or int(now.host_gps_s)
    latest_s = past.data_s or past.arrived_s  # files of a format that is not decoded go by the host's clock
    day = (latest_s or present_s) // DAY_S if day is None else day
    rows, (before, after) = stored.of_day(day, max(present_s, latest_s or 0)), stored.neighbours(day)
    return {
        "station": name,
        "date": gpstime.iso_date(day),
        "previous": None if before is None else gpstime.iso_date(before),
        "next": None if after is None else gpstime.iso_date(after),
        "counts": dict.fromkeys(FILE_STATES, 0) | Counter(row.state for row in rows),
        "files": [
            {
                "start": _iso(row.start_s),
                "name": row.name and str(row.name),
                "state": row.state,
                "bytes": row.size,
                "note": row.note,
            }
            for row in rows
        ],
    }
