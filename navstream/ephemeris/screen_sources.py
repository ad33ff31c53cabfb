"""Reads and fetches the inputs of `screen`, and keeps what bears on its days and systems."""

import dataclasses
import functools
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from navstream.archive import records
from navstream.archive.navigation import DayNavigation
from navstream.archive.reader import Reader
from navstream.archive.tree import SUMMARY, Archive
from navstream.ephemeris import inputs
from navstream.ephemeris.fetching import Fetcher
from navstream.ephemeris.inputs import NavigationFile
from navstream.errors import NavstreamError, UsageError
from navstream.formats import antex, rinex_clock, rinex_nav, sp3
from navstream.gnss import gpstime
from navstream.gnss.columns import Columns, join
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import DAY_S
from navstream.gnss.ranging import Key
from navstream.gnss.systems import Heard
from navstream.inputs.text import Problem
from navstream.parallel.runner import Runner
from navstream.progress import Progress
from navstream.storage.disk import Disk

MAX_DAYS = 400
MAX_EPOCHS = 120_000
MAX_RECORDS = 3_000_000
_ARCHIVE_DAY_S = 1  # a guess
_UNUSED = {"line", "signals", "first_s", "usable_s", "last_s", "copies", "stations", "week"}


def too_long() -> UsageError:
    return UsageError(f"one run takes up to {MAX_DAYS} days and {MAX_EPOCHS:,} epochs; narrow --start and --end")


def _on_air(root: Path, systems: Sequence[str], item: tuple[int, list[Path]]) -> Ephemerides:
    """The day's sets. The pages of the day before tell when the first of them began."""
    day, reader = item[0], Reader(root)
    navigation = DayNavigation(day)
    for signal in (signal for system in systems for signal in records.signals_of(system)):
        pieces = defaultdict(list)
        for when in (day - 1, day) if reader.prns(signal, day) else ():
            for prn in reader.prns(signal, when):
                if (track := reader.track(signal, prn, when)) is not None:
                    pieces[prn].append(track.heard(when))
        navigation.add(signal, {n: Heard.joined(pieces[n]) for n in sorted(pieces)})
    table = navigation.data_sets()[0]
    return table.where(
        {key: (sets["last_s"] >= day * DAY_S) | (sets["toc_s"] // DAY_S == day) for key, sets in table.parts.items()}
    )


class ScreenSources:
    def __init__(self, days: range | None, systems: Sequence[str], progress: Progress) -> None:
        self.days, self.systems, self.progress = days, tuple(systems), progress
        self.problems: list[Problem] = []
        self.products = defaultdict[str, list[sp3.Precise]](list)
        self.neighbours = defaultdict[str, list[sp3.Precise]](list)  # of the days before and after, to interpolate
        self.clocks = defaultdict[str, list[rinex_clock.Clocks]](list)
        self.antennas: list[antex.Antennas] = []
        self.nav_days: set[int] = set()
        self.sp3_days = defaultdict[str, set[int]](set)
        self.skipped = Counter[str]()
        self._sets = defaultdict[Key, list[Columns]](list)
        self._kept = 0
        self._read_nav = functools.partial(rinex_nav.read, wanted=self.systems)
        self._read_sp3 = functools.partial(sp3.read_systems, wanted=self.systems)
        self._read_clocks = functools.partial(rinex_clock.read, wanted=self.systems)
        self._read_antex = functools.partial(antex.read, wanted=self.systems)

    def take_sets(self) -> dict[Key, Columns]:
        """With the columns that files and pages share. They are not kept here any longer."""
        found = {}
        for key in list(self._sets):
            parts = self._sets.pop(key)
            shared = set(parts[0]).intersection(*parts)
            found[key] = join({name: part[name] for name in shared} for part in parts)
        return found

    def add_nav(self, files: Sequence[NavigationFile], runner: Runner | None = None) -> None:
        for _, navigation in inputs.read_each(files, self._read_nav, self.problems, self.progress, runner):
            self.problems += navigation.problems
            self.skipped.update(navigation.skipped)
            if (table := navigation.ephemerides).parts:
                self.nav_days.add(rinex_nav.main_day(next(iter(table.parts.values()))))
                self._keep(table)

    def add_archive(self, root: Path, days: range, runner: Runner) -> None:
        # A task that names the summaries is not resumed after its day, or the day before, was revised.
        folder = Archive(root, Disk()).folder
        items = [(day, [folder(each) / SUMMARY for each in (max(day - 1, 0), day)]) for day in days]
        tables = runner.map(functools.partial(_on_air, root, self.systems), items, _ARCHIVE_DAY_S)
        for done, day in enumerate(days):
            self.progress("reading", done, len(days), 0)
            if (table := next(tables)).parts:
                self.nav_days.add(day)
                self._keep(table)

    def _keep(self, table: Ephemerides) -> None:
        for key, sets in table.parts.items():
            day = sets["toc_s"] // DAY_S
            near = day >= 0 if self.days is None else (day >= self.days.start - 1) & (day <= self.days.stop)
            if near.any():
                self._sets[key].append(
                    {n: each[near] for n, each in sets.items() if each.ndim == 1 and n not in _UNUSED}
                )
                self._kept += int(near.sum())
        if self._kept > MAX_RECORDS:
            raise NavstreamError(f"the navigation files hold more than the limit of {MAX_RECORDS:,} records")

    def add_sp3(self, files: Sequence[NavigationFile], runner: Runner | None = None, only_new: bool = False) -> None:
        """With `only_new`, a file adds nothing to a system that has its days already."""
        for _, products in inputs.read_each(files, self._read_sp3, self.problems, self.progress, runner):
            first = next(iter(products.values()))
            # The next midnight, which some products include, does not cover its day.
            days = set(((first.time_s[:-1] if len(first.time_s) > 1 else first.time_s) // DAY_S).tolist())
            if self.days is not None and not days.intersection(self.days):
                for system, product in products.items() if days & {self.days.start - 1, self.days.stop} else ():
                    self.neighbours[system].append(product)
                continue
            self.problems += first.problems
            self.skipped.update(first.skipped)
            for system, product in products.items():
                if not (only_new and days <= self.sp3_days[system]):
                    self.products[system].append(product)
                    self.sp3_days[system] |= days
                epochs = sum(len(each.time_s) for each in self.products[system])
                if len(self.sp3_days[system]) > MAX_DAYS + 14 or epochs > 2 * MAX_EPOCHS:
                    raise too_long()

    def add_clocks(self, files: Sequence[NavigationFile], days: range) -> None:
        for _, clocks in inputs.read_each(files, self._read_clocks, self.problems, self.progress):
            self.problems += next(iter(clocks.values())).problems
            for system, found in clocks.items():
                if np.isin(found.time_s // DAY_S, days).any():
                    self.clocks[system].append(found)
                    if sum(len(each.time_s) for each in self.clocks[system]) > 2 * MAX_EPOCHS:
                        raise too_long()

    def add_antex(self, files: Sequence[NavigationFile]) -> None:
        for _, antennas in inputs.read_each(files, self._read_antex, self.problems, self.progress):
            self.problems += antennas.problems
            self.antennas.append(antennas)

    def fetch(self, fetcher: Fetcher, days: range) -> None:
        """Fetched files are read here, since a cluster need not see the cache."""
        log, lacking = (self.problems, self.progress), [day for day in days if day not in self.nav_days]
        # A day's merged file grows until the day is over, and is replaced on the next. The cache would never renew it.
        settled = gpstime.from_unix(time.time()) // DAY_S - 1
        self.add_nav(fetcher.daily("nav", (day for day in lacking if day < settled), self._read_nav, *log))
        with tempfile.TemporaryDirectory() as folder:
            uncached = dataclasses.replace(fetcher, cache=Path(folder))
            self.add_nav(uncached.daily("nav", (day for day in lacking if day >= settled), self._read_nav, *log))

        # The IGS combines only GPS, and its product is preferred for that.
        heard = {system for system, _ in self._sets} or set(self.systems)
        kinds = {"sp3": heard} if fetcher.urls.get("sp3") else {"sp3": heard & {"G"}, "multi-GNSS sp3": heard}
        for kind, systems in kinds.items():
            lacking = [day for day in days if any(day not in self.sp3_days[system] for system in systems)]
            self.add_sp3(fetcher.daily(kind, lacking, self._read_sp3, *log), only_new=True)
        if not self.antennas:
            models = {each.antenna_model for products in self.products.values() for each in products}
            for model in sorted(filter(None, models)):
                self.add_antex(fetcher.daily("antex", days[:1], self._read_antex, *log, model))
