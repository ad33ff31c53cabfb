"""Measures the days in order, so that smoothing and events go on across midnight."""

import dataclasses
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.errors import NavstreamError, UsageError
from navstream.formats import biases, rtcm_file
from navstream.formats.obs_file import ObservationFile
from navstream.gnss import gpstime
from navstream.gnss.columns import Columns
from navstream.gnss.gpstime import DAY_S, DateHint
from navstream.gnss.signals import SYSTEMS
from navstream.inputs.text import Problem
from navstream.offline.range_error import messages
from navstream.offline.range_error.reading import LinksByDay
from navstream.pipeline.ranges.relayed import Relayed
from navstream.progress import Progress, quiet
from navstream.ranging import dataset, links
from navstream.ranging.day import RangeDay, measure
from navstream.ranging.estimator import RangeEstimator
from navstream.ranging.events import Event, EventFinder
from navstream.storage.disk import Disk
from navstream.tec import inputs

MAX_INTERVAL_S = 900
MOVED_M = 30  # more than a receiver's own fix is off
TWINS_M = 1


@dataclass(frozen=True)
class RangeRequest:
    observations: Sequence[tuple[str | None, Path]]
    nav: Sequence[Path] = ()
    archive: Path | None = None
    bias: Sequence[Path] = ()
    rules: Rules = field(default_factory=Rules)
    systems: str = links.SYSTEMS
    interval_s: int = 30
    date: DateHint | None = None  # for RTCM files that have none


class RangeRun:
    """The attributes are complete once `days` has run to its end."""

    def __init__(self, request: RangeRequest, progress: Progress = quiet) -> None:
        if request.interval_s not in range(1, MAX_INTERVAL_S + 1) or DAY_S % request.interval_s:
            raise UsageError(f"the interval must be whole seconds that divide a day, from 1 to {MAX_INTERVAL_S}")
        self._request, self._progress, step_s = request, progress, int(request.interval_s)
        self.problems: list[Problem] = []
        self.warnings: list[str] = []
        self.failed: list[dict[str, str]] = []
        self.station_days: list[dict[str, Any]] = []
        self._biases = [biases.read(path) for path in request.bias]
        self.problems += [problem for file in self._biases for problem in file.problems]
        self._files = sorted(
            inputs.survey(request.observations, self.problems, date=request.date), key=lambda f: (f.spans, f.path)
        )
        self._names = sorted({file.station for file in self._files})
        self._links = LinksByDay(self._names, request.systems, step_s, self.problems, request.date)
        self._estimator, self._finder = RangeEstimator(step_s), EventFinder(step_s, self._names)
        self._relayed = defaultdict[int, Relayed](Relayed)
        self._alarms: list[dict[str, Any]] = []

    @property
    def counts(self) -> dict[str, int]:
        """Of ranges at the epochs: "used", and those left out by cause."""
        return dict(sorted((self._links.counts + self._estimator.counts).items()))

    def events(self) -> list[Event]:
        return self._finder.events(self._alarms)

    def days(self) -> Iterator[tuple[int, xr.Dataset]]:
        """Raises NavstreamError at the end if there was none."""
        request, measured = self._request, False
        with tempfile.TemporaryDirectory(prefix="navstream-") as folder:
            archive = request.archive or (self._voted(Path(folder)) if self._files and not request.nav else None)
            broadcast = messages.Messages(self._rinex_nav(), archive, request.systems, self.problems, self._relayed)
            for day, found in self._links_by_day(broadcast):
                try:
                    yield day, self._measure(day, found, broadcast)
                    measured = True
                except NavstreamError as error:
                    self.failed.append({"date": gpstime.iso_date(day), "error": str(error)})
        if silent := sorted({*self._names} - {each["station"] for each in self.station_days}) if measured else ():
            self.warnings.append(f"no range of {', '.join(silent)} is used; that takes code and phase on two bands")
        self.warnings += rtcm_file.remarks(self._links.unused)
        if self._links.unbiased:
            self.warnings.append(
                f"the C/A code of {', '.join(sorted(self._links.unbiased))} makes GPS's errors about 0.5 m worse, for "
                "want of the satellites' P1-C1 biases; give a file of that month with --bias"
            )
        if not measured:
            faults = [*map(str, self.problems), *(f"{each['date']}: {each['error']}" for each in self.failed)]
            wanted = f"with code and phase on two bands at multiples of {request.interval_s} s"
            raise NavstreamError("; ".join(faults[:10]) or f"no observations {wanted} were found")

    def _voted(self, folder: Path) -> Path | None:
        """Publishes the raw files' bits there, so that one station's wrong message is outvoted. RTCM votes apart."""
        from navstream.offline import process, recordings  # slow to import

        raw = [file for file in self._files if not ObservationFile(file.path).header and not self._relay(file)]
        if raw:
            files = recordings.find([f"{file.station}={file.path}" for file in raw], self._request.date)
            rules = dataclasses.replace(self._request.rules, range_error=False)  # or it would be measured twice
            process.process(files, Archive(folder, Disk()), rules, progress=self._progress)
        if not (has_bits := any(folder.glob("*/*/*.nc.gz"))) and not self._relayed:
            raise NavstreamError(
                "the observations come without navigation bits or ephemerides; give orbits with --nav or --archive"
            )
        return folder if has_bits else None

    def _rinex_nav(self) -> list[Path]:
        """The other files of `nav` are RTCM. They count as one witness, since they may all be one station's."""
        request, rinex = self._request, []
        for path in request.nav:
            if not (logged := rtcm_file.as_navigation_file(path, request.date)):
                rinex.append(path)
            elif self._files:
                self._hear("--nav", logged, self._files[0].spans[0][0])
        if len(rinex) < len(request.nav):
            self.warnings.append(
                "ephemerides in RTCM that are given with --nav confirm no event; "
                "to confirm one, give the RINEX file that purify makes of several stations' ephemerides"
            )
        return rinex

    def _relay(self, file: inputs.StationFile) -> bool:
        """Takes its ephemerides, and tells whether it is RTCM."""
        if logged := rtcm_file.orbits(file.path, self._request.date):
            self._hear(file.station, logged, file.spans[0][0])
        return logged is not None

    def _hear(self, station: str, logged: rtcm_file.Logged, near_s: int) -> None:
        """A set may serve on the day after it came too."""
        for message, (first_s, last_s) in logged.times_s(near_s).items():
            for day in {first_s // DAY_S, first_s // DAY_S + 1, last_s // DAY_S}:
                self._relayed[day].add(station, [(message, first_s)], self._request.rules)

    def _links_by_day(self, broadcast: messages.Messages) -> Iterator[tuple[int, Columns]]:
        """Files often hold an epoch or two of the days around theirs, which make no day."""
        held, waiting, done = self._links, self._files[::-1], -1
        while waiting or held.days:
            day = min([*held.days, *(min(file.days()) for file in waiting[-1:])])
            if waiting and min(waiting[-1].days()) == day:
                known = messages.channels(broadcast.on(day)), messages.code_biases(self._biases, day)
                while waiting and min(waiting[-1].days()) == day:
                    self._progress("reading", len(self._files) - len(waiting), len(self._files), 0)
                    held.read(waiting.pop(), *known)
            elif len(time_s := (found := held.pop(day, self._request.rules))["time_s"]):
                if day > done and np.ptp(time_s) >= min(inputs.SPILL_S, 3 * self._request.interval_s):
                    yield (done := day), found
                else:
                    held.counts["stray_epochs"] += len(time_s)

    def _measure(self, day: int, found: Columns, broadcast: messages.Messages) -> xr.Dataset:
        table, before = broadcast.on(day), self._estimator.counts.copy()
        given = self._links.positions | self._request.rules.positions_on(day)
        positions = {number: given[name] for number, name in enumerate(self._names) if name in given}
        result = measure(self._estimator, table, positions, len(self._names), found)
        if not (counts := self._estimator.counts - before)["used"]:
            raise NavstreamError(_why_none(counts))
        self._finder.add(result, table, found)
        self._alarms += (alarms := broadcast.alarms(day))
        reports = [
            {"station": self._names[number], "date": gpstime.iso_date(day), **report}
            for number, report in result.stations.items()
        ]
        self.station_days += reports
        self.warnings += [f"{gpstime.iso_date(day)}: {remark}" for remark in _remarks(result, found, reports, counts)]
        return dataset.build(result.errors, alarms=alarms, station_days=reports)


def _why_none(counts: Counter[str]) -> str:
    causes = {
        "no_message": "no message was on air for its observations; give this day's with --nav or --archive",
        "no_position": "no station has a position that fits its ranges",
        "settling": "no arc has four epochs; if the files have a longer interval, give it with --interval",
    }
    return causes.get(counts.most_common(1)[0][0], "no station has three healthy satellites of a system that agree")


def _remarks(result: RangeDay, found: Columns, reports: list[dict[str, Any]], counts: Counter[str]) -> Iterator[str]:
    for each in reports:
        if each["left_out"]:
            yield f"{each['station']} is left out: {each['left_out']}"
        elif (each["moved_m"] or 0) > MOVED_M:
            yield f"{each['station']} is {each['moved_m']:,.0f} m from its given position; the measured one is used"
        if each["misfits"] > each["links"] / 20:
            yield f"{each['misfits']:,} ranges of {each['station']} are left out, as they disagree with each other"
    if sum(not each["left_out"] for each in reports) < 2:
        yield "one station cannot confirm an event"
    names = dict(zip(result.stations, (each["station"] for each in reports), strict=True))
    for first, name in names.items():
        near = np.flatnonzero(np.linalg.norm(result.places[:, :3] - result.places[first, :3], axis=1) < TWINS_M)
        if twins := ", ".join(names[other] for other in near.tolist() if other > first and other in names):
            yield f"{name} and {twins} seem to share an antenna, yet confirm each other; mark that with same_as"
    observed = np.unique(found["satellite"] // links.PRNS).tolist()
    known = np.nonzero(np.isfinite(result.errors.clock_m))[1] // links.PRNS
    if lacking := [SYSTEMS[links.SYSTEMS[place]].name for place in observed if place not in known]:
        yield f"there are no messages of {', '.join(lacking)}, whose observations are not used"
    elif counts["no_message"] > counts["used"] / 10:
        yield f"{counts['no_message']:,} ranges are left out, as no message of their satellite is known at the time"
