"""The range errors that a day is published with. They depend on its raw files and the config alone."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import structlog

from navstream.config.network import Rules
from navstream.decoding.batch import Table
from navstream.errors import cause
from navstream.gnss import gpstime
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import DAY_S
from navstream.pipeline.feed import FIXED_STEP_S, UNREADABLE, Recording
from navstream.pipeline.ranges import epochs, relayed, rows
from navstream.pipeline.ranges.epochs import EpochCache
from navstream.pipeline.rawfile import RawFile
from navstream.ranging.day import measure
from navstream.ranging.estimator import RangeEstimator

DENSE_STATIONS = 32  # each doubling of these doubles the step
LONGEST_STEP_S = 480

Sized = tuple[Recording, int]  # a file, and how many of its bytes count

log = structlog.get_logger()


def step_s(stations: int) -> int:
    return min(FIXED_STEP_S << (max(stations - 1, 0) // DENSE_STATIONS).bit_length(), LONGEST_STEP_S)


def products(
    day: int,
    files: Sequence[Sized],
    cache: EpochCache | None,
    table: Ephemerides,
    positions: Callable[[], Mapping[str, Position]],
    alarms: Sequence[Mapping[str, object]],
    rules: Rules,
    heartbeat: Callable[[], None],
) -> dict[str, bytes]:
    """There is none unless some range could be used."""
    held, messages = dict[str, Table](), relayed.Relayed()
    for station, its in itertools.groupby(sorted(files, key=_order), lambda each: each[0].station):
        parts = [np.zeros(0, epochs.link_dtype())]
        for found in _read(day, its, cache, heartbeat):
            parts.append(found.links[found.links["time_s"] // DAY_S == day])
            messages.add(station, found.relayed(), rules)
        if len(own := np.concatenate(parts)):
            step = step_s(len(held) + 1)
            if step > step_s(len(held)):
                held = {name: each[each["time_s"] % step == 0] for name, each in held.items()}
            held[station] = own[own["time_s"] % step == 0]
    if not held:
        return {}
    names, estimator = sorted({*held, *map(rules.voter, held)}), RangeEstimator(step_s(len(held)))
    links = {name: np.concatenate([each[name] for each in held.values()]) for name in own.dtype.names or ()}
    links["station"] = np.repeat([names.index(name) for name in held], [*map(len, held.values())]).astype(np.int32)
    held.clear()
    if not len((links := rows.of_voters(links, names, rules.says))["time_s"]):
        return {}
    if messages.dropped:
        log.warning("a station has relayed too many ephemerides; the rest are left out", messages=messages.dropped)
    known, table = positions(), relayed.completed(table, messages.data_sets())
    result = measure(estimator, table, {n: known[s] for n, s in enumerate(names) if s in known}, len(names), links)
    if not estimator.counts["used"]:
        return {}
    from navstream.ranging import dataset  # xarray is slow to import

    reports = [{"station": names[n], "date": gpstime.iso_date(day), **each} for n, each in result.stations.items()]
    keys = ("satellite", "kind", "start", "end", "confirmed")
    marks = [{key: alarm[key] for key in keys} for alarm in alarms if alarm["confirmed"]]
    return {
        dataset.file_name(day): dataset.netcdf(dataset.build(result.errors, alarms=marks, station_days=reports), day)
    }


def _order(each: Sized) -> tuple[str, str, int]:
    return each[0].station, each[0].name, each[1]


def _read(
    day: int, files: Iterator[Sized], cache: EpochCache | None, heartbeat: Callable[[], None]
) -> Iterator[epochs.Ranges]:
    for file, size in files:
        if not size or file.holds_records:
            continue
        try:
            found = cache.get(file, size) if cache and isinstance(file, RawFile) else None
            found = epochs.read(file, size, day) if found is None else found
        except (*UNREADABLE, EOFError) as error:  # that must not keep the bits from being published
            log.error("a raw file is left out of the day's range errors", file=file.name, reason=cause(error))
        else:
            yield found
        heartbeat()
