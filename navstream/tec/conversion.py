"""Writes a loaded station-day as RINEX."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from navstream.config.installation import Installation
from navstream.config.network import Rules
from navstream.errors import NavstreamError, printable
from navstream.formats import own_rinex, rinex_obs_writer
from navstream.gnss import gpstime
from navstream.gnss.columns import take
from navstream.inputs import stations
from navstream.inputs.text import label
from navstream.parallel import results
from navstream.receivers import observations
from navstream.receivers.observations import EARLY_NS, SECOND_NS, Observations
from navstream.tec import earlier
from navstream.tec.inputs import Job, Loaded


@dataclasses.dataclass(frozen=True)
class Conversion:
    out: Path
    period_s: int  # of each file; it divides a day
    rules: Rules | None  # of the config, if one is given

    def __call__(self, job: Job, loaded: Loaded) -> dict[str, Any]:
        rules, warnings = self.rules or Rules(), list(loaded.warnings)
        # A file named POTS00DEU_R_... counts as of POTS, which the config may call either.
        station = min(
            (name for name in rules.stations if job.station in (name, stations.site(name))), default=job.station
        )
        if self.rules and station not in rules.stations:
            warnings.append("the config has no station of this name; give the config's name, as in POTS=PATH")
        configured = rules.installations.get(station, Installation())
        installation = configured.over(loaded.installation)
        # A stream's marker names no file, since the day's other files may lack it.
        fits = re.fullmatch(rinex_obs_writer.SITE_PATTERN, configured.marker.upper())
        site = rinex_obs_writer.nine_characters(configured.marker if fits else station, installation.country)
        sites = site, f"{job.station.upper()}00XXX"  # as now, and as before

        tables = _take_day(loaded, job.day)
        rate, position = rinex_obs_writer.rate(tables), loaded.position or rules.positions_on(job.day).get(station)
        files, epochs, satellites = [], 0, set()
        for start_s, its_tables in _periods(tables, self.period_s):
            path, former = (self.out / rinex_obs_writer.file_name(each, start_s, self.period_s, rate) for each in sites)
            part = dataclasses.replace(loaded, tables=its_tables, position=position, installation=installation)
            warnings += _write(path, former, station, part)
            files.append(str(path))
            epochs += len(rinex_obs_writer.epochs_ns(part.tables))
            satellites |= {
                (system, prn) for system, table in part.tables.items() for prn in set(table["prn"].tobytes())
            }
        return {
            "station": job.station,
            "date": gpstime.iso_date(job.day),
            "epochs": epochs,
            "satellites": len(satellites),
            "warnings": warnings,
            "files": files,
        }


def _take_day(loaded: Loaded, day: int) -> dict[str, Observations]:
    """It empties the loaded tables, so that memory holds each only once."""
    tables = {}
    while loaded.tables:
        system, table = loaded.tables.popitem()
        today = observations.day_of(table["time_ns"]) == day
        if today.any():
            tables[system] = table if today.all() else take(table, today)
    return tables


def _periods(tables: Mapping[str, Observations], period_s: int) -> Iterator[tuple[int, dict[str, Observations]]]:
    """The start and the tables of each period that has an epoch."""
    rows: dict[int, dict[str, Any]] = defaultdict(dict)
    for system, table in tables.items():
        numbers = (table["time_ns"] + EARLY_NS) // (period_s * SECOND_NS)
        order = np.argsort(numbers, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            rows[int(numbers[own[0]]) * period_s][system] = own if len(own) < len(order) else slice(None)
    for start_s in sorted(rows):
        yield start_s, {system: take(tables[system], own) for system, own in rows[start_s].items()}


def _write(path: Path, former: Path, station: str, part: Loaded) -> list[str]:
    """What an earlier run wrote under either name is kept. Returns what to tell the user."""
    if (other := own_rinex.origin(path)[0]) and other.upper() != station.upper():
        advice = "give this one a name of nine characters, as in POTS00DEU=PATH"
        raise NavstreamError(f"{label(path)} is the file of the station {printable(other)}; {advice}")
    warnings = _add_earlier(path, part)
    names = station.upper(), stations.site(station)
    is_renamed = former != path and former.is_file() and own_rinex.origin(former)[0].upper() in ("", *names)
    if is_renamed:
        said = _add_earlier(former, part)
        warnings += [f"{label(former)} is taken into {path.name} and removed"] if former.is_file() else said
    results.write(path, rinex_obs_writer.encode(station, part.tables, part.position, part.channels, part.installation))
    if is_renamed:
        former.unlink(missing_ok=True)
    return warnings


def _add_earlier(path: Path, part: Loaded) -> list[str]:
    if said := earlier.add_rinex(path, part):  # the files that named the equipment may not be among this run's
        part.installation = part.installation.over(own_rinex.origin(path)[1])
    return said
