"""Which satellites each station hears, and which it should. Arrays go by station, then by satellite or by system."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.gnss import look
from navstream.gnss.columns import Floats
from navstream.gnss.datasets import Heard
from navstream.gnss.ephemerides import ALMANAC, Ephemerides
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import DAY_S, HOUR_S
from navstream.gnss.signals import SYSTEMS, Signal

Flags = NDArray[np.bool_]

HEARD_S = 60  # three pages of the slowest signal
EXPECTED_DEG = 20  # above any usual mask, and most trees and roofs
SETS_S, ALMANACS_S = 4 * HOUR_S, 14 * DAY_S  # for how long each is kept
STRONGEST = 3

LETTERS = tuple(sorted(SYSTEMS, key=lambda letter: "GERC".find(letter) % 5))  # the global systems come first
_COUNTS = [SYSTEMS[letter].signals[0].satellites for letter in LETTERS]
SPANS = {letter: slice(end - n, end) for letter, n, end in zip(LETTERS, _COUNTS, accumulate(_COUNTS), strict=True)}
SATELLITES = tuple(f"{letter}{prn:02d}" for letter, n in zip(LETTERS, _COUNTS, strict=True) for prn in range(1, n + 1))


def by_system(flags: Flags) -> NDArray[np.int64]:
    return np.add.reduceat(flags, [span.start for span in SPANS.values()], axis=-1, dtype=np.int64)


class Tracked(NamedTuple):
    """What the stations delivered in the last minute of their own time."""

    names: Sequence[str]
    time_s: NDArray[np.int64]  # GPS time; 0 if a station has told none
    heard: Flags
    cn0_dbhz: NDArray[np.float32]  # of each system's first signal, or 0
    last_s: NDArray[np.int64]  # by satellite: when any station last heard it, or 0

    @property
    def heard_by_any(self) -> Flags:
        return np.asarray(self.heard.any(axis=0))

    def levels_dbhz(self) -> Floats:
        """By system, the mean of the strongest satellites, or NaN. It changes little as satellites rise and set."""
        best = np.stack([np.sort(self.cn0_dbhz[:, span])[:, -STRONGEST:] for span in SPANS.values()], axis=1)
        count = (best > 0).sum(axis=2)
        return np.asarray(best.sum(axis=2, dtype=float) / np.where(count, count, np.nan))


@dataclass(frozen=True)
class KnownOrbits:
    sets: Ephemerides = field(default_factory=Ephemerides)
    almanacs: Ephemerides = field(default_factory=Ephemerides)  # of the healthy satellites
    listed: Ephemerides = field(default_factory=Ephemerides)  # the almanacs of all
    relayed: Ephemerides = field(default_factory=Ephemerides)  # by RTCM, for satellites that no pages describe

    def updated(self, sets: Ephemerides, pages: Mapping[Signal, Mapping[int, Heard]], time_s: int) -> "KnownOrbits":
        almanacs, listed = Ephemerides(), Ephemerides()
        for signal, heard in pages.items():
            if signal.system not in {system for system, _ in listed.parts}:
                listed |= Ephemerides.from_almanacs(signal, heard).trusted()
                almanacs |= Ephemerides.from_almanacs(signal, heard, flagged=False).trusted()
        return KnownOrbits(
            _near(self.sets | sets, "last_s", time_s, SETS_S).distinct(),
            _near(_without(self.almanacs, listed) | almanacs, "toe_s", time_s, ALMANACS_S),
            _near(_without(self.listed, listed) | listed, "toe_s", time_s, ALMANACS_S),
        )

    def at(self, time_s: int) -> "SatellitePlaces":
        places, table = SatellitePlaces.unknown()._replace(time_s=time_s), self.sets | self.almanacs
        for letter, span in SPANS.items():
            prns = np.arange(1, span.stop - span.start + 1)
            has_set, has_almanac, is_listed, is_relayed = (
                np.isin(prns, list(each.prns(letter))) for each in (self.sets, self.almanacs, self.listed, self.relayed)
            )
            places.xyz_m[span] = table.position_m(letter, prns, time_s)
            places.known[span] = has_set | is_listed
            places.healthy[span] = np.where(has_set, self.sets.is_healthy(letter, prns, time_s), has_almanac)
            if len(rest := prns[is_relayed & ~has_set]):
                at = span.start + rest - 1
                places.xyz_m[at], places.known[at] = self.relayed.position_m(letter, rest, time_s), True
                places.healthy[at] = self.relayed.is_healthy(letter, rest, time_s)
        return places


def _near(table: Ephemerides, column: str, time_s: int, span_s: int) -> Ephemerides:
    return table.where({key: np.abs(sets[column] - time_s) <= span_s for key, sets in table.parts.items()})


def _without(almanacs: Ephemerides, newer: Ephemerides) -> Ephemerides:
    parts = almanacs.parts.items()
    return almanacs.where({(s, ALMANAC): ~np.isin(sets["prn"], list(newer.prns(s))) for (s, _), sets in parts})


class SatellitePlaces(NamedTuple):
    time_s: int
    xyz_m: Floats  # NaN without an orbit
    known: Flags  # a message describes it
    healthy: Flags

    @classmethod
    def unknown(cls) -> "SatellitePlaces":
        count = len(SATELLITES)
        return cls(0, np.full((count, 3), np.nan), np.zeros(count, bool), np.zeros(count, bool))


def horizons(names: Sequence[str], positions: Mapping[str, Position]) -> Floats:
    return look.horizons({n: positions[name] for n, name in enumerate(names) if name in positions}, len(names))


def elevations_deg(tracked: Tracked, horizons: Floats, places: SatellitePlaces) -> Floats:
    """NaN without a position or an orbit, and for a station that is at another time than the network."""
    elevations = np.full(tracked.heard.shape, np.nan)
    placed = ~np.isnan(places.xyz_m[:, 0])
    elevations[:, placed] = look.elevation_deg(horizons[:, None], places.xyz_m[placed])
    elevations[np.abs(tracked.time_s - places.time_s) > 5 * HEARD_S] = np.nan
    return elevations
