"""Commands that work on a daemon's data folder: verify, import, held and retention."""

import dataclasses
import os
import sys
from pathlib import Path

import click

from navstream.cli import output
from navstream.cli.parameters import date_option, inputs_argument
from navstream.errors import NavstreamError, UsageError, printable
from navstream.gnss import gpstime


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


COMMANDS = (verify, import_, held, retention)
