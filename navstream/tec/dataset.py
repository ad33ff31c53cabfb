"""A station's days as an xarray Dataset, and one day as classic NetCDF."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from navstream.errors import NavstreamError
from navstream.formats.netcdf import Variable, encode
from navstream.gnss import gpstime, moments
from navstream.gnss.gpstime import DAY_S
from navstream.tec.results import OLD_SYSTEM, LinkBias, TecDay

if TYPE_CHECKING:
    import xarray as xr

VERSION = 1
MAX_CELLS = 40_000_000  # epochs times satellites; each takes 32 bytes

_EPOCH = moments.EPOCH.astype("M8[ns]")
_GRIDS = {  # variable: column, units, long name
    "stec": ("stec", "TECU", "slant total electron content"),
    "vtec": ("vtec", "TECU", "vertical total electron content at the pierce point"),
    "roti": ("roti", "TECU/min", "rate-of-TEC index: standard deviation of 30 s rates over 5 minutes"),
    "azimuth": ("azimuth", "degree", "azimuth, clockwise from north"),
    "elevation": ("elevation", "degree", "elevation"),
    "pierce_latitude": ("latitude", "degrees_north", "latitude of the pierce point"),
    "pierce_longitude": ("longitude", "degrees_east", "longitude of the pierce point"),
    "arc": ("arc", "1", "number of the levelled arc within its day; 0 for none"),
    "relative_tec": ("relative_tec", "TECU", "slant total electron content with an unknown offset for each satellite"),
    "s4": ("s4", "1", "amplitude scintillation index of the first carrier, corrected for noise"),
    "phase_sigma": ("phase_sigma", "radian", "phase scintillation index of the first carrier"),
}


def build(days: Sequence[TecDay], of_all: bool = False) -> "xr.Dataset":
    import xarray as xr  # importing it takes longer than measuring a day, so files are written without it

    variables, attributes = _contents(days, of_all)
    return xr.Dataset({name: tuple(each) for name, each in variables.items()}, attrs=attributes)


def _contents(days: Sequence[TecDay], of_all: bool) -> tuple[dict[str, Variable], dict[str, Any]]:
    """Of one station's days, in order. It holds GPS, or else all systems with codes and biases by satellite."""
    parts = [[own for own in day.systems.values() if of_all or own.system == OLD_SYSTEM] for day in days]
    links = [{f"{own.system}{prn:02d}": link for own in part for prn, link in own.links.items()} for part in parts]
    names = sorted({name for each in links for name in each})
    own_ms = [[np.rint(own.rows["time_s"] * 1000).astype(np.int64) for own in part] for part in parts]
    time_ms = np.concatenate([np.unique(np.concatenate(each)) for each in own_ms])
    if len(time_ms) * len(names) > MAX_CELLS:
        raise NavstreamError(f"{len(time_ms):,} epochs are more than one data set may hold; give a longer interval")
    cells = []
    for own, at_ms in zip(itertools.chain(*parts), itertools.chain(*own_ms), strict=True):
        places = np.searchsorted(names, [f"{own.system}{prn:02d}" for prn in range(max(own.links) + 1)])
        cells.append((own.rows, (np.searchsorted(time_ms, at_ms), places[own.rows["prn"]])))
    variables = {}
    for name, (column, units, title) in _GRIDS.items():
        if any(column in rows for rows, _ in cells):
            grid = np.full((len(time_ms), len(names)), np.int32(0) if name == "arc" else np.float32("nan"))
            for rows, cell in cells:
                grid[cell] = rows.get(column, np.nan)
            variables[name] = Variable(("time", "satellite"), grid, {"units": units, "long_name": title})

    def daily(value: Callable[[LinkBias], object], title: str, units: str = "", each: bool = of_all) -> Variable:
        attributes = {"long_name": title} | ({"units": units} if units else {})
        if not each:
            return Variable(("day",), np.array([value(part[0].main) for part in parts]), attributes)
        values = [[value(own[name]) if name in own else np.nan if units else "" for name in names] for own in links]
        return Variable(("day", "satellite"), np.array(values), attributes)

    def estimate_ns(index: int) -> Callable[[LinkBias], float]:
        return lambda link: (link.receiver.estimate or (np.nan, np.nan))[index]

    variables |= {
        "codes": daily(lambda link: "-".join(link.codes), "the two codes; a bias is the first minus the second"),
        "satellite_bias": daily(lambda link: link.satellite_ns, "differential code bias of the satellite", "ns", True),
        "satellite_bias_source": daily(lambda link: link.satellite_source, "published or broadcast"),
        "receiver_bias": daily(lambda link: link.receiver.value_ns, "differential code bias used", "ns"),
        "receiver_bias_source": daily(lambda link: link.receiver.source, "published, estimated, given or unknown"),
        "receiver_bias_estimate": daily(estimate_ns(0), "what the day's data say, whether used or not", "ns"),
        "receiver_bias_uncertainty": daily(estimate_ns(1), "two standard deviations of the estimate", "ns"),
    }
    if of_all:
        satellite, receiver = (variables[f"{owner}_bias_source"].attributes for owner in ("satellite", "receiver"))
        satellite["long_name"] = "published, broadcast or unknown"
        receiver["long_name"] = "published, estimated, given, map, aligned or unknown"
    midnights = _EPOCH + np.array([day.day * DAY_S for day in days], "m8[s]")
    variables |= {
        "time": Variable(("time",), _EPOCH + time_ms.astype("m8[ms]"), {"long_name": "GPS time"}),
        "satellite": Variable(("satellite",), np.array(names), {}),
        "day": Variable(("day",), midnights, {"long_name": "GPS day"}),
    }
    first, owns = days[0], list(itertools.chain(*parts))
    warnings = [text for each in (*(day.remarks for day in days), *(own.warnings for own in owns)) for text in each]
    attributes = {
        "title": f"Total electron content from {'GNSS' if of_all else 'GPS'}",
        "comment": "1 TECU is 1e16 electrons per square metre. Times are GPS time. Negative values are not clipped.",
        "version": np.int32(VERSION),
        "station": first.station,
        **{f"station_{name}": float(value) for name, value in first.position._asdict().items()},
        "shell_height_km": float(first.settings.height_km),
        "min_elevation_deg": float(first.settings.min_elevation_deg),
        "orbit_files": "\n".join(dict.fromkeys(name for own in owns for name in own.orbit_files)),
        "bias_files": "\n".join(dict.fromkeys(name for own in owns for name in own.bias_files)),
        "warnings": "\n".join(dict.fromkeys(warnings)),
    }
    return variables, attributes


def netcdf_of_all(day: TecDay) -> Iterator[bytes]:
    return netcdf(day, of_all=True)


def netcdf(day: TecDay, of_all: bool = False) -> Iterator[bytes]:
    """By the CF conventions, as xarray writes them."""
    variables, attributes = _contents([day], of_all)
    date, stored = gpstime.date_of(day.day), {}
    for name, (dimensions, values, attrs) in variables.items():
        if values.dtype.kind == "M":
            units, step = ("days", "D") if name == "day" else ("milliseconds", "ms")
            values = (values - np.datetime64(date)).astype(f"m8[{step}]").astype(np.int32)
            attrs |= {"units": f"{units} since {date}", "calendar": "proleptic_gregorian"}
        elif values.dtype.kind == "U":
            values = values.astype("S")[..., None].view("S1")
            dimensions, attrs = (*dimensions, f"string{values.shape[-1]}"), attrs | {"_Encoding": "utf-8"}
        elif values.dtype.kind == "f":
            attrs |= {"_FillValue": np.array([np.nan], values.dtype)}
        stored[name] = Variable(dimensions, values, attrs)
    yield encode(stored, attributes, wide_offsets=True)
