"""What commands share: results go to standard output, warnings and progress to standard error."""

import contextlib
import json
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from navstream.errors import UsageError, printable

if TYPE_CHECKING:
    from rich.progress import Progress

    from navstream.parallel.runner import Runner

PROGRESS_AFTER_S = 2
PROGRESS_LINE_S = 10  # between lines, where standard error is no terminal

config_option = click.option("--config", required=True, type=click.Path(path_type=Path), help="The TOML file.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
jobs_option = click.option(
    "--jobs", type=click.IntRange(1, 256), metavar="N", help="Tasks at a time: one for each core, if that is faster."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run the tasks on this Dask cluster.")


def runner(command: str, out: Path | None, jobs: int | None, scheduler: str | None = None) -> "Runner":
    from navstream.parallel.runner import Runner

    if jobs is not None and scheduler is not None:
        raise UsageError("--jobs is for this machine; with --scheduler the cluster decides")
    return Runner(jobs, scheduler, out, command, warn)


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2))


def print_json_with_days(days: Iterable[Any], rest: Mapping[str, Any]) -> None:
    """As print_json({"days": list(days), **rest}), but with one day in memory at a time."""
    click.echo('{\n  "days": [', nl=False)
    end = "]"
    for number, day in enumerate(days):
        click.echo("," * bool(number) + "\n" + textwrap.indent(json.dumps(day, indent=2), "    "), nl=False)
        end = "\n  ]"
    click.echo(f"{end},{json.dumps(rest, indent=2)[1:]}")


def warn(text: str) -> None:
    click.echo(printable(text, 4000), err=True)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """The first row is the heading. The first and the last column are text, the others numbers."""
    cells = [[f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *numbers, last in cells:
        middle = [cell.rjust(width) for cell, width in zip(numbers, widths[1:], strict=False)]
        click.echo("  ".join(["", first.ljust(widths[0]), *middle, last]).rstrip())


def counts_text(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in counts.items() if count) or "none"


def print_deliveries(stations: Mapping[str, Mapping[str, Any]]) -> None:
    columns = ("pages", "accepted", "outvoted", "tied", "abstained", "repeats")
    rows: list[list[object]] = [["station", *columns, "rejected"]]
    for name, counts in stations.items():
        rows.append([name, *(counts[column] for column in columns), counts_text(counts["rejected"])])
    print_table(rows)


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, int, int, int], None]]:
    """Yields a function of the stage, its steps done and in all, and new bytes. A short run shows nothing."""
    next_s, total_bytes = time.monotonic() + PROGRESS_AFTER_S, 0
    bar: Progress | None = None

    def report(stage: str, done: int, total: int, size: int) -> None:
        nonlocal next_s, total_bytes, bar
        total_bytes += size
        if time.monotonic() < next_s:
            return
        text = f"{stage}: {done + 1:,} of {total:,}" + (
            f", {total_bytes / 1e6:,.0f} MB read" if total_bytes > 1e6 else ""
        )
        if sys.stderr.isatty():
            bar = bar or _bar()
            bar.update(bar.task_ids[0], description=text, completed=done, total=total)
            bar.start()
        else:
            warn(text)
        next_s = time.monotonic() + (0.1 if sys.stderr.isatty() else PROGRESS_LINE_S)

    try:
        yield report
    finally:
        if bar:
            bar.stop()


def _bar() -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    bar.add_task("")
    return bar
