"""Commands that lay out the evidence in recorded files: rawbits and alarms."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from navstream.cli import files, output
from navstream.cli.parameters import FOLDER, date_option, inputs_argument, rules_option
from navstream.errors import NavstreamError, printable
from navstream.gnss import gpstime


@click.command()
@inputs_argument
@click.option("--out", required=True, type=FOLDER, help="The folder to write to.")
@rules_option
@date_option
@click.option("--replace", is_flag=True, help="Replace a file even if it holds records that the new one lacks.")
@output.json_option
def rawbits(
    inputs: tuple[str, ...], out: Path, config: Path | None, date: gpstime.DateHint | None, replace: bool, as_json: bool
) -> None:
    """Write every page of recorded files as text, failed ones too.

    There is one file for each station and day. `process` and `alarms` read them like recordings.
    """
    from navstream.offline import recordings
    from navstream.offline.rawbits import write_records

    rules = files.rules_in(config)
    with output.progress() as progress:
        written = write_records(recordings.find(inputs, date, rules.stations), out, rules, replace, progress)
    files.warn_of(written.unusable, written.unreadable)
    if as_json:
        output.print_json(vars(written))
    else:
        for file in written.files:
            click.echo(f"{printable(file['path'], 1000)}: {file['pages']:,} pages, {file['failed']:,} of them failed")
        for station, count in (+written.left_out).items():
            click.echo(f"{station}: {count:,} pages are left out, as their time or satellite is not known.")
    if not written.files:
        raise NavstreamError("no record was written")
    files.fail_if_unreadable(written.unreadable)


@click.command()
@inputs_argument
@rules_option
@date_option
@click.option("--systems", metavar="LIST", help="Some of G,E,C,R,J; by default all.")
@click.option("--standing", is_flag=True, help="List only the standing states, which raise no alarm.")
@output.jobs_option
@output.json_option
def alarms(
    inputs: tuple[str, ...],
    config: Path | None,
    date: gpstime.DateHint | None,
    systems: str | None,
    standing: bool,
    jobs: int | None,
    as_json: bool,
) -> None:
    """List the integrity alarms of GPS, Galileo, BeiDou, GLONASS and QZSS in recorded files.

    An alarm is confirmed when two or more stations see it and none contradicts it. Finding alarms is no failure.
    """
    from navstream.archive.queries import system_letters
    from navstream.offline import recordings
    from navstream.offline.process import find_alarms

    rules, chosen = files.rules_in(config), system_letters(systems)
    with output.runner("alarms", None, jobs) as runner, output.progress() as progress:
        found, report = find_alarms(recordings.find(inputs, date, rules.stations), rules, progress, runner, chosen)
    files.warn_of(report.unusable, report.unreadable)
    files.warn_of_stations(report)
    if found is None:
        raise NavstreamError(
            f"there is no page of {','.join(chosen)} to judge; `navstream inspect` counts those rejected. "
            "Pages without their check bits need vote_without_parity in the config"
        )
    if as_json:
        output.print_json(report.standing if standing else found)
    else:
        if not standing:
            _print_alarms(found)
        if standing or report.standing:
            _print_standing(report.standing)
    files.fail_if_unreadable(report.unreadable)


def _print_alarms(found: list[dict[str, Any]]) -> None:
    rows = [
        (a["start"], a["end"], a["satellite"], a["kind"], a["blame"], ",".join(a["stations"]), _gist(a["evidence"]))
        for a in found
    ]
    _print_table(("start", "end", "satellite", "kind", "blame", "stations", "evidence"), rows, "No alarms.")


def _print_standing(states: list[dict[str, Any]]) -> None:
    def state(s: dict[str, Any]) -> str:
        return f"health {s['health']}, {'usable' if s['healthy'] else 'not usable'}" if s["health"] else str(s["kind"])

    rows = [(s["start"], s["end"], s["satellite"], state(s), ",".join(s["signals"])) for s in states]
    _print_table(("first seen", "last seen", "satellite", "standing state", "signals"), rows, "No standing states.")


def _print_table(head: tuple[str, ...], rows: Sequence[tuple[str, ...]], if_none: str) -> None:
    widths = [max(map(len, column)) for column in zip(head, *rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (head, *rows))
    click.echo("\n".join(lines) if rows else if_none)


def _gist(evidence: dict[str, Any]) -> str:
    phrases = {
        "elevation_deg": "silent at {elevation_deg} degrees",
        "cn0_dbhz": "C/N0 from {cn0_before_dbhz:g} to {cn0_dbhz:g} dB-Hz",
        "failed_words": "words {failed_words} fail",
        "iode": "IODE {iode}, IODC {iodc_low_bits}",
        "bits_of": "the bits of {bits_of}",
        "health": "health from {health_before} to {health}",
        "jump_m": "{jump_m:g} m from the data set before, over the limit of {limit_m:g} m",
        "before_ns": "{offset} from {before_ns:g} to {offset_ns:g} ns",
        "others_ns": "{offset} is {offset_ns:g} ns, and {others_ns:g} ns on the other satellites",
        "seconds_after_return": "complete {seconds_after_return} s after the signal's return",
    }
    gist = ", ".join(phrase.format(**evidence) for key, phrase in phrases.items() if key in evidence)
    gist = gist or (f"{evidence['bits'][:23]}..." if "bits" in evidence else "no valid page")
    return f"{gist} on {','.join(evidence['signals'])}" if "signals" in evidence else gist


COMMANDS = (rawbits, alarms)
