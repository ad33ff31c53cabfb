"""The stations as the console and the timeline show them.

Health waits `stale_after_s` before it calls a station down, and calls it down until its first data. Here a link that
ends shows at once, and a station that has had no time yet is only starting.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from navstream.health import causes, quality
from navstream.health.facts import NEVER, StationFacts
from navstream.health.findings import MUTED, Finding
from navstream.health.outages import LINK_DOWN, Spell, StationPast
from navstream.service.daemon.web.snapshot import Snapshot

DELIVERING, DISCONNECTED, SILENT, STARTING, PLANNED = STATES = (
    "delivering",
    "disconnected",
    "silent",
    "starting",
    "planned",
)
_STOPS = {LINK_DOWN, "data_held", "receiver_silent", "no_frames", "no_pages", "no_valid_pages", "no_observations"}


class StationState(NamedTuple):
    facts: StationFacts
    state: str
    findings: list[Finding]  # if it is not delivering, the first says why


def states(now: Snapshot) -> dict[str, StationState]:
    found: dict[str | None, list[Finding]] = {}
    for finding in now.findings:
        found.setdefault(finding.station, []).append(finding)
    return {facts.name: state(now, facts, found.get(facts.name, [])) for facts in now.stations}


def state(now: Snapshot, facts: StationFacts, findings: list[Finding]) -> StationState:
    limits, fault = now.config.thresholds, now.faults[facts.name]
    condition = causes.condition(facts, limits, now.now_s)
    if condition == DELIVERING and not fault:
        return StationState(facts, DELIVERING, findings)
    stops, rest = [f for f in findings if f.kind in _STOPS], [f for f in findings if f.kind not in _STOPS]
    level, past = "warning" if facts.outage is None else MUTED, now.review.pasts.get(facts.name)
    if condition == STARTING:
        if not (fault and past and past.is_cut_off):
            return StationState(facts, STARTING, rest)
        text = "The link was down before the daemon's restart, and still is. Check that its agent runs, or start it."
        stops = [Finding(level, LINK_DOWN, facts.name, text)]
    elif not stops and facts.link_fault:
        stops = [Finding(level, LINK_DOWN, facts.name, causes.link_down(facts, limits, now.now_s))]
    elif not stops and fault:
        text = f"Its source is not connected ({fault}). Nothing is recorded meanwhile."
        stops = [Finding(level, "receiver_silent", facts.name, text)]
    return StationState(facts, PLANNED if facts.outage is not None else DISCONNECTED if fault else SILENT, stops + rest)


def of_centre(now: Snapshot, stations: Mapping[str, StationState]) -> list[Finding]:
    starting = any(each.state == STARTING for each in stations.values())
    return [f for f in now.findings if f.station not in stations and not (starting and f.kind == "no_data")]


def pasts(now: Snapshot) -> dict[str, StationPast]:
    """Brought up to this moment. Stations that have left the config are forgotten."""
    review, host_s, result = now.review, int(now.host_gps_s), {}
    times_s = review.quality.tracked.time_s.tolist() if review.quality else []
    for name, station in states(now).items():
        facts, past = station.facts, review.pasts.get(name) or StationPast(host_s)
        data_s, arrived_s = past.data_s, past.arrived_s
        if facts.delivered_s != NEVER:
            arrived_s = int(now.host_gps_s - (now.now_s - facts.delivered_s))
            if facts.duty == "subframes" and facts.flow.latest_ms:
                data_s = facts.flow.latest_ms // 1000
            elif name in review.rows:
                data_s = times_s[review.rows[name]] or data_s
        past = StationPast(past.since_s, data_s, arrived_s, facts.agent_version or past.version, past.spells)
        stopped_s = arrived_s or int(now.host_gps_s - (now.now_s - facts.started_s))
        stopped_s = max(stopped_s, past.since_s)
        # Until its first data, a station passes through several states that are no faults.
        young = now.now_s - facts.started_s < min(causes.FIRST_PAGE_S, now.config.thresholds.stale_after_s)
        if station.state == STARTING or (young and facts.delivered_s == NEVER and not past.is_cut_off):
            result[name] = past.noting([Spell(stopped_s, None, STARTING)], host_s)
        else:
            result[name] = past.noting([*_spells(station, stopped_s, host_s)], host_s)
    return result


def _spells(station: StationState, stopped_s: int, now_s: int) -> Iterator[Spell]:
    planned = station.facts.outage is not None
    for finding in station.findings:
        if finding.kind in _STOPS:
            yield Spell(stopped_s, None, finding.kind, False, planned)
        elif finding.kind in (*quality.KINDS, "outvoted") and station.state == DELIVERING:
            yield Spell(now_s, None, finding.kind, True, planned)
