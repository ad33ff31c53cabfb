"""`navstream purify`: from station files, or from the archive, to a day's files and their report."""

import functools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from navstream.archive.reader import Reader
from navstream.ephemeris import decision, inputs, onair, parameter_vote, product, schema, station_files, vote
from navstream.ephemeris.decision import Poll
from navstream.ephemeris.fetching import Fetcher
from navstream.ephemeris.inputs import NavigationFile
from navstream.ephemeris.mixed import Mixed
from navstream.ephemeris.product import Product
from navstream.ephemeris.station_files import StationDay
from navstream.errors import NavstreamError
from navstream.formats.rinex_nav import ALL, GPS, Header, Key
from navstream.gnss import gpstime, lnav, systems
from navstream.gnss.columns import join
from navstream.gnss.gpstime import DAY_S
from navstream.gnss.signals import SYSTEMS
from navstream.inputs import text
from navstream.inputs.text import Problem
from navstream.parallel import results
from navstream.progress import Progress, quiet
from navstream.storage.disk import Disk

T = TypeVar("T", tuple[float, ...], int)

MAX_RECORDS = 3_000_000  # of one message type, that may be of the day; a station has up to 1,000


class GpsFiles(NamedTuple):
    product: Product
    min_stations: int
    stations: dict[str, dict[str, Any]]
    ties: list[dict[str, Any]]

    def report(self) -> dict[str, Any]:
        made = self.product
        of_day = (made.messages["stations"] > 0) & (made.messages["toc_s"] // DAY_S == made.day)
        return {
            "min_stations": self.min_stations,
            "messages": {key: int(ranking.kept.sum()) for key, ranking in made.rankings.items()},
            "discarded": int((of_day & ~made.published()).sum()),
            "iodc_reuse": made.iodc_reuse(),
            "ties": self.ties,
            "stations": self.stations,
        }


@dataclass(frozen=True)
class Purified:
    gps: GpsFiles | NavstreamError  # or why there are none
    mixed: Mixed
    problems: list[Problem] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)  # records of other systems and messages

    def __post_init__(self) -> None:
        if isinstance(self.gps, NavstreamError) and not self.mixed:
            raise self.gps

    def write(self, out: Path, version: int) -> dict[str, list[str]]:
        """Returns the paths, by their keys in the report."""
        groups = {
            "files": self.gps.product.files(version) if isinstance(self.gps, GpsFiles) else {},
            "mixed_files": self.mixed.files(version) if self.mixed else {},
        }
        Disk().make_folder(out)
        for contents in groups.values():
            for name, content in contents.items():
                results.write(out / name, [content])
        return {group: [str(out / name) for name in contents] for group, contents in groups.items()}

    def report(self) -> dict[str, Any]:
        if isinstance(self.gps, GpsFiles):
            gps = self.gps.report()
        else:
            gps = {"min_stations": None, "messages": dict.fromkeys(product.KEYS, 0), "discarded": 0}
            gps |= {"iodc_reuse": [], "ties": [], "stations": {}, "no_gps_files": str(self.gps)}
        return {
            "date": gpstime.iso_date(self.mixed.day),
            **gps,
            "problems": [problem._asdict() for problem in self.problems],
            "skipped_records": self.skipped,
            **self.mixed.report(),
        }


def around(days: range) -> range:
    """The days whose files may hold messages of these."""
    return range(max(days.start - 1, 0), days.stop + 1)


def from_files(
    files: Sequence[NavigationFile],
    day: int,
    min_stations: int | None,
    include_merged: bool,
    fetcher: Fetcher | None,
    progress: Progress = quiet,
    wanted: Collection[str] = ALL,
) -> Purified:
    problems: list[Problem] = []
    stations: dict[str, StationDay] = defaultdict(StationDay)
    skipped, totals = Counter[str](), Counter[Key]()

    def load(files: Sequence[NavigationFile]) -> None:
        read = functools.partial(station_files.read, wanted, day)
        for file, content in inputs.read_each(files, read, problems, progress):
            problems.extend(content.navigation.problems)
            skipped.update(content.navigation.skipped)
            stations[file.station].merged |= file.merged
            totals.update(stations[file.station].add(content, day))
            if max(totals.values(), default=0) > MAX_RECORDS:
                raise NavstreamError(f"the files hold more than the limit of {MAX_RECORDS:,} records of one day")

    load(files)
    if fetcher:
        for each in around(range(day, day + 1)):
            present = [
                name for name, own in stations.items() if each in (own.gps_days if GPS[0] in wanted else own.days)
            ]
            load(fetcher.stations(each, present, problems, progress))
    stations = dict(sorted(stations.items()))
    voters = np.array([include_merged or not station.merged for station in stations.values()])

    gps, decided, most = None, {}, dict[Key, tuple[int, int]]()
    for key in ((system, each.name) for system in ALL for each in systems.messages(system)):
        if not totals[key]:
            continue
        records = join(
            part | {"station": np.full(len(part["prn"]), number)}
            for number, station in enumerate(stations.values())
            for part in station.parts.pop(key, ())
        )
        held = decision.poll(schema.of(key), records, voters, day, min_stations)
        if held.of_day.any():
            most[key] = int(held.counted.messages["stations"][held.of_day].max()), held.min_stations
            impossible = {name: station.impossible[key] for name, station in stations.items()}
            decided[key] = decision.decide(held, list(stations), impossible)
            if key == GPS and most[key][0] >= held.min_stations:
                gps = _gps_files(held, stations, day)

    said = defaultdict(list)
    for (name, station), votes in zip(stations.items(), voters, strict=True):
        for kind, table in station.parameters if votes else ():
            said[kind].append((name, table))
    chosen = {kind: parameter_vote.choose(kind, said[kind], min_stations) for kind in sorted(said)}
    mixed = Mixed(day, decided, parameters=chosen)
    # If other systems gave a file, only the lack of GPS is to be explained.
    support = most.get(GPS) if mixed else max(most.values(), default=None)
    lacking = GPS[0] if mixed or GPS[0] in wanted else wanted
    made = gps or _lack(support, lacking, stations, include_merged, day, problems)
    return Purified(made, mixed, problems, dict(sorted(skipped.items())))


def _lack(
    support: tuple[int, int] | None,
    wanted: Iterable[str],
    stations: Mapping[str, StationDay],
    include_merged: bool,
    day: int,
    problems: list[Problem],
) -> NavstreamError:
    """`support` is the most stations that a message of the day has, and the threshold."""
    if support is None:
        seen = sorted({each for station in stations.values() for each in station.days})
        span = f" (the files are of {gpstime.date_of(seen[0])} to {gpstime.date_of(seen[-1])})" if seen else ""
        names = " or ".join(SYSTEMS[system].name for system in wanted)
        return inputs.nothing_usable(f"no file has a {names} record of {gpstime.date_of(day)}{span}", problems)
    if support[0]:
        return _too_few(*support)
    merged = ", ".join(name for name, station in stations.items() if station.merged and not include_merged)
    hint = f"; merged files ({merged}) vote only with --include-merged" if merged else ""
    return inputs.nothing_usable(f"no station has a message of {gpstime.date_of(day)}{hint}", problems)


def _too_few(most: int, least: int) -> NavstreamError:
    return NavstreamError(f"no message has {least} stations behind it, and the best has {most}; lower --min-stations")


def _gps_files(held: Poll, stations: Mapping[str, StationDay], day: int) -> GpsFiles:
    found, least = held.counted.messages, held.min_stations
    rankings = {name: held.rank(key) for name, key in product.keys(found).items()}
    header = _header(station.headers for station, votes in zip(stations.values(), held.voters, strict=True) if votes)
    made = Product(day, found, rankings, header, f"Voted by {held.voted} stations; each message has {least} or more")
    tallies = held.tally(held.faults(rankings["toc"], made.published()))
    described = {
        name: {
            "votes": bool(votes),
            "files": station.files,
            "ura_conventions": sorted(station.conventions),
            "broken_records": station.broken_records,
            **tally,
        }
        for (name, station), votes, tally in zip(stations.items(), held.voters, tallies, strict=True)
        if station.files
    }
    return GpsFiles(made, least, described, _ties(made, held.counted.ties))


def from_archive(root: Path, day: int, min_stations: int | None, wanted: Collection[str] = ALL) -> Purified:
    reader, least, when = Reader(root), min_stations or 1, gpstime.date_of(day)
    mixed = onair.all_systems(reader, day, wanted, least)
    tracks = onair.tracks_of(reader, day) if GPS[0] in wanted else []
    made = onair.build(day, tracks, onair.tracks_of(reader, day - 1), least) if tracks else None
    if made is None:
        lack = "whole data set" if tracks else "GPS L1 C/A file"
        if mixed.results and not mixed:
            lack = f"data set with {least} stations behind it"
        elif GPS[0] not in wanted and not mixed:
            lack = f"whole data set of {' or '.join(SYSTEMS[system].name for system in wanted)}"
        return Purified(NavstreamError(f"{text.label(root)}: there is no {lack} of {when}"), mixed)
    if not made.published().any():
        return Purified(_too_few(int(made.messages["stations"].max()), least), mixed)
    return Purified(GpsFiles(made, least, {}, _ties(made, [])), mixed)


def _ties(made: Product, ties: Iterable[vote.Tie]) -> list[dict[str, Any]]:
    return decision.ties(made.messages, schema.LNAV, made.rankings["toc"], made.published(), ties)


def _header(headers: Iterable[set[Header]]) -> Header:
    """The ionosphere and the leap seconds that most stations give."""
    scales = [each.scale for each in lnav.IONOSPHERE.values()]
    models: Counter[tuple[float, ...]] = Counter()
    leaps: Counter[int] = Counter()
    for own in headers:
        written = [header.ionosphere for header in own if header.ionosphere]
        models.update({tuple((np.rint(np.divide(model, scales)) * scales).tolist()) for model in written})
        leaps.update({header.leap_seconds for header in own if header.leap_seconds is not None})
    return Header(_commonest(models), _commonest(leaps))


def _commonest(counts: Counter[T]) -> T | None:
    return max(sorted(counts, reverse=True), key=counts.__getitem__, default=None)
