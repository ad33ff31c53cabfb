"""The options, and checks on them, that commands share."""

import math
from collections.abc import Callable, Collection, Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from navstream.errors import UsageError, printable
from navstream.gnss import gpstime


def parsed(parse: Callable[[Any], Any]) -> Callable[[click.Context, click.Parameter, Any], Any]:
    def callback(context: click.Context, option: click.Parameter, value: Any) -> Any:
        try:
            return [parse(each) for each in value] if option.multiple else None if value is None else parse(value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def number(value: float) -> float:
    if math.isnan(value):
        raise ValueError("it must be a number")
    return value


def station(text: str) -> str:
    from navstream.config.addresses import station_name

    return station_name(text)


def check_known(option: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise UsageError(f"{option} {name}: there is no such one among {printable(', '.join(known)) or 'none'}")


def _hint(context: click.Context, option: click.Parameter, when: datetime | None) -> gpstime.DateHint | None:
    if when is None:
        return None
    if gpstime.day_of(when.date()) < 0 or when.year > 3000:
        raise click.BadParameter("it must lie between 1980-01-06, when GPS time began, and the year 3000")
    return gpstime.DateHint(gpstime.day_of(when.date()) * gpstime.DAY_S, gpstime.DAY_S)


FILE = click.Path(path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
MASK: dict[str, Any] = {"type": click.FloatRange(-90, 90), "callback": parsed(number), "metavar": "DEG"}
config_option = click.option("--config", type=FILE, help="A stations.toml. Without it, the seven GFZ stations.")
nav_option = click.option(
    "--nav", multiple=True, type=FILE, help="A RINEX navigation file; may be repeated. Without it, built-in orbits."
)
rates_option = click.option(
    "--rates",
    type=click.Choice(["broadcast", "j2"], case_sensitive=False),
    default="broadcast",
    help="How orbits are carried to times that --nav does not cover: broadcast.",
)
date_option = click.option(
    "--date",
    type=click.DateTime(["%Y-%m-%d", "%Y-%j"]),
    callback=_hint,
    metavar="YYYY-MM-DD",
    help="When the files were recorded. Needed only if neither their content nor their names give the right date.",
)
inputs_argument = click.argument("inputs", nargs=-1, required=True, metavar="[STATION=]PATH...")
rules_option = click.option("--config", type=FILE, help="A stations.toml, for positions, signals and attributes.")
