"""The entry point: gathers the commands, and turns every error into a message and an exit code."""

import os
import sys

import click

from navstream import __version__
from navstream.cli import (
    bits,
    data_folder,
    ephemeris,
    evidence,
    files,
    health,
    plan,
    range_error,
    replay,
    rinex,
    screen,
    services,
    setup,
    simulate,
    symbols,
    tec,
)
from navstream.errors import NavstreamError, UsageError, explain, printable


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, message="navstream %(version)s")
def cli() -> None:
    """Record GNSS navigation bits, let stations vote on them, and publish daily NetCDF files.

    Try `navstream demo` first. Times are GPS time.
    """


for module in (
    bits,
    data_folder,
    ephemeris,
    evidence,
    files,
    health,
    plan,
    range_error,
    replay,
    rinex,
    screen,
    services,
    setup,
    simulate,
    symbols,
    tec,
):
    for command in module.COMMANDS:
        cli.add_command(command)


def main() -> None:
    # NumPy's linear algebra would start a thread for each core, and nothing here needs it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        cli(prog_name="navstream")
    except Exception as error:
        if os.environ.get("NAVSTREAM_DEBUG"):
            raise
        if isinstance(error, NavstreamError | OSError):
            text = explain(error)
        elif isinstance(error, ModuleNotFoundError):
            text = (
                f"this needs the module {error.name}, which is not installed. A station bundle has only what an agent "
                "needs; for the rest, run `pip install .` in a clone of navstream"
            )
        else:
            text = f"internal error: {error!r}. Please report it, with the output under NAVSTREAM_DEBUG=1"
        click.echo(f"Error: {printable(text, 4000)}", err=True)
        sys.exit(2 if isinstance(error, UsageError) else 1)
