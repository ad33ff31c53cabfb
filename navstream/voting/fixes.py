"""The median position of each station on one day, in bounded memory.

The sample kept is the fixes with the smallest hashes. It is unbiased, and neither the order of arrival nor
repeats change it.
"""

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.geodesy import Position
from navstream.voting.batch import FIX

SAMPLE_SIZE = 512  # fixes for each station; the mask needs a position only to a kilometre


def _hashes(fixes: NDArray[np.void]) -> NDArray[np.uint64]:
    mixed = np.zeros(len(fixes), np.uint64)
    for column in (fixes["time_ms"], *fixes["xyz_m"].T):
        mixed = (mixed ^ column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return mixed


class FixSample:
    def __init__(self) -> None:
        self._kept = np.empty(0, FIX)
        self._new = bytearray()

    def add(self, fixes: NDArray[np.void]) -> None:
        self._new += fixes.tobytes()
        if len(self._new) > max(self._kept.nbytes, 1 << 20):
            self._thin()

    def withdraw(self, station: int) -> None:
        self._thin()
        self._kept = self._kept[self._kept["station"] != station]

    def dump(self) -> bytes:
        return self._kept.tobytes() + self._new

    def restore(self, data: bytes) -> None:
        self._new += data

    def medians(self) -> dict[int, Position]:
        self._thin()
        stations, starts = np.unique(self._kept["station"], return_index=True)
        groups = np.split(self._kept["xyz_m"], starts)[1:]
        return {
            int(station): Position.from_xyz(*np.median(xyz_m, axis=0).tolist())
            for station, xyz_m in zip(stations, groups, strict=True)
        }

    def _thin(self) -> None:
        if not self._new:
            return
        fixes = np.frombuffer(self._kept.tobytes() + self._new, FIX)
        self._new.clear()
        # Two plain sorts, take and compress are several times as fast as lexsort and indexing on records.
        order = np.argsort(_hashes(fixes))
        fixes = fixes.take(order[np.argsort(fixes["station"][order], kind="stable")])
        distinct, words = np.ones(len(fixes), bool), fixes.view(np.int64).reshape(-1, 3).T
        distinct[1:] = np.logical_or.reduce([column[1:] != column[:-1] for column in words])
        fixes = fixes.compress(distinct)
        rank = np.arange(len(fixes)) - np.searchsorted(fixes["station"], fixes["station"])
        self._kept = fixes.compress(rank < SAMPLE_SIZE)
