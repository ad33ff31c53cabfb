"""Commands that work on files: process, inspect, verify and import."""

import dataclasses
import itertools
import math
import os
import sys
from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from navstream.cli import output
from navstream.cli.parameters import FILE, FOLDER
from navstream.errors import NavstreamError, UsageError, printable
from navstream.gnss import gpstime

if TYPE_CHECKING:
    from navstream.config.network import Rules
    from navstream.offline.process import Report
    from navstream.pipeline.publish import Outcome


def _hint(context: click.Context, option: click.Parameter, when: datetime | None) -> gpstime.DateHint | None:
    if when is None:
        return None
    if gpstime.day_of(when.date()) < 0 or when.year > 3000:
        raise click.BadParameter("it must lie between 1980-01-06, when GPS time began, and the year 3000")
    return gpstime.DateHint(gpstime.day_of(when.date()) * gpstime.DAY_S, gpstime.DAY_S)


date_option = click.option(
    "--date",
    type=click.DateTime(["%Y-%m-%d", "%Y-%j"]),
    callback=_hint,
    metavar="YYYY-MM-DD",
    help="When the files were recorded. Needed only if neither their content nor their names give the right date.",
)


inputs_argument = click.argument("inputs", nargs=-1, required=True, metavar="[STATION=]PATH...")
rules_option = click.option("--config", type=FILE, help="A stations.toml, for positions, signals and attributes.")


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


@click.command()
@click.argument("data_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@output.json_option
def verify(data_dir: Path, as_json: bool) -> None:
    """Check a daemon's raw files, ledger and archive, and list gaps.

    It changes nothing, and the daemon may be running. It fails if something is damaged or missing that was
    once there; a gap in what the stations delivered is listed, but is no failure.
    """
    from navstream.offline.verify import verify as run

    with output.progress() as progress:
        findings = run(data_dir, progress)
    if as_json:
        output.print_json(dataclasses.asdict(findings))
    else:
        for label, items in (("gap", findings.gaps), ("PROBLEM", findings.problems)):
            for item in items:
                click.echo(printable(f"{label}: {item['message']}", 1000))
        click.echo(
            f"{findings.raw_files:,} raw files and {findings.days:,} published days checked: "
            f"{len(findings.problems):,} problem(s), {len(findings.gaps):,} gap(s)."
        )
    sys.exit(1 if findings.problems else 0)


def require_owner(data_dir: Path) -> None:
    if data_dir.exists() and (owner := data_dir.stat().st_uid) != os.geteuid():
        raise NavstreamError(
            f"{data_dir} is another user's, whose daemon could not use your files; run: sudo -u '#{owner}' ..."
        )


@click.command("import")
@inputs_argument
@output.config_option
@date_option
@output.json_option
def import_(inputs: tuple[str, ...], config: Path, date: gpstime.DateHint | None, as_json: bool) -> None:
    """Bring old recordings into a daemon's raw files.

    A running daemon then publishes or revises their days; a stopped one does so at its next start. The
    recordings themselves stay as they are, and importing them again changes nothing.
    """
    from navstream.config import network
    from navstream.offline import recordings, upkeep
    from navstream.offline.importing import import_files
    from navstream.storage.lock import locked

    settings = network.load(config)
    files, data_dir = recordings.find(inputs, date, settings.stations), settings.data_dir
    require_owner(data_dir)
    lock = locked(data_dir / "tmp/imported", "wait for the other import to end")
    with lock, upkeep.noting_import(data_dir, files, date), output.progress() as progress:
        result = import_files(files, settings, progress)
    for path, reason in result.faults.items():
        output.warn(f"{path}: {reason}")
    if settings.keep_raw_days and result.new_files:
        output.warn("keep_raw_days is set: older days lose their raw files once published, and then take no more.")
    if as_json:
        output.print_json(dataclasses.asdict(result))
    else:
        span = f"; subframes from {result.first} to {result.last}" if result.first else ""
        click.echo(f"{result.new_files:,} new raw file(s), {result.known_files:,} already there{span}.")
    sys.exit(1 if result.faults else 0)


@click.command()
@click.argument("names", nargs=-1, metavar="[STATION|FILE]...")
@output.config_option
@click.option("--release", is_flag=True, help="Let them vote.")
@click.option("--confirm", is_flag=True, help="Keep them out of the vote, and end the finding.")
@date_option
@output.json_option
def held(
    names: tuple[str, ...], config: Path, release: bool, confirm: bool, date: gpstime.DateHint | None, as_json: bool
) -> None:
    """List the raw files that a daemon holds back for their date, or decide on them.

    The daemon may be running. A decision also holds for the files that follow in the same stream. With
    --release, --date moves the files of a receiver that is 1024 weeks off to their true date.
    """
    from navstream.config import network
    from navstream.offline import upkeep
    from navstream.storage import holds

    if (release and confirm) or (date and not release) or ((release or confirm) and not names):
        raise UsageError("name a station or files, and give either --confirm or --release; --date goes with --release")
    data_dir = network.load(config).data_dir
    found = upkeep.held_files(data_dir, names)
    if release or confirm:
        require_owner(data_dir)
        found = upkeep.decide(data_dir, found, holds.RELEASED if release else holds.CONFIRMED, date)
    files = [{"file": str(name), "station": name.station, **hold.describe()} for name, hold in found.items()]
    if as_json:
        output.print_json({"files": files})
    elif files:
        rows = ([f["file"], f["state"], f["cause"], " ".join(f["dates"]), f["expected"]] for f in files)
        output.print_table([["file", "state", "cause", "dated", "expected"], *rows])
    else:
        click.echo("No file is held back.")


@click.command()
@output.config_option
@click.option("--keep-raw-days", type=click.IntRange(1, 100_000), metavar="N", help="Try this instead of the config's.")
@click.option("--dry-run", is_flag=True, expose_value=False, help="Accepted for clarity: it is always a dry run.")
@output.json_option
def retention(config: Path, keep_raw_days: int | None, as_json: bool) -> None:
    """List the raw files that retention would delete now. It deletes nothing, and the daemon may be running."""
    from navstream.config import network
    from navstream.offline import upkeep

    settings = network.load(config)
    if not (keep_days := keep_raw_days or settings.keep_raw_days):
        raise UsageError(f"{config} has no keep_raw_days, so nothing is deleted; try a number with --keep-raw-days N")
    plan = upkeep.plan_retention(settings.data_dir, keep_days, settings.rules.pageless)
    if as_json:
        output.print_json(dataclasses.asdict(plan))
        return
    for path in plan.files:
        click.echo(printable(path, 1000))
    click.echo(
        f"With keep_raw_days = {keep_days}, the daemon would delete {len(plan.files):,} raw file(s) of "
        f"{plan.bytes / 1e6:,.1f} MB. {plan.kept:,} more are as old, but still needed. Nothing was deleted."
    )


COMMANDS = (process, inspect, verify, import_, held, retention)
