"""How much of each satellite's message a day holds so far, in bins of five minutes, for one signal of each system."""

import weakref
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.gpstime import DAY_MS
from navstream.gnss.signals import SYSTEMS, Signal, for_satellite
from navstream.voting.day import Day
from navstream.voting.overview import BIN_S, BINS_PER_QUARTER, QUARTERS, count_quarter


class Completeness(NamedTuple):
    """By satellite, then by the bins that have begun."""

    day: int
    signal: Signal
    share: NDArray[np.float64]  # of the pages that were due
    stations: NDArray[np.float64]  # the mean multiplicity of those that came


class CompletenessCounter:
    """Counts again only the quarter hours that have changed. It does not keep its day in memory."""

    def __init__(self, day: Day) -> None:
        self.day = weakref.ref(day)
        self._sums: dict[Signal, NDArray[np.float64]] = {}  # ballots, and pages; by bin and satellite
        self._versions: dict[Signal, NDArray[np.int64]] = {}

    def recount(self, day: Day, end_ms: int, most: int) -> dict[str, Completeness] | None:
        """By system, up to this GPS time. None if `most` quarter hours were not enough; the next call goes on."""
        shown = {letter: signal for letter in SYSTEMS if (signal := _shown(day, letter))}
        for signal in dict.fromkeys(each for first in shown.values() for each in _senders(first)):
            sums = self._sums.setdefault(signal, np.zeros((2, QUARTERS, BINS_PER_QUARTER, signal.satellites)))
            counted = self._versions.setdefault(signal, np.zeros(QUARTERS, np.int64))
            if (store := day.store_of(signal)) is not None:
                changed = np.flatnonzero((versions := store.versions) != counted)
                for quarter in changed[:most].tolist():
                    sums[:, quarter], counted[quarter] = count_quarter(store, quarter)[:2], versions[quarter]
                if (most := most - max(len(changed) - 2, 0)) <= 0:  # the present ones change all the time
                    return None
        elapsed_ms = min(end_ms - day.day * DAY_MS, DAY_MS)
        due_ms = np.minimum(elapsed_ms - np.arange(0, elapsed_ms, 1000 * BIN_S), 1000 * BIN_S)
        return {letter: self._picture(day.day, signal, due_ms) for letter, signal in shown.items()}

    def _picture(self, day: int, signal: Signal, due_ms: NDArray[np.int64]) -> Completeness:
        senders = _senders(signal)
        sums = np.stack([self._sums[each][..., n].reshape(2, -1) for n, each in enumerate(senders)], axis=1)
        ballots, pages = sums[..., : len(due_ms)]
        due = np.maximum(due_ms // np.array([[each.period_ms] for each in senders]), 1)
        return Completeness(day, signal, np.minimum(pages / due, 1), ballots / np.maximum(pages, 1))


def _senders(signal: Signal) -> list[Signal]:
    return [for_satellite(signal, prn) for prn in range(1, signal.satellites + 1)]


def _shown(day: Day, system: str) -> Signal | None:
    """The first signal with ballots."""
    stores = ((signal, day.store_of(signal)) for signal in SYSTEMS[system].signals)
    return next((for_satellite(signal, 6) for signal, store in stores if store and store.versions.any()), None)
