"""Finds and reads the input files of `purify` and `screen`."""

import collections
import contextlib
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

from navstream.errors import NavstreamError, UsageError, printable
from navstream.gnss import gpstime
from navstream.inputs import packing, paths, stations, text
from navstream.inputs.text import InputError, OtherKindError, Problem
from navstream.link.names import RawName
from navstream.parallel.runner import Runner
from navstream.progress import Progress

T = TypeVar("T")

MAX_FILES = 100_000
MAX_FILES_OF_SPAN = 2_000_000
_GROUP = 32  # files that one task reads
_FILE_S = 0.01  # a guess
_READERS = min(os.cpu_count() or 1, 4)
_SHORT = re.compile(r"(?i)([a-z0-9]{4})(\d{3})[a-x0-9](?:\d\d)?\.(\d\d)([a-z])(\.|$)", re.ASCII)
_LONG = re.compile(r"(?i)([a-z0-9]{4})\d\d[a-z]{3}_[rsu]_(\d{4})(\d{3})\d{4}_(\d\d[a-z])_", re.ASCII)
# And the credibility that `purify` writes beside its file of all systems.
_OBSERVATIONS = re.compile(rf"(?i)(\.\d\d[odm]|_[a-z][om]\.(rnx|crx)|_MN\.json)({packing.ENDING})?$")
_MERGED = re.compile(r"BRD[CM4X]|AUTO|HOUR|SUGL|NAVS")


class NavigationFile(NamedTuple):
    path: Path
    station: str
    named: bool  # by the user, rather than found in a folder
    merged: bool  # by its name, made from many stations


def at(path: Path, named: bool = True, station: str | None = None) -> NavigationFile:
    """Taken alone, a file's station is its site."""
    own = stations.site(stations.claim(path.name).name) or printable(path.name, 32)
    return NavigationFile(path, station or own, named, station is None and _MERGED.fullmatch(own) is not None)


def find(
    arguments: Sequence[paths.PathLike], days: range | None = None, limit: int = MAX_FILES
) -> list[NavigationFile]:
    """Each file once. In a folder, those whose RINEX names tell of observations or of other days are passed over."""
    found: dict[str, tuple[NavigationFile, stations.Claim]] = {}
    for station, path in map(paths.split, arguments):
        if not os.path.lexists(path):
            raise NavstreamError(f"{text.label(path)}: No such file or directory")
        for each in sorted(paths.files_in(path, _OBSERVATIONS, "files to read")) if path.is_dir() else [path]:
            own = station or (raw.station if (raw := RawName.parse(packing.bare_name(each))) else None)
            file, key = at(each, each is path, own), os.path.realpath(each)
            if key not in found or station or file.named:
                found[key] = file, stations.claim(each.name, file.station if file.merged else own)
    names = stations.settle([claim for _, claim in found.values()])
    files = sorted(f._replace(station=name or f.station) for (f, _), name in zip(found.values(), names, strict=True))
    timely = [file for file in files if file.named or days is None or (day := day_of(file)) is None or day in days]
    if len(timely or files) > limit:
        raise UsageError(f"there are more files than the limit of {limit:,}; name the folders of single days")
    return timely or files


def read_each(
    files: Sequence[NavigationFile],
    read: Callable[[Path], T],
    problems: list[Problem],
    progress: Progress,
    runner: Runner | None = None,
) -> Iterator[tuple[NavigationFile, T]]:
    """A file that cannot be used is noted. One of another kind is noted only if the user named it."""
    if runner is None:
        contents = _contents(read, files)
    else:
        groups = [files[at : at + _GROUP] for at in range(0, len(files), _GROUP)]
        contents = itertools.chain.from_iterable(
            runner.map(functools.partial(_read_group, read), groups, _GROUP * _FILE_S)
        )
    for done, file in enumerate(files):
        size = 0
        with contextlib.suppress(OSError):
            size = file.path.stat().st_size
        progress("reading", done, len(files), size)
        if isinstance(content := next(contents), Problem):
            problems.append(content)
        elif content is not None:
            yield file, content


def _read_group(read: Callable[[Path], T], files: Sequence[NavigationFile]) -> list[T | Problem | None]:
    return list(_contents(read, files))


def _contents(read: Callable[[Path], T], files: Sequence[NavigationFile]) -> Iterator[T | Problem | None]:
    with ThreadPoolExecutor(_READERS) as pool:  # most of the work is unpacking, which lets other threads run
        jobs = (pool.submit(read, file.path) for file in files)
        ahead = collections.deque(itertools.islice(jobs, _READERS))
        for file in files:
            ahead.extend(itertools.islice(jobs, 1))
            try:
                yield ahead.popleft().result()
            except InputError as error:
                yield error.problem if file.named or not isinstance(error, OtherKindError) else None


def nothing_usable(what: str, problems: Sequence[Problem]) -> NavstreamError:
    causes = "".join(f"; {problem}" for problem in problems[:3])
    return NavstreamError(what + causes + (f"; and {len(problems) - 3:,} more" if len(problems) > 3 else ""))


def day_of(file: NavigationFile) -> int | None:
    """By its name, if that is a RINEX name of one day or less, or that of a raw file."""
    name = file.path.name
    if raw := RawName.parse(packing.bare_name(file.path)):
        return raw.start_s // gpstime.DAY_S
    with contextlib.suppress(ValueError, OverflowError):
        if match := _SHORT.match(name):
            year = int(match[3])
            return gpstime.from_year_and_doy(year + (2000 if year < 80 else 1900), int(match[2]))
        if (match := _LONG.match(name)) and (match[4].upper() == "01D" or match[4][2] in "HhMm"):
            return gpstime.from_year_and_doy(int(match[2]), int(match[3]))
    return None
