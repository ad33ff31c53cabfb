"""The Python function."""

import dataclasses
import functools
import warnings
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from navstream.config.addresses import station_name
from navstream.ephemeris import options
from navstream.errors import NavstreamError, UsageError
from navstream.gnss import gpstime
from navstream.inputs.paths import PathLike, expanded, listed
from navstream.inputs.text import Problem
from navstream.tec import auxiliary, batch, dataset, inputs, jobs, summary
from navstream.tec.results import OLD_SYSTEM
from navstream.tec.settings import Settings, Sources, chosen_systems

Paths = PathLike | Iterable[PathLike]


def _paths(given: Paths | None) -> tuple[Path, ...]:
    return tuple(map(expanded, listed(given)))


def measure_tec(
    observations: Paths,
    *,
    nav: Paths | None = None,
    bias: Paths | None = None,
    archive: PathLike | None = None,
    station: str | None = None,
    receiver_bias: float | str = "auto",
    height_km: float = 350,
    min_elevation_deg: float = 10,
    min_arc_minutes: float = 10,
    interval_s: float = 0,
    download: bool = False,
    nav_url: str | Iterable[str] | None = None,
    bias_url: str | Iterable[str] | None = None,
    cache: PathLike | None = None,
    systems: str | Iterable[str] | None = None,
    date: object = None,
) -> xr.Dataset:
    """Total electron content over one station, by GPS time and satellite, from files or folders of observations.

    Orbits and biases that are not given are looked for beside the observations. `receiver_bias` is "auto" (the
    published one, else an estimate), "estimate", "map", or a value in ns. With `systems`, such as "G,E" or "all", the
    codes and biases are given by satellite; without it the result holds GPS. `date` is for RTCM files that have none.

    A file or a day that fails while others do not gives a warning; if nothing can be measured, NavstreamError is
    raised. See docs/tec.md.
    """
    letters = OLD_SYSTEM if systems is None else chosen_systems(systems)
    settings = Settings(height_km, min_elevation_deg, min_arc_minutes, interval_s, receiver_bias, letters)
    nav_urls, bias_urls = ((urls,) if isinstance(urls, str) else tuple(urls or ()) for urls in (nav_url, bias_url))
    archive, cache = (next(iter(_paths(folder)), None) for folder in (archive, cache))
    sources = Sources(_paths(nav), _paths(bias), archive, download, nav_urls, bias_urls, cache)
    try:
        station = None if station is None else station_name(station)
    except ValueError as error:
        raise UsageError(f"station: {error}") from None
    auxiliary.check(sources, letters)
    problems: list[Problem] = []
    hint = options.date_hint(date)
    found = inputs.survey([(station, path) for path in _paths(observations)], problems, date=hint)
    if len(stations := sorted({each.station for each in found})) > 1:
        raise UsageError(f"the files are of several stations ({', '.join(stations[:10])}); give those of one")

    work = jobs.work(functools.partial(jobs.measured, sources, settings), letters)
    outcomes = batch.run(found, dataclasses.replace(work, date=hint))
    problems += [problem for outcome in outcomes for problem in outcome.problems]
    faults = list(dict.fromkeys(map(str, problems)))
    faults += [f"{gpstime.date_of(outcome.job.day)}: {outcome.error}" for outcome in outcomes if outcome.error]
    faults += [remark for outcome in outcomes for remark in outcome.remarks()]
    days = [outcome.result for outcome in outcomes if outcome.result]
    if not days:
        raise NavstreamError("; ".join(faults[:10]) or "no observations were found")
    for message in dict.fromkeys(
        faults + [warning for day in days for warning in day.warnings() + summary.left_out(day.left_out)]
    ):
        warnings.warn(message, stacklevel=2)
    return dataset.build(days, systems is not None)
