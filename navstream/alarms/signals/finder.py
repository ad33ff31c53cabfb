"""Finds one signal's alarms of a day. Live and recorded data take this one path.

Each hour is boiled down to a few rows, from its own ballots alone. So new evidence costs only its own hour, the rules
can go over the whole day each time, and the result is the same whenever the evidence arrived.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.alarms import geometry, jumps
from navstream.alarms.signals import offsets, orbits, outages, states
from navstream.alarms.signals.pages import MAX_STRETCHES, DistinctPages, copies_needed, starts
from navstream.alarms.timeline import L1CA_KINDS, Stretch
from navstream.alarms.tracking import ORBIT_AGE_S
from navstream.alarms.window import Indices
from navstream.gnss import gpstime, look, systems
from navstream.gnss.columns import Columns, join, take
from navstream.gnss.datasets import Heard
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import DAY_S, HOUR_S
from navstream.gnss.monitoring import HEALTH, StatusFlag
from navstream.gnss.parameters import TIME_OFFSETS, Parameters
from navstream.gnss.signals import GPS_L1CA, Signal
from navstream.voting._store import Store
from navstream.voting.failures import Failures


class Inherited(NamedTuple):
    """What a signal's day leaves to the next."""

    histories: Mapping[int, dict[int, states.History]] = {}  # by the status's number, then PRN
    sets: Ephemerides = Ephemerides()
    last_offsets: Mapping[str, Columns] = {}  # their last hours
    lasting: frozenset[tuple[int, str]] = frozenset()  # PRN and station


class _Hour(NamedTuple):
    version: int
    stretches: list[Stretch]
    runs: list[list[states.Run]]  # by status
    offsets: list[Columns]  # by offset
    new_sets: dict[int, Heard]  # by PRN
    stops: NDArray[np.int32]


@functools.cache
def watched(signal: Signal) -> tuple[list[StatusFlag], list[Parameters]]:
    """The statuses and the time offsets that this signal's pages hold."""
    messages = [message for message in systems.messages(signal.system) if message.monitoring]
    statuses = [(s, message) for message in messages if message.monitoring for s in message.monitoring.statuses]
    time_offsets = [(each, message) for message in messages for each in message.parameters if each.part == TIME_OFFSETS]
    return (
        [each for each, message in statuses if signal.name in (each.signals or message.signals)],
        [each for each, message in time_offsets if signal.name in (each.signals or message.signals)],
    )


class SignalFinder:
    def __init__(self, signal: Signal, day: int) -> None:
        self._signal, self._midnight_s, self._inherited = signal, day * DAY_S, Inherited()
        self._statuses, self._offsets = watched(signal)
        self._monitoring = message.monitoring if (message := systems.message_on(signal)) else None
        self._hours: dict[int, _Hour] = {}
        self._sets: dict[int, tuple[Heard, Ephemerides]] = {}  # by PRN, with the pages that they are from
        self._outages: list[tuple[list[Stretch], frozenset[outages.Pair]]] = []  # by hour
        self._sites = look.horizons({}, 0)
        self._behind = False  # work was left undone
        self.stretches: list[Stretch] = []
        self.standing: list[Stretch] = []
        self.unhealthy: list[Stretch] = []
        self.carryover = Inherited()

    def inherit(self, inherited: Inherited) -> None:
        """From the day before. A published day does without, so that it depends on no other."""
        if inherited is not self._inherited:
            self._inherited, self._outages, self._behind = inherited, [], True

    def work(
        self, store: Store, failures: Failures, names: Sequence[str], sites: NDArray[np.float64]
    ) -> Iterator[None]:
        """Takes in what has changed, yielding after each hour. The caller may stop at any of them."""
        changes = store.versions
        if geometry.have_moved(self._sites, sites):
            self._outages, self._behind = [], True
        self._sites, both = sites, np.pad(changes + failures.versions, 1)
        for hour in np.flatnonzero(changes.reshape(24, -1).any(axis=1)).tolist():
            version = int(both[4 * hour : 4 * hour + 6].sum())  # its margins lie in the quarters around it
            if hour not in self._hours or self._hours[hour].version != version:
                self._hours[hour] = self._read(DistinctPages.of_hour(store, self._signal, names, hour), version)
                self._outages, self._behind = self._outages[:hour], True
                yield
        if self._behind and self._hours:
            table = self._table()
            yield from self._find_outages(store, failures, names, table)
            self._judge(store, names, table)
            self._behind = False
            yield

    def _read(self, pages: DistinctPages, version: int) -> _Hour:
        found, new_sets, stops = list[Stretch](), {}, np.zeros((0, 3), np.int32)
        if self._monitoring:
            orbit = self._monitoring.orbit(pages.words)
            found += itertools.islice(orbits.cross_correlations(pages, orbit), MAX_STRETCHES)
        winners = pages.winners()
        if self._monitoring:
            rows = orbits.with_new_sets(pages, winners, orbit, self._monitoring)
            for its in np.split(rows, starts(pages.prn[rows])[1:]) if len(rows) else ():
                start_ms, votes = 1000 * self._midnight_s + pages.start_ms[its], pages.votes[its].astype(np.int32)
                new_sets[int(pages.prn[its[0]])] = Heard(start_ms, pages.words[its], votes)
            if self._signal != GPS_L1CA:
                stops = outages.stops(pages)
        read = [states.read(pages, status) for status in self._statuses]
        found += itertools.chain(*(dissent for _, dissent in read))
        copies = [offsets.read(pages, winners, offset, self._midnight_s) for offset in self._offsets]
        return _Hour(version, found, [runs for runs, _ in read], copies, new_sets, stops)

    def _table(self) -> Ephemerides:
        """Only repeated sets count, as errors can pass a check."""
        hours, known, self._sets = [self._hours[hour].new_sets for hour in sorted(self._hours)], self._sets, {}
        for prn in sorted(set[int]().union(*hours)):
            heard = Heard.joined(hour[prn] for hour in hours if prn in hour)
            same = prn in known and known[prn][0].equals(heard)
            self._sets[prn] = known[prn] if same else (heard, Ephemerides.from_pages(self._signal, {prn: heard}))
        parts = [part for _, table in self._sets.values() for part in table.parts.items()]
        today = Ephemerides({parts[0][0]: join(sets for _, sets in parts)} if parts else {})
        return self._inherited.sets | today.trusted(lone=False)

    def _find_outages(
        self, store: Store, failures: Failures, names: Sequence[str], table: Ephemerides
    ) -> Iterator[None]:
        if self._signal == GPS_L1CA or not self._monitoring:
            return
        numbers = {name: number for number, name in enumerate(names)}
        inherited = frozenset((prn, numbers[name]) for prn, name in self._inherited.lasting if name in numbers)
        while (hour := len(self._outages)) <= max(self._hours):
            lasting = self._outages[-1][1] if self._outages else inherited
            if hour not in self._hours:
                self._outages.append(([], frozenset()))
                continue
            elevation = functools.partial(self._elevation_deg, table, (hour + 1) * HOUR_S)
            failed = failures.of(self._signal, range(4 * hour, 4 * hour + 4))
            stops = outages.in_view(self._hours[hour].stops, failed, elevation)
            if not (len(stops) or lasting or failed["sender"].any()):
                self._outages.append(([], frozenset()))
                continue
            found = outages.Outages(
                DistinctPages.of_hour(store, self._signal, names, hour), stops, lasting, failed, elevation
            )
            self._outages.append((list(itertools.islice(found.stretches(), MAX_STRETCHES)), found.lasting))
            yield

    def _elevation_deg(
        self, table: Ephemerides, until_s: int, prn: Indices, station: Indices, time_s: Indices
    ) -> NDArray[np.float64]:
        """By the sets known at `until_s`, so that later hours change nothing."""
        if not len(prn):
            return np.zeros(0)
        table = table.where({key: sets["usable_s"] < self._midnight_s + until_s for key, sets in table.parts.items()})
        places, which = np.unique(time_s << 8 | prn, return_inverse=True)
        xyz_m = table.position_m(self._signal.system, places & 255, self._midnight_s + (places >> 8))
        return look.elevation_deg(self._sites[station], xyz_m[which])

    def _judge(self, store: Store, names: Sequence[str], table: Ephemerides) -> None:
        hours, signal = [self._hours[hour] for hour in sorted(self._hours)], self._signal
        found = [*itertools.chain(*(hour.stretches for hour in hours), *(each for each, _ in self._outages))]
        self.standing, histories, last_offsets = [], {}, {}
        for n, status in enumerate(self._statuses):
            runs, known = itertools.chain(*(hour.runs[n] for hour in hours)), self._inherited.histories.get(n, {})
            changes, standing, histories[n] = states.judge(signal, status, runs, known, names)
            found, self.standing = found + changes, self.standing + standing
        found += itertools.islice(self._jumps(store, names, table), MAX_STRETCHES)
        for n, offset in enumerate(self._offsets):
            earlier = self._inherited.last_offsets.get(offset.name)
            copies = join([*([earlier] if earlier else []), *(hour.offsets[n] for hour in hours)])
            found += itertools.islice(self._wrong_offsets(store, names, offset.name, copies), MAX_STRETCHES)
            last_offsets[offset.name] = offsets.for_next_day(copies)

        flagged = (each for each in found + self.standing if each.kind == HEALTH and each.culprit is None)
        self.unhealthy = [each for each in flagged if not each.evidence["healthy"]]
        self.stretches = [each for each in found if signal != GPS_L1CA or each.kind not in L1CA_KINDS]
        lasting = frozenset((prn, names[n]) for prn, n in self._outages[23][1]) if self._outages[23:] else frozenset()
        self.carryover = Inherited(
            histories, table.since(self._midnight_s + DAY_S - ORBIT_AGE_S), last_offsets, lasting
        )

    def _jumps(self, store: Store, names: Sequence[str], table: Ephemerides) -> Iterator[Stretch]:
        """Each is in the page that completes the new set."""
        for jump in jumps.jumps(table):
            both = take(table.parts[jump.part], np.array([jump.before, jump.after]))
            if (sent_s := int(both["sent_s"][1].max()) - self._midnight_s) >= 0:
                before, toe = map(gpstime.iso, both["toe_s"].tolist())
                evidence = {"jump_m": round(jump.size_m, 1), "limit_m": jump.limit_m, "toe_before": before, "toe": toe}
                page, shared = (
                    DistinctPages(store, self._signal, names, sent_s, sent_s + 1),
                    bool(both["stations"].min() >= 2),
                )
                found = page.accepted(jump.kind, jump.prn, sent_s, shared, evidence)
                yield dataclasses.replace(found, since=int(both["usable_s"][0]) - self._midnight_s)

    def _wrong_offsets(self, store: Store, names: Sequence[str], name: str, copies: Columns) -> Iterator[Stretch]:
        for prn, first_s, last_s, shared, evidence in offsets.faults(copies, copies_needed(self._signal)):
            if first_s >= 0:
                page = DistinctPages(store, self._signal, names, first_s, first_s + 1)
                found = page.accepted(offsets.KIND, prn, last_s, shared, {"offset": name, **evidence})
                yield dataclasses.replace(found, label=name)
