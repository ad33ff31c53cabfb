"""What the stations received of GPS L1 C/A on one day besides ballots: pages that failed, and C/N0.

Alarms need both. Like the store, this is the same in any order of arrival and with any repeats, and has a bound:
one failed page and one C/N0 for each station, satellite and slot.
"""

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.gpstime import DAY_S, QUARTER_S
from navstream.gnss.lnav import SUBFRAME_S
from navstream.gnss.signals import GPS_L1CA
from navstream.voting.batch import LNAV_PAGE, Batch, Table

QUARTERS = DAY_S // QUARTER_S
SLOTS = QUARTER_S // SUBFRAME_S  # in a quarter hour
_SATELLITES = GPS_L1CA.satellites


class Reception:
    def __init__(self, day: int) -> None:
        self._start_ms = day * DAY_S * 1000
        self._failed = [bytearray() for _ in range(QUARTERS)]
        self._thinned = [0] * QUARTERS  # their sizes when they were last rid of repeats
        self._strengths = [np.zeros((0, _SATELLITES, SLOTS), np.uint8)] * QUARTERS
        self.versions = np.zeros(QUARTERS, np.int64)

    def add(self, batch: Batch) -> None:
        pages, strengths = batch.pages, batch.strengths
        if pages["verdict"].any():
            known = (pages["placed"] > 0) & (pages["prn"] >= 1) & (pages["prn"] <= _SATELLITES)
            pages = pages[known & (pages["verdict"] > 0)]
            for quarter, rows in self._by_quarter(pages["start_ms"]):
                self._failed[quarter] += pages[rows].tobytes()
                if len(self._failed[quarter]) > 2 * self._thinned[quarter] + (1 << 16):
                    self.failed(quarter)
        for quarter, rows in self._by_quarter(strengths["time_ms"]):
            new = strengths[rows & (strengths["signal"] == GPS_L1CA.number)]
            grid = self._strengths[quarter] = self.strengths(quarter, int(new["station"].max(initial=0)) // 8 * 8 + 8)
            slot = new["time_ms"] // (SUBFRAME_S * 1000) % SLOTS
            np.maximum.at(grid, (new["station"], new["prn"] - 1, slot), new["quarter_dbhz"])

    def _by_quarter(self, times_ms: NDArray[np.int64]) -> list[tuple[int, NDArray[np.bool_]]]:
        if not len(times_ms):
            return []
        quarter = (times_ms - self._start_ms) // (QUARTER_S * 1000)
        numbers = np.flatnonzero(np.bincount(quarter[(quarter >= 0) & (quarter < QUARTERS)]))
        self.versions[numbers] += 1
        return [(number, quarter == number) for number in numbers.tolist()]

    def withdraw(self, station: int) -> None:
        self.versions += 1
        for quarter in range(QUARTERS):
            pages = self.failed(quarter)
            self._failed[quarter] = bytearray(pages[pages["station"] != station].tobytes())
            self._thinned[quarter] = len(self._failed[quarter])
            self._strengths[quarter][station : station + 1] = 0

    def failed(self, quarter: int) -> Table:
        pages = np.frombuffer(bytes(self._failed[quarter]), LNAV_PAGE)
        if pages.nbytes != self._thinned[quarter]:
            # The head, up to the PRN, names the slot; of rivals in it, that with the lowest bytes stays.
            rows = np.sort(pages.view(f"V{pages.itemsize}")).view(np.uint8).reshape(-1, pages.itemsize)
            first = np.ones(len(rows), bool)
            first[1:] = (rows[1:, :13] != rows[:-1, :13]).any(axis=1)
            pages = rows[first].view(LNAV_PAGE).ravel()
            self._failed[quarter], self._thinned[quarter] = bytearray(pages.tobytes()), pages.nbytes
        return pages

    def strengths(self, quarter: int, stations: int) -> NDArray[np.uint8]:
        """C/N0 times 4, or 0, by station (at least so many), satellite and slot."""
        grid = self._strengths[quarter]
        return grid if len(grid) >= stations else np.pad(grid, ((0, stations - len(grid)), (0, 0), (0, 0)))
