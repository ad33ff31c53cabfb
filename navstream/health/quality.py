"""The rules for a station that delivers, but poorly. docs/monitoring.md gives the reason for each limit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.config.common import Thresholds
from navstream.gnss.columns import Floats
from navstream.gnss.gpstime import DAY_S, HOUR_S
from navstream.gnss.lnav import SUBFRAME_S
from navstream.gnss.signals import SYSTEMS
from navstream.health import sky
from navstream.health.causes import span
from navstream.health.facts import NEVER, StationFacts
from navstream.health.sky import LETTERS, SATELLITES, SPANS, STRONGEST, Flags, SatellitePlaces, Tracked

FEW, LOST, WEAK, LATE = KINDS = "few_satellites", "system_lost", "weak_signal", "late"
MEMORY_S = DAY_S  # the time constant of what is usual
ACCEPT_S = 7 * DAY_S  # a change that has lasted so long becomes what is usual
LEARN_TIMES = 5  # a history counts once it is this many times `quality_after_s` long
HEAL_TIMES = 4  # a finding goes this much faster than it comes
FLOOR_DBHZ = 37
RECOVERY_DB = 1  # a weak signal must pass its limit by this; else one that wavers about the limit is never found
NETWORK_TIMES = 1.5  # of `weak_signal_db`; antennas differ more from each other than from day to day
MIN_NETWORK = 3
MIN_EXPECTED, MIN_USUAL, MIN_HAD = 4, 6, 3  # satellites of a system, for the rules that compare with these
REPLAY_S = HOUR_S

# What is usual for one station. `had_s` is by satellite: when it was last heard, by the host's clock.
USUAL = np.dtype(
    [
        *((name, "f8", len(LETTERS)) for name in ("heard", "heard_for_s", "level_dbhz", "level_for_s", "faulty_s")),
        ("had_s", "i8", len(SATELLITES)),
    ]
)
_IS_GPS = np.array([letter == "G" for letter in LETTERS])
_IS_GLOBAL = np.array([letter in "GERC" for letter in LETTERS])  # the others' few satellites may all be low


class Timing(NamedTuple):
    host_gps_s: float
    age_s: Floats  # since each station last delivered; infinite while its data is held back, and so is not measured
    latency_s: Floats  # from the end of its newest subframe or epoch until that was read, by the host's clock; or NaN

    @classmethod
    def of(cls, stations: Sequence[StationFacts], now_s: float, host_gps_s: float) -> "Timing":
        def latency_s(station: StationFacts) -> float:
            flow = station.flow
            if flow.latest_ms and station.delivered_s - flow.valid_s <= sky.HEARD_S:
                return host_gps_s - (now_s - flow.valid_s) - flow.latest_ms / 1000 - SUBFRAME_S
            if flow.observed_ms and station.delivered_s - flow.observed_s <= sky.HEARD_S:
                return host_gps_s - (now_s - flow.observed_s) - flow.observed_ms / 1000
            return np.nan

        def age_s(station: StationFacts) -> float:
            is_held = station.flow.latest_ms is None and station.flow.valid_s != NEVER
            return np.inf if is_held else now_s - station.delivered_s

        ages_s = [age_s(station) for station in stations]
        return cls(host_gps_s, np.array(ages_s), np.array([latency_s(station) for station in stations]))


@dataclass(frozen=True)
class Quality:
    """The stations at one moment. One that is not delivering hears nothing, and nothing is expected of it."""

    tracked: Tracked
    places: SatellitePlaces
    delivering: Flags
    elevation_deg: Floats
    expected: Flags
    had: Flags  # by satellite: some station has heard it lately
    latency_s: Floats
    level_dbhz: Floats  # this and the rest go by system, and are NaN where unknown
    usual_heard: Floats
    usual_dbhz: Floats
    network_dbhz: Floats
    problems: dict[str, list[tuple[str, str]]] = field(default_factory=dict)  # by station: kinds and messages


class QualityJudge:
    def __init__(self, names: Sequence[str] = (), usual: NDArray[np.void] | None = None) -> None:
        self.names, self.usual = names, np.zeros(len(names), USUAL) if usual is None else usual
        self._bad_s = np.zeros((len(names), len(KINDS)))
        self._texts: dict[tuple[int, int], str] = {}  # by station and kind, of the findings that stand

    def step(
        self,
        tracked: Tracked,
        horizons: Floats,
        places: SatellitePlaces,
        timing: Timing,
        step_s: float,
        limits: Thresholds,
    ) -> Quality:
        """`step_s` is how long ago the last step was."""
        self._renumber(tracked.names)
        now = self._measure(tracked, horizons, places, timing, limits)
        # A station that has just fallen silent stays as it was. One that names no satellite cannot be judged.
        judged = now.tracked.heard.any(axis=1) & (timing.age_s <= sky.HEARD_S / 2)
        rules = _Rules(now, limits, self._bad_s[:, KINDS.index(WEAK)] > 0)
        bad = rules.broken() & judged[:, None]
        change_s = np.where(bad, step_s, -HEAL_TIMES * step_s) * judged[:, None]
        self._bad_s = (self._bad_s + change_s).clip(0, limits.quality_after_s) * now.delivering[:, None]
        self._texts = {at: text for at, text in self._texts.items() if self._bad_s[at]}
        for n, kind in np.argwhere(bad).tolist():
            if (n, kind) in self._texts or self._bad_s[n, kind] >= limits.quality_after_s:
                self._texts[n, kind] = rules.text(n, KINDS[kind])
        for (n, kind), text in sorted(self._texts.items()):
            now.problems.setdefault(self.names[n], []).append((KINDS[kind], text))
        self._learn(now, rules.faulty(), np.where(judged[:, None], step_s, 0.0))
        return now

    def _renumber(self, names: Sequence[str]) -> None:
        if names != self.names:
            old = {name: n for n, name in enumerate(self.names)}
            new = {old[name]: n for n, name in enumerate(names) if name in old}
            usual, bad_s = np.zeros(len(names), USUAL), np.zeros((len(names), len(KINDS)))
            usual[list(new.values())], bad_s[list(new.values())] = self.usual[list(new)], self._bad_s[list(new)]
            self._texts = {(new[n], kind): text for (n, kind), text in self._texts.items() if n in new}
            self.names, self.usual, self._bad_s = names, usual, bad_s

    def _measure(
        self, tracked: Tracked, horizons: Floats, places: SatellitePlaces, timing: Timing, limits: Thresholds
    ) -> Quality:
        delivering, usual, host_gps_s = timing.age_s <= limits.stale_after_s, self.usual, timing.host_gps_s
        on = delivering[:, None]
        tracked = tracked._replace(heard=tracked.heard & on, cn0_dbhz=tracked.cn0_dbhz * on)
        usual["had_s"][tracked.heard] = host_gps_s
        had = usual["had_s"] > max(host_gps_s - ACCEPT_S, 0)
        # Every receiver tracks all of GPS, but many know only some satellites of the other systems.
        able = had.copy()
        able[:, SPANS["G"]] = had[:, SPANS["G"]].any(axis=1, keepdims=True)
        elevation_deg, level_dbhz = sky.elevations_deg(tracked, horizons, places), tracked.levels_dbhz()
        levels = (each[~np.isnan(each)] for each in level_dbhz.T)
        learn_s = max(LEARN_TIMES * limits.quality_after_s, 1)
        return Quality(
            tracked,
            places,
            delivering,
            elevation_deg,
            (elevation_deg >= sky.EXPECTED_DEG) & places.healthy & able & on,
            np.asarray(had.any(axis=0)),
            np.where(delivering, timing.latency_s, np.nan),
            level_dbhz,
            np.where(usual["heard_for_s"] >= min(learn_s, MEMORY_S), usual["heard"], np.nan),
            np.where(usual["level_for_s"] >= min(learn_s, MEMORY_S), usual["level_dbhz"], np.nan),
            np.array([np.median(each) if len(each) >= MIN_NETWORK else np.nan for each in levels]),
        )

    def _learn(self, now: Quality, faulty: Flags, step_s: Floats) -> None:
        """Running means, which stand still while a rule is broken."""
        usual = self.usual
        usual["faulty_s"] = np.where(faulty, usual["faulty_s"] + step_s, usual["faulty_s"] - step_s).clip(0)
        accepted = usual["faulty_s"] >= ACCEPT_S
        for name in ("heard_for_s", "level_for_s", "faulty_s"):
            usual[name][accepted] = 0
        heard = sky.by_system(now.tracked.heard)
        for mean, length, value in (("heard", "heard_for_s", heard), ("level_dbhz", "level_for_s", now.level_dbhz)):
            taken_s = np.where(faulty | np.isnan(value), 0, step_s)
            usual[length] = np.minimum(usual[length] + taken_s, MEMORY_S)
            usual[mean] += np.nan_to_num(value - usual[mean]) * taken_s / np.maximum(usual[length], 1e-9)


def typical_latency_s(latency_s: Floats) -> float:
    """The lower median, so that of two stations the prompt one counts."""
    known = np.sort(latency_s[~np.isnan(latency_s)])
    return float(known[(len(known) - 1) // 2]) if len(known) else 0.0


class _Rules:
    """What is wrong at this moment. A comparison with NaN is false, so the unknown breaks no rule."""

    def __init__(self, now: Quality, limits: Thresholds, was_weak: Flags) -> None:
        self._now, level, drop_db = now, now.level_dbhz - RECOVERY_DB * was_weak[:, None], limits.weak_signal_db
        heard = self._heard = sky.by_system(now.tracked.heard)
        self._expected, self._found = sky.by_system(now.expected), sky.by_system(now.expected & now.tracked.heard)
        self._too_few = heard.sum(axis=1) < limits.min_satellites
        self._lost = (heard == 0) & (now.usual_heard >= MIN_HAD) & (limits.min_satellites > 0)
        counts = ~self._lost & (limits.min_satellites > 0)
        self._below_expected = counts & (self._expected >= MIN_EXPECTED) & (2 * self._found < self._expected)
        self._below_usual = counts & (now.usual_heard >= MIN_USUAL) & (3 * heard < now.usual_heard)
        telling = _IS_GLOBAL & (_IS_GPS | (sky.by_system(now.tracked.cn0_dbhz > 0) >= STRONGEST)) & (drop_db > 0)
        # The floor is for the whole antenna: a small one is often 10 dB weaker on GLONASS alone.
        floor_dbhz = np.where((level >= FLOOR_DBHZ).any(axis=1, keepdims=True, where=_IS_GLOBAL), 0, FLOOR_DBHZ)
        references = now.usual_dbhz - drop_db, now.network_dbhz - NETWORK_TIMES * drop_db, floor_dbhz
        self._weak = telling & np.any([level < each for each in references], axis=0)
        # By the host's clock and against the others, so that neither a wrong clock nor one wild station is enough.
        self._behind_s = shown_latency_s(now) - max(typical_latency_s(now.latency_s), 0)
        self._late = (self._behind_s > limits.latency_s) & (limits.latency_s > 0)

    def broken(self) -> Flags:
        """By station, then in the order of KINDS."""
        few = self._too_few | (self._below_expected | self._below_usual).any(axis=1)
        return np.column_stack([few, self._lost.any(axis=1), self._weak.any(axis=1), self._late])

    def faulty(self) -> Flags:
        """By station and system."""
        return np.asarray(self._too_few[:, None] | self._lost | self._below_expected | self._below_usual | self._weak)

    def text(self, n: int, kind: str) -> str:
        return " ".join({FEW: self._few, LOST: self._losses, WEAK: self._weakness, LATE: self._lateness}[kind](n))

    def _few(self, n: int) -> Iterator[str]:
        if self._too_few[n]:
            heard = self._heard[n].sum()
            yield f"It hears only {heard} satellite{'' if heard == 1 else 's'}."
        for at, name in _systems(self._below_expected[n]):
            high = f"{name} satellites above {sky.EXPECTED_DEG}°"
            yield f"It hears {self._found[n, at]} of the {self._expected[n, at]} {high}."
        for at, name in _systems(self._below_usual[n] & ~self._below_expected[n]):
            yield f"Of {name} it hears {self._heard[n, at]}, and usually {self._now.usual_heard[n, at]:.0f}."
        yield "Check the antenna, its view of the sky, and the receiver's settings."

    def _losses(self, n: int) -> Iterator[str]:
        for at, name in _systems(self._lost[n]):
            yield f"It hears no {name} satellite, and usually {self._now.usual_heard[n, at]:.0f}."
        yield "Check which signals the receiver tracks and puts out, and look for interference."

    def _weakness(self, n: int) -> Iterator[str]:
        now = self._now
        for at, name in _systems(self._weak[n]):
            known = {"usually": now.usual_dbhz[n, at], "in the network": now.network_dbhz[at]}
            others = ", ".join(f"{where} {dbhz:.0f}" for where, dbhz in known.items() if not np.isnan(dbhz))
            level = f"{now.level_dbhz[n, at]:.0f} dB-Hz ({others or 'a good antenna gives 45 or more'})"
            yield f"Its strongest {name} satellites have {level}."
        yield "Check the antenna, its cable and its power, and look for interference."

    def _lateness(self, n: int) -> Iterator[str]:
        yield f"Its data comes {span(self._behind_s[n])} later than that of the others."
        yield "Check the bandwidth of its link, and of the receiver's port."


def _systems(flags: Flags) -> list[tuple[int, str]]:
    return [(at, SYSTEMS[LETTERS[at]].name) for at in np.flatnonzero(flags).tolist()]


def shown_latency_s(now: Quality) -> Floats:
    """In a replay, or with a host's clock far off, the figures mean nothing."""
    return now.latency_s if abs(typical_latency_s(now.latency_s)) < REPLAY_S else np.full_like(now.latency_s, np.nan)


def rounded(values: Floats, digits: int = 1) -> Any:
    """As plain numbers or lists, with None for NaN."""
    return np.where(np.isnan(values), np.array(None), np.round(np.asarray(values, float), digits)).tolist()
