"""Counts a day and writes it to the archive. `frozen` says whether that would lose what the archive already has."""

import functools
import json
import zlib
from collections import deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from navstream.archive import products
from navstream.archive.navigation import DayNavigation
from navstream.archive.summary import Edition, RawSizes, Summary
from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.ephemeris import onair
from navstream.gnss.geodesy import Position
from navstream.gnss.signals import GPS_L1CA, Signal
from navstream.link.names import RawName
from navstream.pipeline.judging import judge
from navstream.pipeline.ranges import series
from navstream.pipeline.ranges.epochs import EpochCache
from navstream.pipeline.rawfile import RawFile
from navstream.pipeline.snapshots import FAULTY, Mark, Snapshots
from navstream.storage.disk import Disk
from navstream.storage.rawstore import RawStore
from navstream.voting import twins
from navstream.voting.day import FIXES, RECEPTION, ROLL, Day, count_all

Heartbeat = Callable[[], None]  # called whenever long work has got further


class Evidence(NamedTuple):
    """All that the stations delivered of a day, wherever it is kept."""

    day: int
    stations: Sequence[str]  # by number
    raw_files: RawSizes  # those that were read whole
    parts: Collection[str]  # as Day.parts names them
    # A Day that holds at least these signals, and if True, the stations' reception. It may be read anew each time.
    holding: Callable[[Collection[Signal], bool], Day]
    observed: Sequence[series.Sized] = ()  # the files that may hold observations on two bands
    cache: EpochCache | None = None  # of those

    @classmethod
    def in_memory(cls, day: Day, stations: Sequence[str], raw_files: RawSizes) -> "Evidence":
        return cls(day.day, stations, raw_files, day.parts(), lambda signals, reception: day)

    @classmethod
    def in_snapshot(cls, day: int, snapshots: Snapshots) -> "Evidence":
        head = snapshots.head(day)

        def holding(signals: Collection[Signal], reception: bool) -> Day:
            part, kinds = (
                Day(day, signals),
                [FIXES, ROLL, *[RECEPTION] * reception, *(signal.name for signal in signals)],
            )
            deque(snapshots.restore(part, head, kinds), 0)
            return part

        marks = ((RawName.parse(key), key, mark) for key, mark in map(Mark.parse, snapshots.marks(day, head)))
        sizes = [(name.station, key, mark.size) for name, key, mark in marks if name and mark != FAULTY]
        return cls(day, head.stations, sizes, head.parts, holding)


@dataclass(frozen=True)
class Outcome:
    """It is small enough to keep for years of days, and to send between processes."""

    day: int
    state: Literal["published", "unchanged", "empty", "frozen"]
    revision: int
    files: int = 0
    missing: list[str] = field(default_factory=list)  # of a frozen day: the raw files that it lacks
    subframes: int = 0
    packed_signals: bytes = zlib.compress(b"{}")
    left_out: dict[str, Any] = field(default_factory=dict)  # as in summary.json
    twins: frozenset[tuple[str, str]] = frozenset()

    @property
    def signals(self) -> dict[str, Any]:
        """As in summary.json."""
        return dict(json.loads(zlib.decompress(self.packed_signals)))


def frozen(archive: Archive, day: int, available: Callable[[str, str, int], bool]) -> Outcome | None:
    """A revision must be built from every raw file that the last one was built from.

    `available` says whether the file of a station and name can still be read, with at least so many bytes.
    """
    old = archive.summary(day)
    if old is None:
        return None
    used = ((station, name, size) for station, sizes in old["raw_files"].items() for name, size in sizes.items())
    missing = [name for station, name, size in used if not available(station, name, size)]
    return Outcome(day, "frozen", old["revision"], len(old["files"]), missing) if missing else None


def publish(archive: Archive, rules: Rules, evidence: Evidence, heartbeat: Heartbeat = lambda: None) -> Outcome:
    """It asks for one signal at a time, as a large network's day of all signals takes gigabytes."""
    day, names, kept = evidence.day, evidence.stations, {}
    unvoted, alike = _about_stations(evidence, rules)
    alarms, standing, _ = judge(evidence.holding, evidence.parts, names, rules, heartbeat)
    edition = Edition(day, rules, evidence.raw_files)
    navigation = DayNavigation(day)
    edition.add_left_out(unvoted)
    for result in count_all(day, evidence.parts, lambda signal: evidence.holding([signal], False), names, rules):
        edition.add_signal(result, heartbeat)
        navigation.add(result.signal, {track.prn: track.heard(day) for track in result.tracks})
        if result.signal in products.SIGNALS:
            kept[result.signal] = result.tracks
    made = {products.ALARMS: products.alarms(alarms, standing)}
    table, left_out = navigation.data_sets()
    made |= {products.DATA_SETS: products.data_sets(day, kept, table, left_out), **navigation.files(table)}
    ranged: dict[str, bytes] = {}
    if rules.range_error and evidence.observed:
        positions = functools.partial(_positions, evidence, rules)
        ranged = series.products(day, evidence.observed, evidence.cache, table, positions, alarms, rules, heartbeat)
    edition.add_products(made | ranged | onair.products(day, kept[GPS_L1CA]))
    files, signals = len(edition.summary["files"]), edition.summary["signals"]
    # A day of nothing but rejected pages may be no day at all; a tie or the mask deserves a record.
    if not (files or ranged or archive.revision(day) or any(map(_had_valid_pages, signals.values()))):
        return Outcome(day, "empty", 0, left_out=unvoted)
    revision, new = archive.publish(day, edition.contents, edition.summary)
    subframes, packed = sum(each["subframes"] for each in signals.values()), zlib.compress(json.dumps(signals).encode())
    return Outcome(day, "published" if new else "unchanged", revision, files, [], subframes, packed, unvoted, alike)


def publish_saved(data_dir: Path, disk: Disk, day: int, rules: Rules) -> Outcome:
    """`publish` for a process that has only the data folder. A day that it calls frozen may yet be found sound."""
    archive, store = Archive(data_dir / "archive", disk), RawStore(data_dir, disk)
    evidence = Evidence.in_snapshot(day, Snapshots(data_dir, disk, rules.signals))
    sizes = {(station, key): size for station, key, size in evidence.raw_files}
    named = ((RawName.parse(key), key, size) for (_, key), size in sizes.items())
    observed = [(RawFile(store, name, key), size) for name, key, size in named if name and size]
    evidence = evidence._replace(observed=observed, cache=EpochCache(data_dir, disk))

    def available(station: str, key: str, size: int) -> bool:
        name = RawName.parse(key)
        return name is not None and sizes.get((station, key), -1) >= size and store.stamp(name) is not None

    return frozen(archive, day, available) or publish(archive, rules, evidence)


def _positions(evidence: Evidence, rules: Rules) -> dict[str, Position]:
    known = evidence.holding([], False).positions(evidence.stations, rules)
    return {evidence.stations[number]: position for number, position in known.items()}


def _about_stations(evidence: Evidence, rules: Rules) -> tuple[dict[str, Any], frozenset[tuple[str, str]]]:
    """What the operator has left out, and the pairs of names that deliver one stream."""
    day, names = evidence.holding([], True), evidence.stations
    return day.roll.left_out(names, rules.says), frozenset(twins.of_day(day, names))


def _had_valid_pages(totals: Summary) -> bool:
    return any(
        station["pages"] > sum(station["rejected"].values()) - station["rejected"]["elevation"]
        for station in totals["stations"].values()
    )
