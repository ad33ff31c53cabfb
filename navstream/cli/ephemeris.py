"""The command that cleans ephemerides."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from navstream.cli import output
from navstream.cli.ephemeris_options import ARCHIVE, MAX_WARNINGS, download_options, warn_problems
from navstream.cli.parameters import FOLDER
from navstream.ephemeris import options
from navstream.errors import NavstreamError, printable

MAX_LINES = 20  # of ties


@click.command()
@click.argument("paths", nargs=-1, metavar="[STATION=]PATH...")
@click.option("--date", "--start", required=True, metavar="YYYY-MM-DD", help="The day to purify, or the first.")
@click.option("--end", metavar="YYYY-MM-DD", help="Purify every day up to this one.")
@click.option("--out", required=True, type=FOLDER, help="The folder for the files of each day.")
@click.option(
    "--min-stations",
    type=click.IntRange(1, 1_000_000),
    metavar="N",
    help="Keep messages that N stations or more report: 1 to 10, by the size of the network.",
)
@click.option("--include-merged", is_flag=True, help="Let merged files such as brdc vote like stations.")
@click.option("--archive", type=ARCHIVE, help="Take the day from published bits instead of RINEX files.")
@click.option("--rinex", type=click.Choice(["2", "3", "4"]), default="2", help="The version of the GPS files: 2.")
@click.option("--systems", metavar="LIST", help="Some of G,E,C,R,J; by default all.")
@download_options(station="station files")
@output.jobs_option
@output.scheduler_option
@output.json_option
def purify(
    paths: tuple[str, ...],
    date: str,
    end: str | None,
    out: Path,
    min_stations: int | None,
    include_merged: bool,
    archive: Path | None,
    rinex: str,
    systems: str | None,
    download: bool,
    station_url: tuple[str, ...],
    cache: Path | None,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Write a day's clean ephemerides, by a vote among stations.

    A PATH is a RINEX navigation file or RTCM 3, plain or compressed, or a folder. Give the days before and after too.
    The start of each file's name gives its station.
    """
    days = options.span(date, end)
    options.check_purify(bool(paths), archive is not None, download, include_merged)

    from navstream.archive.queries import system_letters
    from navstream.ephemeris import spans
    from navstream.ephemeris.fetching import Fetcher
    from navstream.inputs.text import Problem

    fetcher = Fetcher({"station": station_url}, cache) if download else None
    wanted = tuple(system_letters(systems))
    order = spans.PurifyOptions(out, int(rinex), min_stations, include_merged, archive, fetcher, wanted)
    with output.runner("purify", out, jobs, scheduler) as runner, output.progress() as progress:
        reports = list(spans.purify(order, paths, days, runner, progress))
    done, failed = ([each for each in reports if ("error" in each) == bad] for bad in (False, True))
    if failed and end is None:
        raise NavstreamError(failed[0]["error"])
    warn_problems(list(dict.fromkeys(Problem(**problem) for report in done for problem in report["problems"])))
    if skipped := sum((Counter(report["skipped_records"]) for report in done), Counter[str]()):
        output.warn(
            f"The records of {', '.join(f'{name} ({n:,})' for name, n in sorted(skipped.items()))} are skipped."
        )
    for report in [report for report in done if "G" in wanted and not report["files"]][:MAX_WARNINGS]:
        output.warn(f"The GPS files are not written: {report['no_gps_files']}")
    for failure in failed[:MAX_WARNINGS]:
        output.warn(f"{failure['date']}: {failure['error']}")
    if as_json:
        output.print_json(done[0] if end is None else {"days": done, "failed": failed})
    else:
        for report in done:
            if report["files"]:
                _print_purified(report, with_stations=end is None)
            _print_mixed(report, with_stations=end is None)
    if failed:
        raise NavstreamError(f"{len(failed):,} day(s) failed; {len(done):,} day(s) written")


def _print_purified(report: dict[str, Any], with_stations: bool) -> None:
    stations = report["stations"]
    voters = sum(station["votes"] and station["messages"] > 0 for station in stations.values())
    click.echo(
        f"{report['date']}: {f'{voters:,} station(s) voted' if stations else 'from the archive'}; "
        f"a message needs {report['min_stations']} station(s), and {report['discarded']:,} were discarded."
    )
    for path, (key, count) in zip(report["files"], report["messages"].items(), strict=True):
        click.echo(f"  {printable(path, 1000)}: {count:,} messages, one for each PRN and {key}")
    for use in report["iodc_reuse"]:
        click.echo(f"IODC reuse: {use['satellite']} sent IODC {use['iodc']} with toc {' and '.join(use['toc'])}")
    for tie in report["ties"][:MAX_LINES]:
        chosen, *others = map(str, tie["values"])
        click.echo(f"Tie: {tie['satellite']} {tie['toc']} {tie['parameter']}: took {chosen}, not {', '.join(others)}")
    if len(report["ties"]) > MAX_LINES:
        click.echo(f"{len(report['ties']) - MAX_LINES:,} more ties; --json lists them.")
    if stations and with_stations:
        rows: list[list[object]] = [["station", "files", "messages", "unconfirmed", "broken", "errors"]]
        for name, station in stations.items():
            errors = _listed(station["errors"]) or "none"
            counts = [station[column] for column in ("files", "messages", "unconfirmed", "broken_records")]
            rows.append([name if station["votes"] else f"{name} (merged, no vote)", *counts, errors])
        output.print_table(rows)


def _print_mixed(report: dict[str, Any], with_stations: bool) -> None:
    if not report["mixed_files"]:
        return
    types = {f"{system} {name}": each for system, own in report["systems"].items() for name, each in own.items()}
    records = sum(each["records"] for each in types.values())
    versions = sum(len(each["stations"]) for each in report["parameters"])
    more = f", and {versions:,} of the ionosphere and time offsets" if versions else ""
    click.echo(f"{report['date']}, all systems: {records:,} records{more}.")
    for path in report["mixed_files"]:
        click.echo(f"  {printable(path, 1000)}")
    if not with_stations:
        return
    rows: list[list[object]] = [["message", "records", "stations needed", "discarded", "ties"]]
    errors: dict[str, list[str]] = {}
    for name, each in types.items():
        rows.append([name, each["records"], each["min_stations"], each["discarded"], len(each["ties"])])
        for station, own in each["stations"].items():
            if own["errors"]:
                errors.setdefault(station, []).append(f"{name}: {_listed(own['errors'])}")
    output.print_table(rows)
    if errors:
        output.print_table([["station", "errors"], *([name, "; ".join(own)] for name, own in sorted(errors.items()))])


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{kind} {count:,}" for kind, count in counts.items())


COMMANDS = (purify,)
