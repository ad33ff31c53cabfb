"""The command that converts receivers' files to RINEX."""

from pathlib import Path

import click

from navstream.cli import output, station_days
from navstream.cli.parameters import FILE, date_option
from navstream.errors import printable
from navstream.gnss import gpstime

PERIODS_S = {"1d": gpstime.DAY_S, "1h": gpstime.HOUR_S, "15m": gpstime.QUARTER_S}


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="[STATION=]PATH...")
@station_days.out_option
@click.option(
    "--period",
    type=click.Choice(list(PERIODS_S), case_sensitive=False),
    default="1d",
    help="Of each file: a day, unless this is given.",
)
@click.option("--config", type=FILE, help="A stations.toml, for the stations' markers and equipment.")
@date_option
@output.jobs_option
@output.scheduler_option
@output.json_option
def rinex(
    inputs: tuple[str, ...],
    out: Path,
    period: str,
    config: Path | None,
    date: gpstime.DateHint | None,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Write the observations in raw files as RINEX.

    A PATH is a file or a folder of SBF, UBX, RTCM 3, NovAtel binary, Leica MDB or Ashtech B-files. Each station's day,
    hour or quarter hour becomes one file of RINEX 3.04 with all systems. Epochs that an earlier run wrote to that file
    are kept. The header takes the marker and the equipment from the config, or else from the stream.
    """
    from navstream.config.network import load_rules
    from navstream.receivers.observations import SYSTEMS
    from navstream.tec import batch
    from navstream.tec.conversion import Conversion

    convert = Conversion(out, PERIODS_S[period], load_rules(config) if config else None)
    work = batch.Work(convert, gpstime.QUARTER_S, SYSTEMS, "CLDSFT", spill_s=0, date=date)
    with output.runner("rinex", out, jobs, scheduler) as runner:
        report = station_days.run(inputs, out, work, runner, None)
    for day in () if as_json else report["days"]:
        first, *others = day["files"]
        more = f" and {len(others)} more" if others else ""
        click.echo(f"{printable(first, 1000)}{more}: {day['epochs']:,} epochs, {day['satellites']} satellites")
    station_days.finish(report, inputs, as_json)


COMMANDS = (rinex,)
