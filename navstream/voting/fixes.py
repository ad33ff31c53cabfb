"""The median position of each station on one day, in bounded memory.

The sample kept is the fixes with the smallest hashes. It is unbiased, and neither the order of arrival nor
repeats change it.
"""

import numpy as np
from numpy.typing import NDArray

from navstream.decoding.batch import FIX
from navstream.gnss.geodesy import Position

SAMPLE_SIZE = 512  # fixes for each station; the mask needs a position only to a kilometre


def _hashes(fixes: NDArray[np.void]) -> NDArray[np.uint64]:
    mixed = np.zeros(len(fixes), np.uint64)
    for column in (fixes["time_ms"], *fixes["xyz_m"].T):
        mixed = (mixed ^ column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def _sample(fixes: NDArray[np.void]) -> NDArray[np.void]:
    """Of one station."""
    hashes = _hashes(fixes)
    rising = np.sort(hashes)  # several times as fast as an argsort, which is left for the few that stay
    highest = rising[np.r_[True, rising[1:] != rising[:-1]]][:SAMPLE_SIZE][-1]
    low = np.flatnonzero(hashes <= highest)
    return fixes.take(low[np.unique(hashes[low], return_index=True)[1]])


class FixSample:
    def __init__(self) -> None:
        self._kept: dict[int, bytes] = {}  # by station
        self._new = bytearray()
        self._medians: dict[int, Position] = {}  # of the samples that have not changed since

    def add(self, fixes: NDArray[np.void]) -> None:
        self._new += fixes.tobytes()
        if len(self._new) > max(len(self._kept) * SAMPLE_SIZE * FIX.itemsize // 4, 1 << 20):
            self._thin()

    def withdraw(self, station: int) -> None:
        self._thin()
        self._kept.pop(station, None)
        self._medians.pop(station, None)

    def dump(self) -> bytes:
        return b"".join([*self._kept.values(), self._new])

    def restore(self, data: bytes) -> None:
        self._new += data

    def medians(self) -> dict[int, Position]:
        self._thin()
        for station in self._kept.keys() - self._medians.keys():
            xyz_m = np.frombuffer(self._kept[station], FIX)["xyz_m"]
            self._medians[station] = Position.from_xyz(*np.median(xyz_m, axis=0).tolist())
        return dict(sorted(self._medians.items()))

    def _thin(self) -> None:
        if not self._new:
            return
        fixes = np.frombuffer(bytes(self._new), FIX)
        self._new.clear()
        fixes = fixes.take(np.argsort(fixes["station"], kind="stable"))
        for group in np.split(fixes, np.flatnonzero(np.diff(fixes["station"])) + 1):
            station = int(group["station"][0])
            kept = self._kept.get(station, b"")
            self._kept[station] = _sample(np.frombuffer(kept + group.tobytes(), FIX)).tobytes()
            if self._kept[station] != kept:
                self._medians.pop(station, None)
