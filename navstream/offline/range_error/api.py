"""The Python function."""

import json
import warnings
from collections.abc import Iterable

import xarray as xr

from navstream.archive.queries import system_letters
from navstream.config.network import Rules, load_rules
from navstream.ephemeris import options
from navstream.inputs.paths import PathLike, expanded, listed, split
from navstream.offline.range_error.run import RangeRequest, RangeRun
from navstream.ranging import dataset

Paths = PathLike | Iterable[PathLike]


def range_error(
    observations: Paths,
    *,
    nav: Paths | None = None,
    archive: PathLike | None = None,
    bias: Paths | None = None,
    config: PathLike | None = None,
    systems: str | Iterable[str] | None = None,
    interval_s: int = 30,
    date: object = None,
) -> xr.Dataset:
    """Each satellite's measured minus broadcast range, by GPS time and satellite, from a network's observations.

    `observations` are files or folders, each optionally as "STATION=PATH". The attribute `events` holds the events
    as JSON. A file or a day that fails while others do not gives a warning; if nothing can be measured,
    NavstreamError is raised. `date` is for RTCM files that have none. See docs/range-error.md.
    """
    request = RangeRequest(
        [split(each) for each in listed(observations)],
        [expanded(path) for path in listed(nav)],
        None if archive is None else expanded(archive),
        [expanded(path) for path in listed(bias)],
        Rules() if config is None else load_rules(expanded(config)),
        "".join(system_letters(systems)),
        interval_s,
        options.date_hint(date),
    )
    run = RangeRun(request)
    data = dataset.joined([data for _, data in run.days()])
    failures = (f"{each['date']}: {each['error']}" for each in run.failed)
    for message in dict.fromkeys([*map(str, run.problems), *failures, *run.warnings]):
        warnings.warn(message, stacklevel=2)
    return data.assign_attrs(events=json.dumps(run.events()))
