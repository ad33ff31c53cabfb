"""From conditions that hold slot by slot to alarms, each with a start, an end and someone to blame."""

import copy
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from navstream.alarms.window import CORE, FRAME, SATELLITES, Condition, Evidence, Pairs
from navstream.gnss import gpstime
from navstream.gnss.lnav import SUBFRAME_S
from navstream.gnss.signals import GPS_L1CA

KINDS = (
    *("untrackable", "power-drop", "parity", "iod-mismatch", "constant-bits", "default-data", "preamble"),
    *("cross-correlation", "health-change", "alert-flag"),
)
FRINGE_SLOTS = 10  # by which receivers may differ in losing a signal and finding it again
OUTAGES = ("untrackable", "parity", "constant-bits", "default-data", "preamble")
REMEMBERED = ("untrackable", "power-drop", "health-change")  # kinds that rest on what came before
RETURN_S = 3600  # within which a health change counts as following a signal's return

Alarm = dict[str, Any]  # as documented in docs/alarms.md


def _reach(kind: str) -> int:
    """In slots. Some conditions can show only once a frame, and a new data set hides a mismatch for another."""
    return 2 * FRAME if kind == "iod-mismatch" else FRAME


@dataclass
class Stretch:
    kind: str
    satellite: int
    culprit: int | None  # the station that others contradict
    episode: int | None
    begin: int  # slots of the day
    end: int
    stations: set[int]
    against: set[int]
    shared: bool  # in some slot, two or more saw it and none contradicted
    evidence: Evidence

    def touches(self, other: "Stretch") -> bool:
        return max(self.begin - other.end, other.begin - self.end) < _reach(self.kind)

    def absorb(self, other: "Stretch") -> None:
        self.evidence = self.evidence if self.begin <= other.begin else other.evidence
        self.begin, self.end = min(self.begin, other.begin), max(self.end, other.end)
        self.stations, self.against = self.stations | other.stations, self.against | other.against
        self.shared |= other.shared


def stretches(condition: Condition, names: Sequence[str]) -> Iterator[Stretch]:
    pairs, window = condition.pairs, condition.pairs.window
    first_slot, hits = window.first_slot, condition.seen[:, CORE].any(axis=1)
    for satellite in np.unique(pairs.satellite[hits]).tolist():
        everyone = np.zeros((SATELLITES, window.stations), bool)
        everyone[satellite] = True
        against, its = condition.contradicts(Pairs(window, everyone)), np.flatnonzero(pairs.satellite == satellite)
        seen = np.zeros_like(against)
        seen[pairs.station[its]] = condition.seen[its]
        shared = (condition.seen if condition.firm is None else condition.firm)[its].sum(axis=0) >= 2
        against = against & ~seen
        disputed = against.sum(axis=0) > 0
        episodes = np.zeros(len(disputed), np.int64) if condition.episode is None else condition.episode[satellite]
        views: list[tuple[int | None, NDArray[np.bool_]]] = [(None, (seen.sum(axis=0) > 0) & ~disputed)]
        views += [(n, seen[n] & disputed) for n in np.flatnonzero((seen & disputed).any(axis=1)).tolist()]
        for culprit, flags in views:
            slots = CORE.start + np.flatnonzero(flags[CORE])
            cuts = np.flatnonzero((np.diff(slots) > FRAME) | (np.diff(episodes[slots]) != 0)) + 1
            for run in np.split(slots, cuts) if len(slots) else ():
                first = int(run[0])
                witnesses = [culprit] if culprit is not None else np.flatnonzero(seen[:, first]).tolist()
                witness = min(witnesses, key=names.__getitem__)
                yield Stretch(
                    condition.kind,
                    satellite,
                    culprit,
                    None if condition.episode is None else int(episodes[first]),
                    first_slot + first,
                    first_slot + int(run[-1]) + 1,
                    {culprit} if culprit is not None else set(np.flatnonzero(seen[:, run].any(axis=1)).tolist()),
                    set(np.flatnonzero(against[:, run].any(axis=1)).tolist()),
                    culprit is None and bool(shared[run].any()),
                    {"station": names[witness], **condition.describe(its[pairs.station[its] == witness][0], first)},
                )


def join(parts: Iterable[Stretch], day: int, names: Sequence[str]) -> list[Alarm]:
    """`parts` come quarter by quarter."""
    by_subject: dict[tuple[str, int], list[Stretch]] = defaultdict(list)
    latest: dict[object, Stretch] = {}
    for part in parts:
        key = part.kind, part.satellite, part.culprit, part.episode
        if key in latest and (part.episode is not None or part.touches(latest[key])):
            latest[key].absorb(part)
        else:
            latest[key] = copy.copy(part)
            by_subject[part.kind, part.satellite].append(latest[key])

    return _in_order(_describe(stretch, day, names) for found in by_subject.values() for stretch in _settle(found))


def _in_order(alarms: Iterable[Alarm]) -> list[Alarm]:
    """The first health change after an outage also says how long users went on without it."""
    ordered, returned = sorted(alarms, key=lambda alarm: (alarm["start"], alarm["id"])), {}
    for alarm in (alarm for alarm in ordered if alarm["blame"] != "station"):
        if alarm["kind"] in OUTAGES:
            returned[alarm["satellite"]] = alarm["end"]
        since = returned.pop(alarm["satellite"], None) if alarm["kind"] == "health-change" else None
        if since and 0 <= (seconds := _seconds(since, alarm["start"])) < RETURN_S:
            alarm["evidence"] |= {"signal_returned": since, "seconds_after_return": seconds + SUBFRAME_S}
    return ordered


def join_days(days: Iterable[list[Alarm]]) -> list[Alarm]:
    """An alarm that runs up to a midnight goes on in its like on the other side."""
    joined: list[Alarm] = []
    latest: dict[object, Alarm] = {}
    for alarm in sorted(itertools.chain(*days), key=lambda alarm: (alarm["start"], alarm["id"])):
        health = alarm["evidence"].get("health")
        key = alarm["kind"], alarm["satellite"], alarm["stations"][0] if alarm["blame"] == "station" else None
        before = latest.get(key)
        if (
            before is None
            or before["end"] > alarm["start"][:10] + "T00:00:00"
            or before["evidence"].get("health") != health
            or (not health and _seconds(before["end"], alarm["start"]) >= _reach(alarm["kind"]) * SUBFRAME_S)
        ):
            joined.append(alarm)
            latest[key] = alarm
            continue
        before["end"] = alarm["end"]
        for name in ("stations", "contradicted_by"):
            before[name] = sorted({*before[name], *alarm[name]})
        if alarm["confirmed"]:
            before["confirmed"], before["blame"] = True, alarm["blame"]
    return _in_order(joined)


def as_of(alarms: list[Alarm], edge: str) -> list[Alarm]:
    """Marked as `ongoing` if they reach past the edge. A satellite is unhealthy until it says otherwise."""
    changes = {a["satellite"]: a for a in alarms if a["kind"] == "health-change" and a["confirmed"]}
    unhealthy = {alarm["id"] for alarm in changes.values() if alarm["evidence"]["health"]}
    return [{**a, "ongoing": a["end"] > edge or a["id"] in unhealthy, "provisional": True} for a in alarms]


def with_carried(published: list[Alarm], live: list[Alarm]) -> list[Alarm]:
    """A published day knows nothing of the day before, so it disproves nothing which rests on that."""

    def is_published(alarm: Alarm) -> bool:
        same = (a for a in published if (a["kind"], a["satellite"]) == (alarm["kind"], alarm["satellite"]))
        return any(other["start"] < alarm["end"] and alarm["start"] < other["end"] for other in same)

    carried = [a for a in live if a["confirmed"] and a["kind"] in REMEMBERED and not is_published(a)]
    return [*published, *({**alarm, "ongoing": False, "provisional": False} for alarm in carried)]


def _seconds(earlier: str, later: str) -> int:
    return int((datetime.fromisoformat(later) - datetime.fromisoformat(earlier)).total_seconds())


def _settle(found: list[Stretch]) -> list[Stretch]:
    """Of one kind and satellite. A lone witness's stretch joins that for which it is blamed, and fringes go."""
    if all(stretch.culprit is None for stretch in found):
        return found
    confirmed = [stretch for stretch in found if stretch.shared]
    by_station: dict[int | None, list[Stretch]] = defaultdict(list)
    for stretch in sorted(found, key=lambda stretch: stretch.begin):
        lone = len(stretch.stations) == 1 and stretch.episode is None
        its = by_station[min(stretch.stations) if lone else None]
        if lone and its and stretch.touches(its[-1]):
            its[-1].absorb(stretch)
            its[-1].culprit = min(stretch.stations)
        else:
            its.append(stretch)

    def is_fringe(stretch: Stretch) -> bool:
        short = stretch.culprit is not None and stretch.end - stretch.begin <= FRINGE_SLOTS
        return short and any(stretch.culprit in other.stations and stretch.touches(other) for other in confirmed)

    return list(itertools.filterfalse(is_fringe, itertools.chain(*by_station.values())))


def _iso(day: int, slot: int) -> str:
    return gpstime.iso(day * gpstime.DAY_S + slot * SUBFRAME_S)


def _describe(stretch: Stretch, day: int, names: Sequence[str]) -> Alarm:
    satellite, start = GPS_L1CA.satellite(stretch.satellite + 1), _iso(day, stretch.begin)
    culprit = [] if stretch.culprit is None else [names[stretch.culprit]]
    return {
        "id": "/".join([start, satellite, stretch.kind, *culprit]),
        "kind": stretch.kind,
        "satellite": satellite,
        "start": start,
        "end": _iso(day, stretch.end),
        "stations": sorted(names[n] for n in stretch.stations),
        "confirmed": stretch.shared,
        "blame": "station" if culprit else "satellite" if stretch.shared else "unknown",
        "contradicted_by": sorted(names[n] for n in stretch.against),
        "evidence": dict(stretch.evidence),
    }
