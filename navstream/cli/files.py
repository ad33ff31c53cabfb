"""Commands that work on recordings, process and inspect, and the rules and warnings that others share with them."""

import dataclasses
import itertools
import math
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from navstream.cli import output
from navstream.cli.parameters import FILE, FOLDER, date_option, inputs_argument, rules_option
from navstream.errors import NavstreamError, UsageError, printable
from navstream.gnss import gpstime

if TYPE_CHECKING:
    from navstream.config.network import Rules
    from navstream.offline.process import Report
    from navstream.pipeline.publish import Outcome


def rules_in(config: Path | None) -> "Rules":
    from navstream.config import network

    return network.load_rules(config) if config else network.Rules()


def warn_of(unusable: Mapping[str, str], unreadable: Mapping[str, str]) -> None:
    for path, note in unusable.items():
        output.warn(f"{path}: no usable pages. {note}")
    for path, fault in unreadable.items():
        output.warn(f"{path}: {fault}")


def warn_of_stations(report: "Report") -> None:
    from navstream.health import dates

    for weeks, paths in itertools.groupby(report.weeks_behind, report.weeks_behind.__getitem__):
        first, *others = paths
        output.warn(f"{first}{f' and {len(others):,} more' if others else ''}: {dates.wrong_week(weeks)}")
    for station, files in sorted(report.held.items()):
        output.warn(f"{station}: the daemon holds back {files:,} file(s) for their date; see `navstream held`.")
    for station, pages in sorted(report.left_out.items()):
        output.warn(f"{station}: {pages:,} page(s) are left out by `votes` or `exclude` in the config.")
    for pair in sorted(report.twins):
        output.warn(dates.same_stream(*pair))


def fail_if_unreadable(unreadable: Mapping[str, str]) -> None:
    if unreadable:
        raise NavstreamError(f"{len(unreadable)} file(s) could not be read whole; what was read is used")


@click.command()
@inputs_argument
@click.option("--out", required=True, type=FOLDER, help="The archive to write.")
@rules_option
@date_option
@click.option("--min-elevation", type=click.FloatRange(-90, 90), metavar="DEG", help="The mask: 5; -90 for none.")
@click.option("--replace", is_flag=True, help="Replace a day even if it was built from files not given now.")
@output.jobs_option
@output.scheduler_option
@output.json_option
def process(
    inputs: tuple[str, ...],
    out: Path,
    config: Path | None,
    date: gpstime.DateHint | None,
    min_elevation: float | None,
    replace: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Turn recordings into daily NetCDF files.

    A PATH is a file of SBF, UBX, NovAtel binary or raw-bit records, plain or compressed, or a folder. Without
    STATION= the start of each file's name gives its station.
    """
    from navstream.archive.tree import Archive
    from navstream.offline import recordings
    from navstream.offline.process import process as run
    from navstream.storage.disk import Disk
    from navstream.storage.lock import locked

    rules = rules_in(config)
    if min_elevation is not None:
        if math.isnan(min_elevation):
            raise UsageError("--min-elevation must be a number from -90 to 90")
        rules = dataclasses.replace(rules, min_elevation_deg=min_elevation, masks_deg={})
    files, archive = recordings.find(inputs, date, rules.stations), Archive(out, Disk())
    runner = output.runner("process", out, jobs, scheduler)
    with locked(out, "choose another --out"), runner, output.progress() as progress:
        report = run(files, archive, rules, replace, progress, runner)

    warn_of(report.unusable, report.unreadable)
    warn_of_stations(report)
    for outcome in report.days:
        if outcome.missing:
            output.warn(
                f"{archive.folder(outcome.day)}: left as it is, because it was built from {len(outcome.missing)} "
                f"file(s) not given now, such as {outcome.missing[0]}. Give them too, or use --replace."
            )
    days = (_describe(outcome, archive.folder(outcome.day)) for outcome in report.days)
    if as_json:
        noted = {"unusable": report.unusable, "unreadable": report.unreadable, "weeks_behind": report.weeks_behind}
        output.print_json_with_days(days, noted | {"held": report.held, "same_stream": sorted(report.twins)})
    else:
        for day in days:
            _print_day(day)
    if all(outcome.missing for outcome in report.days):
        raise NavstreamError("no day was written")
    fail_if_unreadable(report.unreadable)


def _describe(outcome: "Outcome", folder: Path) -> dict[str, Any]:
    return {
        "date": gpstime.iso_date(outcome.day),
        "folder": str(folder),
        "state": outcome.state,
        "revision": outcome.revision,
        "files": outcome.files,
        "signals": outcome.signals,
    }


def _print_day(day: dict[str, Any]) -> None:
    others = dict(day["signals"])
    if others:
        where = printable(day["folder"], 1000)
        click.echo(f"{day['date']}: {day['files']} file(s); revision {day['revision']} {day['state']} in {where}")
    if (gps := others.pop("GPS-L1CA", None)) and gps["stations"]:
        click.echo(f"GPS-L1CA: {gps['subframes']:,} subframes, {gps['ties']:,} ties")
        output.print_deliveries(gps["stations"])
        if unmasked := sum(sum(station["unmasked"].values()) for station in gps["stations"].values()):
            click.echo(f"  {unmasked:,} ballots counted without the mask, for want of an orbit or a position.")
    rows: list[list[object]] = [["signal", "pages", "published", "ties", "rejected"]]
    for name, signal in others.items():
        stations = signal["stations"].values()
        rejected = sum((Counter(station["rejected"]) for station in stations), Counter[str]())
        pages = sum(station["pages"] for station in stations)
        rows.append([name, pages, signal["subframes"], signal["ties"], output.counts_text(rejected)])
    if others:
        click.echo("Other signals:")
        output.print_table(rows)


@click.command()
@click.argument("file", type=FILE)
@date_option
@click.option("--json", is_flag=True, expose_value=False, help="Accepted for symmetry: the output is always JSON.")
def inspect(file: Path, date: gpstime.DateHint | None) -> None:
    """Say what a recorded file holds, as JSON."""
    from navstream.offline import recordings
    from navstream.offline.survey import survey

    recordings.check_file(file)
    with output.progress() as progress:
        report = survey(
            recordings.RecordedFile.at(file, "-", date), progress=lambda size: progress("reading", 0, 1, size)
        )
    output.print_json(report)
    if report["error"]:
        output.warn(f"Error: {file}: {report['error']}")
        sys.exit(1)


COMMANDS = (process, inspect)
