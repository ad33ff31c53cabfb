"""Finds the files of observations, sorts them into station-days, and loads one of these."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.config.installation import Installation
from navstream.errors import NavstreamError, cause
from navstream.formats import ashtech, log_orbits, rtcm_file
from navstream.formats.obs_file import ObservationFile
from navstream.formats.rinex_obs import USUAL_COLUMNS
from navstream.gnss.columns import take
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import DAY_S, HOUR_S, QUARTER_S, DateHint
from navstream.inputs import packing, paths, stations, text
from navstream.inputs.text import InputError, OtherKindError, Problem
from navstream.link.names import RawName
from navstream.receivers import observations, scintillation
from navstream.receivers.observations import EARLY_NS, SECOND_NS, Observations

MAX_FILES = 1_000_000
MAX_ROWS = 12_000_000  # of one system in a station-day with its margins; 1 Hz gives under 2 million
MAX_DAYS_OF_FILE = 400
MARGIN_S = 9 * HOUR_S  # longer than any pass
SPILL_S = 60  # files often hold an epoch or two of the next day, which do not make a day of TEC

_PACKED = f"({packing.ENDING})*$"
_OTHER_NAME = re.compile(
    rf"(?i)(\.(\d\d[nglpqfhimcs]|nav|sp3|eph|clk|atx|dcb|bia|bsx|inx|cmn|std|bias|png|nc|json|toml|seal|tmp"
    rf"|damaged|sqlite)|_[a-z][nm]\.rnx){_PACKED}"
)
_RINEX_NAME = re.compile(rf"(?i)(\.(\d\d[od]|crx|obs)|_[a-z]o\.rnx){_PACKED}")
_RECORDING_NAME = re.compile(rf"(?i)\.(sbf|\d\d_|ubx|gps|rtcm3?){_PACKED}")

Span = tuple[int, int]  # first and last GPS second


@dataclass(frozen=True)
class StationFile:
    path: Path
    station: str
    spans: tuple[Span, ...]  # one for each day with data; a guess until the file has been read

    def days(self, spill_s: int = SPILL_S) -> set[int]:
        long = {first // DAY_S for first, last in self.spans if last - first >= spill_s}
        return long or {max(self.spans, key=lambda span: span[1] - span[0])[0] // DAY_S}


class Job(NamedTuple):
    station: str
    day: int
    own: tuple[Path, ...]
    neighbours: tuple[Path, ...]  # of the days before and after, for arcs that cross midnight


@dataclass
class Loaded:
    tables: dict[str, Observations] = field(default_factory=dict)  # by system
    used: list[Path] = field(default_factory=list)  # the day's own files
    position: Position | None = None
    channels: dict[int, int] = field(default_factory=dict)
    orbits: Ephemerides = field(default_factory=Ephemerides)  # that the receiver logged; the last resort
    corrected: bool = False
    installation: Installation = field(default_factory=Installation)  # as the day's raw files describe it
    spans: dict[Path, tuple[Span, ...]] = field(default_factory=dict)  # as found; empty for a file of no use
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def survey(
    arguments: Sequence[tuple[str | None, Path]],
    problems: list[Problem],
    progress: Callable[[int, int], None] = lambda done, total: None,
    raw_only: bool = False,
    date: DateHint | None = None,
) -> list[StationFile]:
    """Arguments are files or folders, each with a station's name or None. Folders may hold other files too."""

    def note(error: OSError) -> None:
        problems.append(Problem(text.label(Path(error.filename)), None, cause(error)))

    listed: dict[tuple[str | None, str], tuple[Path, bool]] = {}
    for station, argument in arguments:
        for path in paths.walk(argument, _OTHER_NAME, note) if argument.is_dir() else [argument]:
            listed.setdefault((station, os.path.realpath(path)), (path, path is argument))
            if len(listed) > MAX_FILES:
                raise NavstreamError(f"{text.label(argument)}: more than the limit of {MAX_FILES:,} files in one run")
    found = []
    for done, ((station, _), (path, named)) in enumerate(listed.items()):
        progress(done, len(listed))
        try:
            found.append((path, *_look_at(path, station, raw_only, date)))
        except InputError as error:
            misnamed = _RECORDING_NAME.search(path.name) or (_RINEX_NAME.search(path.name) and not raw_only)
            if named or misnamed or not isinstance(error, OtherKindError):
                problems.append(error.problem)
    names = stations.settle([claim for _, claim, _ in found])
    return [StationFile(path, name, (span,)) for (path, _, span), name in zip(found, names, strict=True)]


def _own_name(path: Path) -> RawName | None:
    return RawName.parse(packing.bare_name(path))


def _look_at(path: Path, station: str | None, raw_only: bool, date: DateHint | None) -> tuple[stations.Claim, Span]:
    if (raw := _own_name(path)) and path.is_file():
        return stations.Claim(station or raw.station), (raw.start_s, raw.start_s + QUARTER_S - 1)
    file = ObservationFile(path, observations.SYSTEMS, date=date)
    if raw_only and file.header:
        raise OtherKindError(file.name, None, "it is RINEX already")
    if raw_only and file.is_ismr:
        raise OtherKindError(file.name, None, "it holds scintillation indices, for which RINEX has no place")
    start_s = file.start_s()
    claim = stations.claim(path.name, station, file.marker)
    if not claim.name:
        raise InputError(file.name, None, f"nothing names its station; give one, as in POTS={file.name}")
    day = (start_s + SPILL_S) // DAY_S
    return claim, (max(start_s, day * DAY_S), (day + 1) * DAY_S - 1)


def plan(inputs: Iterable[StationFile], margin_s: int, spill_s: int = SPILL_S) -> list[Job]:
    own: dict[tuple[str, int], list[Path]] = defaultdict(list)
    near: dict[tuple[str, int], list[Path]] = defaultdict(list)
    for each in inputs:
        days = each.days(spill_s)
        reached = {(time_s + side) // DAY_S for span in each.spans for time_s in span for side in (-margin_s, margin_s)}
        for day in days | reached:
            (own if day in days else near)[each.station, day].append(each.path)
    return [Job(*key, tuple(files), tuple(near[key])) for key, files in sorted(own.items())]


def load(
    job: Job,
    margin_s: int,
    systems: str = "G",
    kinds: str = "CLFT",
    wanted_columns: str = USUAL_COLUMNS,
    date: DateHint | None = None,
) -> Loaded:
    """A file that fails is noted, and what it gave until then is used.

    `kinds` are the first letters of columns. Those of scintillation, such as S41C and SP1C, are always added.
    `wanted_columns` is a pattern for what to read of RINEX.
    """
    result, parts, positions = Loaded(), defaultdict(list), []
    counts: dict[str, int] = defaultdict(int)
    logs: list[Path] = []
    indices: list[scintillation.Indices] = []
    unknown: Counter[str] = Counter()
    unused: Counter[str] = Counter()
    alone: list[Problem] = []  # of the day's files that only add to observations
    for path in (*job.own, *job.neighbours):
        spans: dict[int, Span] = {}
        file = None
        try:
            file = ObservationFile(path, systems, wanted_columns, date, result.channels)
            for system, table in file.tables():
                time_s = (table["time_ns"] + EARLY_NS) // SECOND_NS
                _widen(spans, time_s, file.name)
                wanted = (time_s >= job.day * DAY_S - margin_s) & (time_s < (job.day + 1) * DAY_S + margin_s)
                columns = {name: column for name, column in table.items() if name[0] in kinds or name[0].islower()}
                counts[system] += int(wanted.sum())
                if counts[system] > MAX_ROWS:
                    raise NavstreamError(f"it has more than the limit of {MAX_ROWS:,} satellite-epochs")
                if wanted.any():
                    parts[system].append(columns if wanted.all() else take(columns, wanted))
        except InputError as error:
            if file and file.is_companion and isinstance(error, OtherKindError):
                result.problems += file.problems
                result.spans[path] = _companion_spans(file)
                is_own = job.day in StationFile(path, job.station, result.spans[path]).days() and not _own_name(path)
                alone += [error.problem] if is_own else []
            elif not (isinstance(error, OtherKindError) and _own_name(path)):  # a quarter hour may well have none
                result.problems.append(error.problem)
        else:
            result.problems += file.problems
        result.spans.setdefault(path, tuple(sorted(spans.values())))
        if file is None:
            continue
        indices += file.indices
        logs += [path] if not file.header and not file.is_ismr and (result.spans[path] or _own_name(path)) else []
        # A file that was guessed to end the day before may be what this day's companions belong to.
        if job.day in spans and (path in job.own or alone):
            unknown.update(file.stream.unknown_signals)
            unused.update(file.unused)
            result.installation = file.installation.over(result.installation)
            result.used.append(path)
            result.channels |= file.channels
            result.corrected |= bool(file.header and file.header.corrected)
            positions += [file.position] if file.position else []
    result.position = sorted(positions)[len(positions) // 2] if positions else None
    result.tables = {system: observations.settle(observations.join(each)) for system, each in parts.items()}
    result.orbits = log_orbits.on_demand(logs, job.day)
    # An E-file is named for one day, but its B-file may hold only the evening before.
    served = {
        text.label(each) for log in logs if alone and ashtech.is_b_name(log) for each in ashtech.e_files_beside(log)
    }
    result.problems += [] if result.used else [problem for problem in alone if problem.file not in served]
    if unknown:
        listed = ", ".join(f"{count:,} on {signal}" for signal, count in unknown.most_common(10))
        result.warnings.append(f"measurements on signals without a known code are left out: {listed}")
    result.warnings += rtcm_file.remarks(unused)
    if indices and not scintillation.attach(result.tables, indices):
        result.warnings.append("no scintillation index is of a satellite and minute that has observations")
    return result


def _companion_spans(file: ObservationFile) -> tuple[Span, ...]:
    if file.is_e_file:
        return ((file.start_s(), file.start_s() + DAY_S - 1),)
    minutes_s = np.unique((np.concatenate(file.indices)["end_s"] - 1) // scintillation.SPAN_S) * scintillation.SPAN_S
    spans: dict[int, Span] = {}
    _widen(spans, minutes_s[minutes_s < minutes_s[0] + (MAX_DAYS_OF_FILE - 1) * DAY_S], file.name)
    return tuple(sorted(spans.values()))


def _widen(spans: dict[int, Span], time_s: NDArray[np.int64], name: str) -> None:
    days = time_s // DAY_S
    for day in np.unique(days).tolist():
        ends = (int(time_s[days == day].min()), int(time_s[days == day].max()), *spans.get(day, ()))
        spans[day] = (min(ends), max(ends))
        if len(spans) > MAX_DAYS_OF_FILE:
            spans.clear()
            raise InputError(name, None, f"its epochs fall on more than the limit of {MAX_DAYS_OF_FILE} days")
