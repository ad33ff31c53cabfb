"""A day's orbits and biases: from the files given, else from beside the observations, else from a download."""

import dataclasses
import functools
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from navstream.errors import NavstreamError
from navstream.formats import biases, ionex, rinex_nav, rtcm_file, rtcm_orbits
from navstream.formats.biases import Biases
from navstream.gnss import gpstime, systems
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import DAY_S, HOUR_S
from navstream.gnss.signals import SYSTEMS
from navstream.inputs import packing, text
from navstream.inputs.text import InputError
from navstream.tec import calibration, measure
from navstream.tec.calibration import P1_C1, P1_P2, P2_C2, Calibration, WantedBiases
from navstream.tec.orbits import Orbits
from navstream.tec.settings import Sources

T = TypeVar("T")

Found = tuple[Ephemerides, list[str]]  # with the files that they come from

_OLD_ENDINGS = {"G": "n", "R": "g", "E": "l", "C": "f", "J": "q"}  # of one system's navigation files
_MERGED = re.compile(r"(?i)brd|auto|navs")
_SOUND_DELAYS_FROM_DAY = gpstime.from_year_and_doy(1999, 91)
_WITHOUT = {
    P1_P2: "the satellites' biases come from their broadcast group delays",
    P1_C1: "each satellite's TEC may be off by 5 TECU or so, for want of its P1-C1 bias",
    P2_C2: "each satellite's TEC may be off by 5 TECU or so, for want of its L2C bias",
}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _navigation(path: Path, systems: tuple[str, ...]) -> rinex_nav.Navigation | rtcm_file.Logged:
    try:
        return rinex_nav.read(path, systems)
    except InputError:
        if not (logged := rtcm_file.as_navigation_file(path, None)):
            raise
        return logged


# Many stations share a day's files. The stamp is in the key, so that a changed file is read again.
_read_nav = functools.lru_cache(400)(lambda path, stamp, systems: _navigation(path, systems))
_read_biases = functools.lru_cache(40)(lambda path, stamp: biases.read(path))
_read_maps = functools.lru_cache(4)(lambda path, stamp: ionex.read(path))


def check(sources: Sources, wanted: str) -> None:
    """Refuses at once what would fail for every day."""
    for paths, read in (
        (sources.nav, functools.partial(_read_nav, systems=tuple(wanted))),
        (sources.bias, _read_biases),
    ):
        for path in paths:
            if not path.is_dir():
                read(path, _stamp(path))
    if sources.archive and not sources.archive.exists():
        raise NavstreamError(f"{text.label(sources.archive)}: there is no such archive")
    if sources.download:
        from navstream.inputs import download  # HTTP and TLS are slow to import

        for kind, extra in (("nav", {}), ("bias", {"kind": P1_P2})):
            for template in sources.templates(kind):
                download.address(template, 0, extra)


def places(sources: Sources, day: int, observations: Sequence[Path]) -> list[Path]:
    """Where a day's orbits and biases may come or change, besides the paths in `sources`."""
    folders = list(dict.fromkeys(path.parent for path in observations))
    roots = filter(None, (sources.archive, _archive_beside(folders)))
    return [*folders, *(root / "{}/{:03d}".format(*gpstime.year_and_doy(day)) for root in roots)]


def _archive_beside(folders: Sequence[Path]) -> Path | None:
    """A daemon keeps DATA_DIR/raw/STATION/YEAR/DAY beside DATA_DIR/archive."""
    above = folders[0].absolute().parents if folders else ()
    return above[3] / "archive" if len(above) > 3 and above[2].name == "raw" else None


class AuxiliaryData:
    def __init__(self, sources: Sources, station: str, day: int, observations: Sequence[Path], wanted: str) -> None:
        self._read_nav = functools.partial(_read_nav, systems=tuple(wanted))
        self._downloaded: Path | NavstreamError | None = None
        self.sources, self.station, self.day, self.observations = sources, station, day, observations
        self.folders = list(dict.fromkeys(path.parent for path in observations))
        self.warnings: list[str] = []
        self.year, doy = gpstime.year_and_doy(day)
        self.yy, self.doy, self.month = f"{self.year % 100:02d}", f"{doy:03d}", f"{gpstime.date_of(day).month:02d}"

    def _named(self, folders: Sequence[Path], patterns: Sequence[str]) -> list[Path]:
        """In the order of the patterns."""
        listed = [(folder, name) for folder in folders for name in _names(folder)]
        matchers = [re.compile(f"(?i)(?:{pattern})(?:{packing.ENDING})*").fullmatch for pattern in patterns]
        return [folder / name for matches in matchers for folder, name in listed if matches(name)]

    def _each(self, paths: Sequence[Path], read: Callable[[Path, object], T]) -> Iterator[tuple[Path, T]]:
        for path in paths:
            try:
                yield path, read(path, _stamp(path))
            except text.OtherKindError:
                continue
            except InputError as error:
                self.warnings.append(f"{error}; not used")

    def _fetch(self, kind: str, read: Callable[[Path], object], extra: Mapping[str, str]) -> Path:
        from navstream.inputs import download

        return download.fetch(self.sources.templates(kind), self.day, self.sources.cache, read, extra)

    # Orbits

    def orbits(self, system: str, logged: Ephemerides) -> tuple[Orbits, list[str]]:
        """With the files that they come from. `logged` are those in the receiver's own files."""
        given = self.sources.nav
        found = (
            self._from_files(system, [path for path in given if not path.is_dir()])
            or self._from_folders(system, [path for path in given if path.is_dir()])
            or self._from_archive(system, self.sources.archive)
            or self._from_folders(system, self.folders)
            or self._from_archive(system, _archive_beside(self.folders))
        )
        advice = "or use --download"
        if not found and self.sources.download:
            if isinstance(path := self._download_orbits(), Path):
                found, advice = self._from_files(system, [path]), f"since {text.label(path)} has none"
            else:
                advice = f"since the download failed: {path}"
        if not found and (sound := logged.sound()).prns(system):
            found = sound, [text.label(path) for path in self.observations]
        if not found:
            tried = " in the files given" if given or self.sources.archive else ""
            wanted = f"brdc{self.doy}0.{self.yy}n or another GPS" if system == "G" else "a mixed"
            raise NavstreamError(
                f"no orbits for this day{tried}. Put {wanted} navigation file beside the "
                f"observations, give it with --nav, take the orbits from an --archive, {advice}"
            )
        return Orbits(found[0], system), found[1]

    def _download_orbits(self) -> Path | NavstreamError:
        """One try serves all systems."""
        if self._downloaded is None:
            try:
                self._downloaded = self._fetch("nav", rinex_nav.read, {})
            except NavstreamError as error:
                self._downloaded = error
        return self._downloaded

    def _from_files(self, system: str, paths: Sequence[Path]) -> Found | None:
        table, names, covered = Ephemerides(), [], False
        for path, navigation in self._each(paths, self._read_nav):
            if isinstance(navigation, rtcm_file.Logged):
                noon_s = self.day * DAY_S + DAY_S // 2
                navigation = rtcm_orbits.navigation(navigation.orbits, navigation.near_s or noon_s, system)
            own = {key: records for key, records in navigation.tables.items() if key[0] == system}
            found = dataclasses.replace(navigation, tables=own).ephemerides.sound()
            parts = {key: np.abs(sets["toe_s"] - (self.day + 0.5) * DAY_S) for key, sets in found.parts.items()}
            away_s = np.concatenate([np.zeros(0), *parts.values()])
            if (away_s < DAY_S).any():
                # Records at midnight are enough in a late hour's file, but not in a neighbouring day's.
                covered |= bool(away_s.min() < 11 * HOUR_S or np.median(away_s) <= 14 * HOUR_S)
                table |= found.where({key: each_s < 1.5 * DAY_S for key, each_s in parts.items()})
                names.append(text.label(path))
                self.warnings += map(str, navigation.problems[:1])
        return (table, names) if covered else None

    def _from_folders(self, system: str, folders: Sequence[Path]) -> Found | None:
        stems = "|".join(re.escape(path.name.partition(".")[0]) for path in self.observations[:100])
        ending = f"[{_OLD_ENDINGS[system]}p]"
        patterns = [
            rf"\w{{4}}{self.doy}[a-x0-9](\d\d)?\.{self.yy}{ending}",
            *(rf"\w{{9}}_\w_{self.year}{self.doy}\d{{4}}_\w+_{letter}N\.rnx" for letter in (system, "M")),
            rf"({stems})\.(nav|\d\d{ending})",
        ]
        paths = list(dict.fromkeys(self._named(folders, patterns)))
        for path in paths:
            if _MERGED.match(path.name) and (found := self._from_files(system, [path])):
                return found
        paths = [path for path in paths if not _MERGED.match(path.name)]
        own = [path for path in paths if path.name.upper().startswith(self.station.upper())]
        return self._from_files(system, own) or self._from_files(system, [path for path in paths if path not in own])

    def _from_archive(self, system: str, root: Path | None) -> Found | None:
        if root is None:
            return None
        from navstream.archive.reader import Reader  # slow to import

        reader = Reader(root)
        for signal in filter(systems.message_on, SYSTEMS[system].signals):
            tracks = filter(None, (reader.track(signal, prn, self.day) for prn in reader.prns(signal, self.day)))
            table = Ephemerides.from_pages(signal, {track.prn: track.heard(self.day) for track in tracks}).sound()
            if table.parts:
                return table, [text.label(root)]
        return None

    # Biases

    def calibrate(self, need: WantedBiases, main: bool) -> tuple[Calibration, list[str]]:
        """With remarks. Further files are looked at only while some kind of bias is missing.

        `main` says that most of the system's rows have these codes.
        """
        files: list[Biases] = []

        def with_also(paths: Sequence[Path]) -> Calibration:
            files.extend(file for _, file in self._each(paths, _read_biases))
            return calibration.choose(files, need)

        result = with_also(self._given_biases())
        remarks = self._unused(files, result, need) if main else []
        if result.missing:
            result = with_also(self._bias_files(self.folders))
        advice = dict.fromkeys(_WITHOUT, "put it beside the observations, give it with --bias, or use --download")
        for kind in _WITHOUT if self.sources.download and need.has_kinds() else ():
            if kind in result.missing:
                try:
                    result = with_also([self._fetch("bias", biases.read, {"kind": kind})])
                    advice[kind] = "the file downloaded does not have these biases for this day"
                except NavstreamError as error:
                    advice[kind] = f"the download failed: {error}"
        for kind, effect in _WITHOUT.items() if need.has_kinds() else ():
            if kind in result.missing:
                remarks.append(f"{kind}{self.yy}{self.month}.DCB is missing, so {effect}; {advice[kind]}")
        if main and not result.source and self.day < _SOUND_DELAYS_FROM_DAY:
            remarks.append("the group delays were poor before April 1999, so TEC may be off by over 10 TECU")
        if main and not need.has_kinds() and not result.source:
            remarks.append(
                f"no file has the biases of {SYSTEMS[need.system].name}'s satellites for {'-'.join(need.codes)}, so "
                "broadcast group delays or the day's data stand in; give a Bias-SINEX file with --bias"
            )
        return result, remarks + self._remarks_on(result, need)

    def _given_biases(self) -> list[Path]:
        folders = [path for path in self.sources.bias if path.is_dir()]
        return [path for path in self.sources.bias if path not in folders] + self._bias_files(folders)

    def _unused(self, given: Sequence[Biases], result: Calibration, need: WantedBiases) -> list[str]:
        """Why none of the files given has served. Few have other systems than GPS, which is no surprise."""
        if result.source or not self.sources.bias:
            return []
        if not given:
            return [f"no file in {text.label(self.sources.bias[0])} has the name of a bias file for this day"]
        owns = [own for file in given if (own := file.of(need.system))]
        if owns and all(calibration.age_days(own, self.day) > calibration.MAX_AGE_DAYS for own in owns):
            return [f"no bias file given is within {calibration.MAX_AGE_DAYS} days of this day"]
        remarks = []
        for file in given:
            own = file.of(need.system)
            if own and own.of_clocks:
                remarks.append(f"{file.name} is from an analysis of clocks, and has no biases between two carriers")
            elif need.has_kinds() and not (own and (own in result.helpers or calibration.age_days(own, self.day))):
                remarks.append(f"{file.name} is not used: it lacks {'-'.join(need.codes)} for most satellites of GPS")
        return remarks

    def maps(self) -> ionex.Maps:
        """Of the first IONEX file that covers the day."""
        for _, found in self._each([*self._given_biases(), *self._bias_files(self.folders)], _read_maps):
            if found.time_s[0] <= (self.day + 0.5) * DAY_S <= found.time_s[-1]:
                return found
        raise NavstreamError(
            f"no IONEX map of this day. Put codg{self.doy}0.{self.yy}i beside the observations, or give it with --bias"
        )

    def _bias_files(self, folders: Sequence[Path]) -> list[Path]:
        """Daily files come before monthly ones, and those with stations before those without."""
        month, long = f"{self.yy}{self.month}", rf"\w+_{self.year}{self.doy}\d{{4}}_\w+"
        patterns = [
            rf"{long}\.(bia|bsx)|\w{{3}}{self.day // 7:04d}{self.day % 7}\.bia",
            rf"{long}\.inx|\w{{4}}{self.doy}0\.{self.yy}i",
            rf"P1P2{month}_ALL\.DCB",
            rf"(P1P2|P1C1|P2C2){month}(_RINEX)?\.DCB",
        ]
        return self._named(folders, patterns)

    def _remarks_on(self, result: Calibration, need: WantedBiases) -> list[str]:
        remarks: list[str] = []
        for file in filter(None, (result.source, *result.helpers)):
            remarks += map(str, file.problems)
            if age := calibration.age_days(file, self.day):
                remarks.append(f"{file.name} is used, though it is {math.ceil(age)} day(s) from this day")
        if result.source and (filled := [prn for prn in result.filled if not math.isnan(result.satellite_ns[prn])]):
            satellites = measure.named(need.system, filled)
            remarks.append(f"{result.source.name} lacks {satellites}; the broadcast group delay stands in")
        return remarks


def _names(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))  # noqa: PTH208
    except OSError:
        return []
