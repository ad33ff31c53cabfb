"""The command that measures the satellites' range errors."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from navstream.cli import output
from navstream.cli.parameters import FILE, FOLDER, date_option, parsed
from navstream.errors import NavstreamError, UsageError, printable

if TYPE_CHECKING:
    from navstream.offline.range_error.run import RangeRequest

MAX_EVENT_FIGURES = 20


def _satellite(text: str) -> str:
    if not (match := re.fullmatch(r"([GECRJ]?)(\d\d?)", text.strip().upper(), re.ASCII)):
        raise ValueError("write a satellite like G08 or E11")
    return f"{match[1] or 'G'}{int(match[2]):02d}"


def _moment(text: str) -> Any:
    from navstream.gnss import moments

    return moments.EPOCH + moments.parse_ms(text)


@click.command("range-error")
@click.argument("inputs", nargs=-1, required=True, metavar="[STATION=]OBS...")
@click.option("--out", required=True, type=FOLDER, metavar="DIR", help="The folder to write to.")
@date_option
@click.option("--nav", multiple=True, type=FILE, help="A navigation file in RINEX or RTCM 3; may be repeated.")
@click.option("--archive", type=FILE, help="Take the alarms from this archive, and without --nav the orbits too.")
@click.option("--bias", multiple=True, type=FILE, help="A file with GPS's P1-C1 biases; may be repeated.")
@click.option("--config", type=FILE, help="A stations.toml, for the positions and for who has a say.")
@click.option("--systems", metavar="LIST", help="Some of G,E,C,R,J; by default all.")
@click.option("--interval", default=30, metavar="S", help="Use the epochs at multiples of this: 30.")
@click.option("--plot", multiple=True, callback=parsed(_satellite), metavar="SAT", help="Draw this one's figure too.")
@click.option("--start", callback=parsed(_moment), metavar="TIME", help="Where the figures of --plot begin.")
@click.option("--end", callback=parsed(_moment), metavar="TIME", help="Where they end.")
@output.json_option
def range_error(inputs: tuple[str, ...], out: Path, as_json: bool, **options: Any) -> None:
    """Measure each satellite's range error from the stations' observations.

    OBS is a file or a folder of RINEX observations, or of raw files, which need no --nav if they hold navigation
    bits or RTCM's ephemerides. Each day gives a NetCDF file, and each confirmed event a figure. Finding events is no
    failure. With such NetCDF files in place of OBS, only the figures of --plot are drawn.
    """
    from navstream.archive.queries import system_letters
    from navstream.config.network import Rules, load_rules
    from navstream.inputs import paths
    from navstream.offline.range_error import figures
    from navstream.offline.range_error.run import RangeRequest

    listed, span = [paths.split(argument) for argument in inputs], (options["start"], options["end"])
    only_figures = all(figures.is_result(path) for _, path in listed)
    if not options["plot"] and (only_figures or any(each is not None for each in span)):
        raise UsageError("name the satellite to draw, as in --plot G08")
    if only_figures:
        report: dict[str, Any] = {"files": [], "figures": []}
    else:
        rules = load_rules(options["config"]) if options["config"] else Rules()
        nav, archive, bias = (options[name] for name in ("nav", "archive", "bias"))
        wanted = "".join(system_letters(options["systems"]))
        report = _measure(
            RangeRequest(listed, nav, archive, bias, rules, wanted, options["interval"], options["date"]), out
        )
    files, faults = [Path(path) for path in report["files"]] or [path for _, path in listed], []
    out.mkdir(parents=True, exist_ok=True)
    for satellite in options["plot"]:
        if path := figures.draw(files, satellite, span[0], span[1], out):
            report["figures"].append(str(path))
        else:
            faults.append(f"{satellite} has no figure, as it was not measured in that span")
    if as_json:
        output.print_json(report)
    else:
        _print(report)
    faults += [f"{len(report['failed']):,} day(s) failed"] if report.get("failed") else []
    if damaged := {problem["file"] for problem in report.get("problems", ())}:
        faults.append(f"{len(damaged):,} file(s) could not be read whole")
    if faults:
        raise NavstreamError("; ".join(faults))


def _measure(request: "RangeRequest", out: Path) -> dict[str, Any]:
    import numpy as np

    from navstream.offline.range_error import figures
    from navstream.offline.range_error.run import RangeRun
    from navstream.parallel import results
    from navstream.ranging import dataset

    files = []
    with output.progress() as progress:
        run = RangeRun(request, progress)
        for day, data in run.days():
            out.mkdir(parents=True, exist_ok=True)
            files.append(out / dataset.file_name(day))
            results.write(files[-1], [dataset.netcdf(data, day)])
    failures = (f"{each['date']}: {each['error']}" for each in run.failed)
    for message in dict.fromkeys([*map(str, run.problems), *failures, *run.warnings]):
        output.warn(message)
    events, drawn = run.events(), []
    confirmed = sorted((event for event in events if event["confirmed"]), key=lambda event: -abs(event["size_m"]))
    for event in confirmed[:MAX_EVENT_FIGURES]:
        start, end = (np.datetime64(event[edge]) for edge in ("start", "end"))
        margin = figures.EVENT_MARGIN
        drawn.append(str(figures.draw(files, event["satellite"], start - margin, end + margin, out)))
    return {
        "events": events,
        "files": list(map(str, files)),
        "figures": list(dict.fromkeys(drawn)),
        "stations": run.station_days,
        "ranges": run.counts,
        "failed": run.failed,
        "problems": [problem._asdict() for problem in dict.fromkeys(run.problems)],
        "warnings": run.warnings,
    }


def _print(report: dict[str, Any]) -> None:
    if "events" in report:
        events = report["events"]
        click.echo(f"Ranges: {output.counts_text(report['ranges'])}")
        click.echo(f"Events: {len(events):,}, of which {sum(event['confirmed'] for event in events):,} confirmed")
        rows: list[list[object]] = [["satellite", "start", "end", "size, m", "stations", "confirmed", "users warned"]]
        for event in events:
            row = [event["satellite"], event["start"], event["end"], f"{event['size_m']:,.1f}", len(event["stations"])]
            warned = f"after {event['warned_after_s']:,} s, by {event['warned_by']}" if event["warned_by"] else "no"
            rows.append([*row, "yes" if event["confirmed"] else "no", warned])
        if events:
            output.print_table(rows)
    for path in (*report["files"], *report["figures"]):
        click.echo(printable(path, 1000))


COMMANDS = (range_error,)
