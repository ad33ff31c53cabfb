"""A day that is still going on, at a glance. It is provisional: the elevation mask is not applied."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.gpstime import DAY_S, QUARTER_S
from navstream.gnss.signals import CHECKS, GPS_L1CA, SIGNALS
from navstream.voting._store import Store
from navstream.voting._tally import OUTCOMES, count_bins, tally
from navstream.voting.day import Day

BIN_S = 300
QUARTERS, BINS_PER_QUARTER = DAY_S // QUARTER_S, QUARTER_S // BIN_S


@dataclass(frozen=True)
class DayOverview:
    day: int
    satellites: list[str]
    multiplicity: list[list[float]]  # by satellite and bin: the mean over all slots so far, empty ones too
    subframes: int
    confirmed: int  # by two or more stations
    pages: dict[str, int]
    rejected: dict[str, dict[str, int]]
    outvoted: dict[str, tuple[int, int]]  # in the last quarter hour: ballots outvoted, and all ballots
    names: list[str]  # of the stations, by number
    verdicts: dict[str, NDArray[np.int64]]  # by signal: its pages by station and verdict


class OverviewCounter:
    """Counts again only the quarter hours that have changed."""

    def __init__(self, day: Day) -> None:
        self.day = day
        self._sums = np.zeros((3, QUARTERS, BINS_PER_QUARTER, GPS_L1CA.satellites))
        self._versions = np.zeros(QUARTERS, np.int64)

    def recount(self, names: list[str], now_ms: int) -> DayOverview:
        """`now_ms` is the start of the subframe that most stations delivered last."""
        store, signal = self.day.store, GPS_L1CA
        versions = store.versions
        for quarter in np.flatnonzero(versions != self._versions).tolist():
            self._sums[:, quarter] = count_quarter(store, quarter)
        self._versions = versions
        end_ms = now_ms - store.start_ms + signal.period_ms
        elapsed_ms = end_ms - np.arange(DAY_S // BIN_S) * BIN_S * 1000
        slots = np.where(elapsed_ms > 0, np.minimum(elapsed_ms, BIN_S * 1000), BIN_S * 1000) / signal.period_ms
        means = self._sums[0].reshape(-1, signal.satellites).T / slots

        outcomes = tally(store, begin_ms=end_ms - QUARTER_S * 1000, end_ms=end_ms)[2]
        verdicts = dict(zip(names, store.verdicts.tolist(), strict=False))
        recent = zip(outcomes[:, OUTCOMES.index("outvoted")].tolist(), outcomes.sum(axis=1).tolist(), strict=True)
        subframes, confirmed = self._sums[1:].sum(axis=(1, 2, 3)).astype(int).tolist()
        return DayOverview(
            self.day.day,
            [signal.satellite(prn) for prn in range(1, signal.satellites + 1)],
            np.round(means, 2).tolist(),
            subframes,
            confirmed,
            {name: sum(counts) for name, counts in verdicts.items()},
            {name: dict(zip(CHECKS, counts[1:], strict=True)) for name, counts in verdicts.items()},
            dict(zip(names, recent, strict=False)),
            names,
            {s.name: its.verdicts.copy() for s in SIGNALS if (its := self.day.store_of(s)) and its.verdicts.any()},
        )


def count_quarter(store: Store, quarter: int) -> NDArray[np.int64]:
    return count_bins(store, 1000 * QUARTER_S * quarter, 1000 * BIN_S, BINS_PER_QUARTER)
