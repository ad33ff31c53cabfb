"""What each station's navigation files hold for one day."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from navstream.ephemeris import schema, vote
from navstream.formats import rinex_nav, rtcm_file, rtcm_orbits
from navstream.formats.rinex_nav import GPS, Header, Key, Navigation, Records
from navstream.formats.rinex_parameters import ParameterKey
from navstream.gnss.columns import Columns, take
from navstream.gnss.gpstime import DAY_S, DateHint
from navstream.gnss.signals import SYSTEMS
from navstream.inputs import text
from navstream.inputs.text import InputError, OtherKindError, Problem


class StationRecords(NamedTuple):
    navigation: Navigation
    gps_broken: int | None  # None for another system's file of version 2


def read(wanted: Collection[str], day: int, path: Path) -> StationRecords:
    """A navigation file or RTCM. `day` dates an RTCM file that has no date of its own."""
    try:
        return _read_rinex(wanted, path)
    except InputError:
        if not (logged := rtcm_file.as_navigation_file(path, DateHint(day * DAY_S, DAY_S))):
            raise
    return StationRecords(rtcm_orbits.navigation(logged.orbits, logged.near_s or day * DAY_S, wanted), 0)


def _read_rinex(wanted: Collection[str], path: Path) -> StationRecords:
    """A navigation file is never passed over in silence: what is not wanted is counted, or else it is a problem."""
    cut: list[Problem] = []
    data, name = text.read(path, rinex_nav.MAX_BYTES, cut.append), text.label(path)
    try:
        navigation = rinex_nav.parse(data, name, wanted)
    except OtherKindError as error:
        if b"NAV" not in data[:60].upper():
            raise
        try:
            navigation = rinex_nav.parse(data, name, rinex_nav.ALL)
        except OtherKindError:
            raise InputError(name, error.problem.line, error.problem.message) from None
        skipped = {SYSTEMS[key[0]].name: n for key, each in navigation.tables.items() if (n := len(each["prn"]))}
        return StationRecords(dataclasses.replace(navigation, tables={}, parameters={}, skipped=skipped), None)
    navigation.problems.extend(cut)
    if navigation.version >= 3 and not navigation.broken:
        return StationRecords(navigation, 0)
    try:  # the reader does not say of which system a broken record was
        return StationRecords(navigation, rinex_nav.parse(data, name).broken)
    except OtherKindError:
        return StationRecords(navigation, None)


@dataclass
class StationDay:
    merged: bool = False
    days: set[int] = field(default_factory=set)
    parts: dict[Key, list[Records]] = field(default_factory=lambda: defaultdict(list))
    impossible: Counter[Key] = field(default_factory=Counter)
    parameters: list[tuple[ParameterKey, Columns]] = field(default_factory=list)
    # Of the files that could hold GPS:
    gps_days: set[int] = field(default_factory=set)
    files: int = 0
    broken_records: int = 0
    conventions: set[str] = field(default_factory=set)
    headers: set[Header] = field(default_factory=set)  # of the day

    def add(self, file: StationRecords, day: int) -> dict[Key, int]:
        """Returns the numbers of records kept."""
        navigation, kept = file.navigation, {}
        if file.gps_broken is not None:
            self.files += 1
            self.broken_records += file.gps_broken
        if len(navigation.records["prn"]):
            own_day = rinex_nav.main_day(navigation.records)
            self.gps_days.add(own_day)
            self.conventions.add(navigation.ura_convention)
            self.headers |= {navigation.header} if own_day == day else set()
        tables = {key: table for key, table in navigation.tables.items() if len(table["prn"])}
        for key, table in tables.items():
            if not (timely := vote.concerns(table, day)).any():
                continue
            records = schema.records(navigation, key)
            possible = schema.possible(records, schema.of(key))
            self.impossible[key] += int((timely & ~possible).sum())
            if count := int((chosen := timely & possible).sum()):
                self.parts[key].append(records if chosen.all() else take(records, chosen))
                kept[key] = count
        if tables:
            own_day = rinex_nav.main_day(tables.get(GPS) or max(tables.values(), key=lambda table: len(table["prn"])))
            self.days.add(own_day)
            for kind, table in navigation.parameters.items():
                # What a file says without a time, or from before midnight, is what held on its own day.
                sent = np.floor(table["start_s"] / DAY_S)
                if (rows := (sent == day) | ((own_day == day) & ~(sent > day))).any():
                    self.parameters.append((kind, take(table, rows)))
        return kept
