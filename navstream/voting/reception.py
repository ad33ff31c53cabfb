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


class _Levels:
    """C/N0 in one quarter hour. Only a station and satellite that met have a row; the others share the blank first."""

    def __init__(self) -> None:
        self.row_of = np.zeros(0, np.int32)  # by station, then satellite
        self.rows = np.zeros((1, SLOTS), np.uint8)
        self.used = 1

    def add(self, new: Table) -> None:
        pairs = new["station"].astype(np.intp) * _SATELLITES + new["prn"] - 1
        self._widen(int(new["station"].max(initial=0)) + 1)
        if not (rows := self.row_of[pairs]).all():
            first = np.flatnonzero(np.bincount(pairs[rows == 0]))
            self.row_of[first] = self.used + np.arange(len(first))
            self.used += len(first)
            if self.used > len(self.rows):
                self.rows = np.concatenate([self.rows, np.zeros((len(first) + self.used // 8, SLOTS), np.uint8)])
            rows = self.row_of[pairs]
        slot = new["time_ms"] // (SUBFRAME_S * 1000)
        slot -= slot[:1] // SLOTS * SLOTS  # all are of one quarter, and NumPy's remainder is slow
        np.maximum.at(self.rows.reshape(-1), rows * np.intp(SLOTS) + slot, new["quarter_dbhz"])

    def _widen(self, stations: int) -> None:
        if (more := stations * _SATELLITES - len(self.row_of)) > 0:
            self.row_of = np.concatenate([self.row_of, np.zeros(more, np.int32)])

    def grid(self, stations: int) -> NDArray[np.uint8]:
        self._widen(stations)
        return self.rows.take(self.row_of, axis=0).reshape(-1, _SATELLITES, SLOTS)


class Reception:
    def __init__(self, day: int) -> None:
        self._start_ms = day * DAY_S * 1000
        self._failed = [bytearray() for _ in range(QUARTERS)]
        self._thinned = [0] * QUARTERS  # their sizes when they were last rid of repeats
        self._strengths = [_Levels() for _ in range(QUARTERS)]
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
        if not (ours := strengths["signal"] == GPS_L1CA.number).all():
            strengths = strengths.compress(ours)
        for quarter, rows in self._by_quarter(strengths["time_ms"]):
            self._strengths[quarter].add(strengths[rows])

    def _by_quarter(self, times_ms: NDArray[np.int64]) -> list[tuple[int, slice | NDArray[np.bool_]]]:
        if not len(times_ms):
            return []
        quarter = (times_ms - self._start_ms) // (QUARTER_S * 1000)
        if (quarter[1:] >= quarter[:-1]).all():  # as from one file: slices cost a tenth of what masks do
            span = range(max(int(quarter[0]), 0), min(int(quarter[-1]) + 1, QUARTERS))
            edges = np.searchsorted(quarter, [*span, span.stop]).tolist()
            runs = [(number, slice(*edges[n : n + 2])) for n, number in enumerate(span) if edges[n] < edges[n + 1]]
            self.versions[[number for number, _ in runs]] += 1
            return list(runs)
        numbers = np.flatnonzero(np.bincount(quarter[(quarter >= 0) & (quarter < QUARTERS)]))
        self.versions[numbers] += 1
        return [(number, quarter == number) for number in numbers.tolist()]

    def withdraw(self, station: int) -> None:
        self.versions += 1
        for quarter in range(QUARTERS):
            pages = self.failed(quarter)
            self._failed[quarter] = bytearray(pages[pages["station"] != station].tobytes())
            self._thinned[quarter] = len(self._failed[quarter])
            levels = self._strengths[quarter]
            levels.rows[levels.row_of[station * _SATELLITES : (station + 1) * _SATELLITES]] = 0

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
        return self._strengths[quarter].grid(stations)

    def dump(self, quarter: int) -> bytes:
        levels = self._strengths[quarter]
        head = np.array([self.versions[quarter], len(levels.row_of), levels.used], np.int64)
        return b"".join([head.data, levels.row_of.data, levels.rows[: levels.used].data, self._failed[quarter]])

    def restore(self, quarter: int, data: bytes) -> None:
        self.versions[quarter], pairs, used = np.frombuffer(data, np.int64, 3).tolist()
        levels, at = self._strengths[quarter], 24 + 4 * pairs
        levels.row_of, levels.used = np.frombuffer(data, np.int32, pairs, 24).copy(), used
        levels.rows = np.frombuffer(data, np.uint8, used * SLOTS, at).reshape(-1, SLOTS).copy()
        self._failed[quarter] = bytearray(data[at + used * SLOTS :])
