"""Measures the range errors of the stations' present, epoch by epoch. It does no I/O and reads no clock."""

import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from navstream.config.network import Rules
from navstream.gnss import gpstime
from navstream.gnss.columns import Columns, Floats, join, take
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import HOUR_S
from navstream.pipeline.ranges import relayed, rows
from navstream.pipeline.ranges.tracker import AlarmTracker
from navstream.pipeline.ranges.voted import Voted, Wanted
from navstream.ranging import links, sites
from navstream.ranging.estimator import RangeErrors, RangeEstimator
from navstream.receivers.measurements import ROW
from navstream.receivers.observations import SECOND_NS

WAIT_S = 2  # for the stations that are behind the middle one
NEAR_S = 60  # observations further from the middle station's time are a backlog, or wrongly dated
HEARD_S = 40  # a station that is silent for longer is not waited for
MESSAGES_S, POSITIONS_S = 6, 60  # how often the vote is asked
REPEATS_S = 150  # in which every message comes twice
SETS_S = 4 * HOUR_S
RELAYED_MESSAGES = 20_000  # that one station is the first to give within SETS_S
SAMPLE_S, SAMPLES = 120, 60  # of the epochs from which positions are refined
REFINE_S = 600
CHECKS, CHECK_S = 4, 60  # of witnesses' positions: how many in a turn, and how often each


class RangeMonitor:
    def __init__(self) -> None:
        self.tracker = AlarmTracker()
        self.satellites: dict[int, dict[str, Any]] = {}  # the latest of each
        self.time_s: int | None = None  # of the last epoch that was judged
        self._estimator, self._counts = RangeEstimator(1), Counter[str]()
        self._numbers: dict[str, int] = {}
        self._latest: dict[str, tuple[int, float]] = {}  # by voter: its last epoch, and when that came
        self._waiting: list[Columns] = []
        self._present_s = 0
        self._table, self._systems = Ephemerides(), set[str]()
        self._voted, self._relayed, self.relayed_sets = Ephemerides(), relayed.Relayed(RELAYED_MESSAGES), Ephemerides()
        self._asked_s, self._placed = 0, (0, 0)  # the epoch; and the epoch and the number of stations
        self._sites: Floats = sites.from_positions({}, 0)
        self._refined: set[int] = set()
        self._samples: deque[Columns] = deque(maxlen=SAMPLES)
        self._due_s: dict[int, int] = {}  # by station: the epoch from which it is refined again
        self._checked_s: dict[int, int] = {}

    @property
    def counts(self) -> Counter[str]:
        return self._counts + self._estimator.counts + Counter(ephemerides=self._relayed.dropped)

    @property
    def stations(self) -> int:
        return len(self._latest)

    def add(self, arrived: Mapping[str, bytearray], rules: Rules, now_s: float) -> None:
        """Rows of measurements.ROW, by station."""
        tables = {name: np.frombuffer(data, ROW) for name, data in arrived.items()}
        for name, table in tables.items():
            for each in (name, rules.voter(name)):
                self._numbers.setdefault(each, len(self._numbers))
            if name not in rules.says or rules.says[name].votes:
                self._latest[rules.voter(name)] = (int(table["time_ns"][-1]) + SECOND_NS // 2) // SECOND_NS, now_s
        self._latest = {name: each for name, each in self._latest.items() if now_s - each[1] < HEARD_S}
        if not self._latest:
            self.satellites = {}
            self.tracker.end_all_far_from(0)
        else:
            self._present_s = sorted(time_s for time_s, _ in self._latest.values())[len(self._latest) // 2]
        if tables:
            found = np.frombuffer(b"".join(arrived.values()), ROW)
            station = np.repeat([self._numbers[name] for name in tables], [*map(len, tables.values())])
            near = np.abs(found["time_ns"] // SECOND_NS - self._present_s) <= NEAR_S
            self._counts["other_time"] += len(near) - int(near.sum())
            self._waiting.append(new := rows.combine(found[near], station[near]))
            self._systems |= {links.SYSTEMS[place] for place in np.unique(new["satellite"] // links.PRNS).tolist()}

    def relay(self, messages: Mapping[str, Sequence[bytes]], rules: Rules) -> None:
        """RTCM's ephemerides, by station. They serve for the epochs that still wait, too."""
        for name, its in messages.items():
            self._relayed.add(name, ((message, self._present_s - NEAR_S) for message in its), rules)

    def wanted(self) -> Wanted | None:
        """What to give to `learn` before the next `judge`."""
        present_s, (placed_s, count) = self._present_s, self._placed
        if not self._waiting or not self._systems or abs(present_s - self._asked_s) < MESSAGES_S:
            return None
        begin_s = max(min(self._asked_s, present_s), present_s - HOUR_S // 4) - REPEATS_S
        positions = count != len(self._numbers) or abs(present_s - placed_s) >= POSITIONS_S
        return Wanted(sorted(self._systems), begin_s, present_s, positions)

    def learn(self, voted: Voted) -> None:
        self._asked_s = self._present_s
        self._voted = (self._voted | voted.data_sets()).since(self._present_s - SETS_S).distinct()
        self._relayed.keep_near(self._present_s, SETS_S)
        if self._relayed.changed:
            self.relayed_sets = self._relayed.data_sets()
        self._table = relayed.completed(self._voted, self.relayed_sets)
        if voted.positions is not None:
            self._placed = self._present_s, len(self._numbers)
            self._make_room()
            new = {n: voted.positions[s] for s, n in self._numbers.items() if s in voted.positions}
            given = sites.from_positions({n: at for n, at in new.items() if n not in self._refined}, len(self._sites))
            self._sites = np.where(np.isnan(given), self._sites, given)

    def _make_room(self) -> None:
        self._sites = np.vstack([self._sites, sites.from_positions({}, len(self._numbers) - len(self._sites))])

    def judge(self, rules: Rules) -> None:
        """The epochs that all stations have passed, or that the middle one is well past."""
        if not self._waiting:
            return
        slowest_s = min((time_s for time_s, _ in self._latest.values()), default=math.inf)
        if self.time_s is not None and self.time_s > self._present_s + NEAR_S:
            self.time_s = None
        found, names = join(self._waiting), list(self._numbers)
        late = found["time_s"] <= (self.time_s or 0)
        late |= np.abs(found["time_s"] - self._present_s) > 2 * NEAR_S
        ready = found["time_s"] <= max(slowest_s, self._present_s - WAIT_S)
        self._waiting = [take(found, rest)] if (rest := ~ready & ~late).any() else []
        self._counts["late"] += int(late.sum())
        chosen = rows.of_voters(take(found, ready & ~late), names, rules.says)
        self._counts["no_say"] += int((ready & ~late).sum()) - len(chosen["time_s"])
        if len(chosen["time_s"]):
            self._make_room()
            errors = self._estimator.step(self._table, self._sites, chosen)
            self.time_s = int(errors.time_s[-1])
            self.tracker.add(errors, names)
            self._show(errors)
            self._check_witnesses(errors, chosen, self.time_s)
            self._refine(chosen, self.time_s)

    def _show(self, errors: RangeErrors) -> None:
        oldest = gpstime.iso(int(errors.time_s[-1]) - HEARD_S)
        shown = {satellite: each for satellite, each in self.satellites.items() if each["time"] >= oldest}
        for satellite in np.flatnonzero(errors.stations.any(axis=0)).tolist():
            at = np.flatnonzero(errors.stations[:, satellite])[-1], satellite
            shown[satellite] = {
                "satellite": links.name(satellite),
                "time": gpstime.iso(int(errors.time_s[at[0]])),
                "range_error_m": round(float(errors.error_m[at]), 2),
                "limit_m": round(limit_m, 2) if math.isfinite(limit_m := float(errors.limit_m[at])) else None,
                "healthy": bool(errors.healthy[at]),
                "stations": int(errors.stations[at]),
            }
        self.satellites = shown

    def _check_witnesses(self, errors: RangeErrors, found: Columns, time_s: int) -> None:
        """Before their event has lasted. Neighbours that both give their height above sea level err alike."""
        witnesses = np.unique(errors.links["station"][errors.links["over"]]).tolist()
        due = [n for n in witnesses if n not in self._refined and abs(time_s - self._checked_s.get(n, 0)) >= CHECK_S]
        for station in due[:CHECKS]:
            self._checked_s[station] = time_s
            self._fit(station, found)

    def _fit(self, station: int, *more: Columns) -> None:
        own = join(take(sample, sample["station"] == station) for sample in (*self._samples, *more))
        site = sites.refine(self._sites, self._table, own)[station]
        if not np.array_equal(site, self._sites[station], equal_nan=True):
            self._sites[station] = site
            self._refined.add(station)

    def _refine(self, found: Columns, time_s: int) -> None:
        """One station at a time, so that no epoch takes long."""
        if (sampled := found["time_s"] % SAMPLE_S == 0).any():
            self._samples.append(take(found, sampled))
            for station in np.unique(self._samples[-1]["station"]).tolist():
                self._due_s.setdefault(station, time_s)
        if self._due_s and self._due_s[station := min(self._due_s, key=self._due_s.__getitem__)] <= time_s:
            self._fit(station)
            self._due_s[station] = time_s + (SAMPLE_S if np.isnan(self._sites[station, 0]) else REFINE_S)
