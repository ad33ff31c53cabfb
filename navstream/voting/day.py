"""One day's ballots, and the result of counting them.

The count runs twice. The first, without the mask, gives the orbits; the second, with it, is published.
Masking on arrival would make the result depend on which ephemerides had come by then.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from navstream.config.network import Rules
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import DAY_S
from navstream.gnss.signals import CHECKS, GPS_L1CA, Signal
from navstream.voting import sky
from navstream.voting._store import OUTCOMES, Store
from navstream.voting.batch import Batch
from navstream.voting.fixes import FixSample

MASK_OFF_DEG = -90.0


@dataclass(frozen=True)
class Track:
    """What the vote accepted for one satellite, in rising time."""

    prn: int
    ms_of_day: NDArray[np.int64]  # when each page starts
    words: NDArray[np.uint32]
    multiplicity: NDArray[np.int32]

    @property
    def second_of_day(self) -> NDArray[np.int64]:
        return self.ms_of_day // 1000


@dataclass(frozen=True)
class Result:
    day: int
    signal: Signal
    tracks: list[Track]
    ties: int
    min_elevation_deg: float
    deliveries: dict[str, dict[str, Any]]  # by station, as in summary.json
    positions: dict[str, dict[str, Any]]


class Day:
    def __init__(self, day: int) -> None:
        self.day = day
        self.signal = GPS_L1CA
        self.store = Store(day, self.signal)
        self._fixes = FixSample()

    def cast(self, batch: Batch) -> int:
        """Take what belongs to this day. Returns the number of new ballots."""
        if len(batch.fixes):
            self._fixes.add(batch.fixes[batch.fixes["time_ms"] // (DAY_S * 1000) == self.day])
        return self.store.cast(batch.pages)

    def withdraw(self, station: int) -> None:
        self.store.withdraw(station)
        self._fixes.withdraw(station)

    def track(self, signal: Signal, prn: int, begin_ms: int, end_ms: int) -> Track:
        """The unmasked vote on one satellite's pages that start in a part of the day."""
        span = (begin_ms + 5999, end_ms + 5999) if signal is self.signal else (0, 0)
        slot, satellite = np.divmod(self.store.cells(*span), self.signal.satellites)
        words, multiplicity, _ = self.store.tally(None, None, *span)
        rows = (satellite == prn - 1) & (multiplicity > 0)
        return Track(prn, slot[rows] * signal.period_ms, words[rows], multiplicity[rows])

    def count(self, names: Sequence[str], rules: Rules) -> Result:
        """`names` lists the stations by number. Configured positions outrank the receivers' own fixes."""
        signal, verdicts = self.signal, self.store.verdicts
        present = sorted(np.flatnonzero(verdicts.any(axis=1)).tolist(), key=names.__getitem__)
        medians, surveyed = self._fixes.medians(), rules.positions_on(self.day)
        masks_deg = {n: float(rules.masks_deg.get(names[n], rules.min_elevation_deg)) for n in present}
        places = {n: place for n in present if (place := surveyed.get(names[n]) or medians.get(n))}

        slot, satellite = np.divmod(self.store.cells(), signal.satellites)
        prn, second = satellite + 1, slot * signal.period_ms // 1000
        words, multiplicity, outcomes = self.store.tally()
        if any(mask > MASK_OFF_DEG for mask in masks_deg.values()):
            satellites_m = sky.positions_m(prn, self.day * DAY_S + second, words, multiplicity > 0)
            horizons = np.full((len(verdicts), 7), np.nan)
            for n, place in places.items():
                horizons[n] = (*place.xyz_m(), *place.up(), math.sin(math.radians(masks_deg[n])))
            words, multiplicity, outcomes = self.store.tally(satellites_m, horizons)

        tracks = []
        for number in np.unique(prn[multiplicity > 0]).tolist():
            rows = np.flatnonzero((prn == number) & (multiplicity > 0))
            tracks.append(Track(number, second[rows] * 1000, words[rows], multiplicity[rows]))
        return Result(
            self.day,
            signal,
            tracks,
            ties=int((multiplicity < 0).sum()),
            min_elevation_deg=float(rules.min_elevation_deg),
            deliveries={names[n]: _delivery(verdicts[n].tolist(), outcomes[n].tolist()) for n in present},
            positions={names[n]: _describe(place, names[n] in surveyed, masks_deg[n]) for n, place in places.items()},
        )


def _delivery(verdicts: list[int], outcomes: list[int]) -> dict[str, Any]:
    """Every page is counted once: as rejected, as a repeat, or by what became of its ballot."""
    outcome = dict(zip(OUTCOMES, outcomes, strict=True))
    ballots = {key: outcome[key] for key in ("accepted", "outvoted", "tied", "abstained")}
    return {
        "pages": sum(verdicts),
        "rejected": dict(zip(CHECKS, verdicts[1:], strict=True), elevation=outcome["masked"]),
        "repeats": verdicts[0] - sum(ballots.values()) - outcome["masked"],
        **ballots,
        "unmasked": {key: outcome[key] for key in ("no_position", "no_orbit")},
    }


def _describe(place: Position, surveyed: bool, mask_deg: float) -> dict[str, Any]:
    return {
        "latitude_deg": round(place.latitude_deg, 5),
        "longitude_deg": round(place.longitude_deg, 5),
        "height_m": round(place.height_m, 1),
        "from": "config" if surveyed else "fixes",
        "min_elevation_deg": mask_deg,
    }
