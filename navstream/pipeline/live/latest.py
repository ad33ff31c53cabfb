"""When each station last gave a good page of each satellite, and its last C/N0."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from navstream.decoding.batch import Batch, Table
from navstream.gnss.signals import CHECKS, SIGNALS, SYSTEMS
from navstream.health.facts import Flow
from navstream.health.sky import HEARD_S, SATELLITES, SPANS, Tracked

_BEFORE_FIRST = np.array([SPANS[signal.system].start - 1 for signal in SIGNALS])
_SATELLITES = np.array([signal.satellites for signal in SIGNALS])
# Signals differ in power, so one of each system stands for it. Some satellites send another in its place.
_COMPARED = np.array([s == SYSTEMS[s.system].signals[0] or s.name in ("BDS-B1I-D2", "QZS-L1CB") for s in SIGNALS])
_GOOD = np.array([True, *(check == "no_parity" for check in CHECKS)])  # by verdict
_HEARD_MS = 1000 * HEARD_S


class LatestSignals:
    def __init__(self) -> None:
        """Row 0 is of no station, and the station with the number n has row n + 1."""
        self._page_ms, self._strength_ms = np.zeros((2, 1, len(SATELLITES)), np.int64)
        self._quarter_dbhz: NDArray[np.uint8] = np.zeros((1, len(SATELLITES)), np.uint8)
        self._since_ms = np.zeros(1, np.int64)  # anything older is a backlog, and must not hide the present
        self._newest_ms, self._moved_s = np.zeros(1, np.int64), np.zeros(1)

    def add(self, batch: Batch) -> None:
        if len(pages := batch.pages):
            rows, cells = self._cells(pages, pages["start_ms"], _GOOD[pages["verdict"]])
            self._page_ms.put(cells, pages["start_ms"][rows])
        if len(strengths := batch.strengths):
            rows, cells = self._cells(strengths, strengths["time_ms"], _COMPARED[strengths["signal"]])
            self._strength_ms.put(cells, strengths["time_ms"][rows])
            self._quarter_dbhz.put(cells, strengths["quarter_dbhz"][rows])

    def _cells(
        self, table: Table, time_ms: NDArray[np.int64], wanted: NDArray[np.bool_]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        row, prn, signal = table["station"] + 1, table["prn"], table["signal"]
        self._widen(int(row.max()) + 1)
        rows = np.flatnonzero(wanted & (time_ms >= self._since_ms[row]) & (prn >= 1) & (prn <= _SATELLITES[signal]))
        return rows, (row * len(SATELLITES) + _BEFORE_FIRST[signal] + prn)[rows]

    def _widen(self, rows: int) -> None:
        if (more := rows - len(self._since_ms)) > 0:
            more += rows // 8
            self._since_ms, self._newest_ms = (np.pad(each, (0, more)) for each in (self._since_ms, self._newest_ms))
            self._moved_s = np.pad(self._moved_s, (0, more))
            below = (0, more), (0, 0)
            self._page_ms, self._strength_ms = np.pad(self._page_ms, below), np.pad(self._strength_ms, below)
            self._quarter_dbhz = np.pad(self._quarter_dbhz, below)

    def tracked(
        self, names: Sequence[str], numbers: Mapping[str, int], flows: Mapping[str, Flow], now_s: float
    ) -> Tracked:
        """A station without pages, as one that sends RTCM, hears the satellites of which it gives a C/N0."""
        self._widen(len(numbers) + 1)
        rows = np.array([numbers.get(name, -1) + 1 for name in names], np.intp)
        told_ms = np.array([_told_ms(flows.get(name)) for name in names], np.int64)
        time_ms = np.where(told_ms > 0, told_ms, self._newest_rows_ms(rows, told_ms == 0, now_s))
        self._since_ms[rows] = time_ms - _HEARD_MS
        page_ms, strength_ms = self._page_ms[rows], self._strength_ms[rows]
        paged, measured = ((ms > 0) & (np.abs(ms - time_ms[:, None]) <= _HEARD_MS) for ms in (page_ms, strength_ms))
        return Tracked(
            names,
            time_ms // 1000,
            np.where(paged.any(axis=1, keepdims=True), paged, measured),
            np.asarray(self._quarter_dbhz[rows] * measured / np.float32(4), np.float32),
            page_ms.max(axis=0, where=page_ms <= time_ms[:, None] + _HEARD_MS, initial=0) // 1000,
        )

    def _newest_rows_ms(self, rows: NDArray[np.intp], needed: NDArray[np.bool_], now_s: float) -> NDArray[np.int64]:
        """For stations without GPS subframes. A time that stands still is dropped, lest a wild one hide the rest."""
        own = rows[needed]
        newest_ms = np.maximum(self._page_ms[own], self._strength_ms[own]).max(axis=1)
        self._moved_s[own[newest_ms != self._newest_ms[own]]] = now_s
        self._newest_ms[own] = newest_ms
        stuck = own[now_s - self._moved_s[own] > HEARD_S]
        self._page_ms[stuck] = self._strength_ms[stuck] = self._newest_ms[stuck] = 0
        return self._newest_ms[rows]


def _told_ms(flow: Flow | None) -> int:
    """The time of its GPS subframes, unless other data has gone on without them."""
    if flow is None or max(flow.others_s, flow.observed_s) - flow.valid_s > HEARD_S / 2:
        return 0
    return flow.latest_ms or 0
