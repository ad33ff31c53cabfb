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
        fixes = np.concatenate([self._kept, np.frombuffer(bytes(self._new), FIX)])
        self._new.clear()
        fixes = fixes[np.lexsort((_hashes(fixes), fixes["station"]))]
        distinct = np.ones(len(fixes), bool)
        distinct[1:] = fixes[1:] != fixes[:-1]
        fixes = fixes[distinct]
        rank = np.arange(len(fixes)) - np.searchsorted(fixes["station"], fixes["station"])
        self._kept = fixes[rank < SAMPLE_SIZE]
