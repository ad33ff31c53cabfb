"""What the commands that work on station-days of observations share."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from navstream.cli import output
from navstream.cli.parameters import FOLDER
from navstream.errors import NavstreamError
from navstream.gnss import gpstime
from navstream.tec.settings import Sources

if TYPE_CHECKING:
    from navstream.parallel.runner import Runner
    from navstream.tec.batch import Work

out_option = click.option("--out", required=True, type=FOLDER, metavar="DIR", help="The folder to write to.")


def _time_left(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def run(
    arguments: Sequence[str], out: Path, work: "Work[dict[str, Any]]", runner: "Runner", sources: Sources | None
) -> dict[str, Any]:
    """Without `sources` the work needs no orbits, and takes raw files only."""
    from navstream.inputs import paths
    from navstream.inputs.text import Problem
    from navstream.tec import auxiliary, batch, inputs

    problems: list[Problem] = []
    said: set[str] = set()

    def say(*messages: object) -> None:
        for message in map(str, messages):
            if message not in said:
                said.add(message)
                output.warn(message)

    def note(outcome: "batch.JobOutcome[dict[str, Any]]", done: int, total: int) -> None:
        problems.extend(outcome.problems)
        remarks = outcome.remarks() + ([outcome.error] if outcome.error else (outcome.result or {}).get("warnings", []))
        say(*outcome.problems, *(f"{outcome.job.station} {gpstime.date_of(outcome.job.day)}: {r}" for r in remarks))
        left_s = (time.monotonic() - began_s) / done * (total - done)
        size = sum(path.stat().st_size for path in outcome.job.own if path.is_file())
        if done < total:
            progress(f"about {_time_left(left_s)} left; station-day", done, total, size)

    def is_written(day: dict[str, Any]) -> bool:
        return all(Path(path).exists() for path in day["files"])

    def watched(job: inputs.Job) -> list[Path]:
        return auxiliary.places(sources, job.day, job.own) if sources else []

    listed = [paths.split(argument) for argument in arguments]
    with output.progress() as progress:
        found = inputs.survey(
            listed, problems, lambda done, total: progress("sorting files", done, total, 0), not sources, work.date
        )
        say(*problems)
        if found:
            out.mkdir(parents=True, exist_ok=True)
        began_s = time.monotonic()
        outcomes = batch.run(found, work, runner, note, is_written, watched)
    return {
        "days": [outcome.result for outcome in outcomes if outcome.result],
        "failed": [
            {
                "station": outcome.job.station,
                "date": gpstime.iso_date(outcome.job.day),
                "error": outcome.error,
            }
            for outcome in outcomes
            if outcome.error
        ],
        "problems": [problem._asdict() for problem in sorted(set(problems), key=str)],
    }


def finish(report: dict[str, Any], arguments: Sequence[str], as_json: bool) -> None:
    if as_json:
        output.print_json(report)
    files = len({problem["file"] for problem in report["problems"]})
    faults = [f"{len(report['failed']):,} station-day(s) failed"] if report["failed"] else []
    faults += [f"{files:,} file(s) could not be read whole"] if files else []
    if faults:
        raise NavstreamError(
            " and ".join(faults) + (f"; {len(report['days']):,} day(s) written" if report["days"] else "")
        )
    if not report["days"]:
        more = f" or the {len(arguments) - 1:,} other path(s)" if arguments[1:] else ""
        raise NavstreamError(f"no observations were found in {arguments[0]}{more}")
