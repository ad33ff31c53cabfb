"""The options of `add-station`."""

from pathlib import Path
from typing import Any

import click

from navstream.cli import output
from navstream.errors import UsageError

_FILE = click.Path(dir_okay=False, path_type=Path)
_ONE = {"name", "source", "latitude", "longitude", "height"}
_LOGIN = {"password_file", "ca_file"}
_OPTIONS = {  # that apply to each way of adding, besides --config, --delivers and --dry-run
    "a station with an agent": {*_ONE, "daemon", "http"},
    "--bare": {*_ONE, *_LOGIN, "bare"},
    "--caster": {*_LOGIN, "bare", "caster", "table", "patterns", "formats", "countries", "as_json"},
}


@click.command("add-station")
@click.argument("name", required=False)
@output.config_option
@click.option("--source", default="serial:///dev/ttyS0?baud=115200", metavar="URL", help="The station's receiver.")
@click.option("--daemon", metavar="URL", help="The daemon as the station reaches it, such as wss://host:7450.")
@click.option("--http", metavar="HOST:PORT", help="Where the agent answers `health`, such as 127.0.0.1:7452.")
@click.option("--latitude", type=float, metavar="DEG")
@click.option("--longitude", type=float, metavar="DEG")
@click.option("--height", type=float, metavar="M")
@click.option(
    "--delivers",
    type=click.Choice(["auto", "pages", "observations", "bytes"], case_sensitive=False),
    help="What health expects of the station.",
)
@click.option("--bare", is_flag=True, help="The daemon reads --source itself, with no agent.")
@click.option("--caster", metavar="URL", help="Add this caster's streams, as in ntrip://user@host:2101.")
@click.option("--table", type=_FILE, help="The caster's source table, if it is not to be fetched.")
@click.option("--mount", "patterns", multiple=True, metavar="PATTERN", help="Only these mount points, as in 'WTZ*'.")
@click.option("--format", "formats", multiple=True, metavar="FORMAT", help="Only this format, as in RTCM3.")
@click.option("--country", "countries", multiple=True, metavar="CODE", help="Only this country, as in DEU.")
@click.option("--password-file", type=_FILE, help="A file that holds the caster's password.")
@click.option("--ca-file", type=_FILE, help="The private CA of an ntrips:// caster.")
@click.option("--dry-run", is_flag=True, help="Show what would be added, and change nothing.")
@output.json_option
@click.pass_context
def add_station(context: click.Context, /, config: Path, delivers: str | None, dry_run: bool, **given: Any) -> None:
    """Add a station to the daemon's config, and print its agent's.

    The output holds the station's token. With --bare the station has no agent. With --caster there is no NAME, and
    the streams of an NTRIP source table are added as bare stations. Reload the daemon afterwards.
    """
    from navstream.cli import new_stations
    from navstream.receivers.mounts import Wish

    way = "--caster" if given["caster"] else "--bare" if given["bare"] else "a station with an agent"
    used = {key for key in given if context.get_parameter_source(key) is not click.core.ParameterSource.DEFAULT}
    for parameter in context.command.params:
        if parameter.name in used - _OPTIONS[way]:
            raise UsageError(f"{'NAME' if parameter.name == 'name' else parameter.opts[0]} does not apply to {way}")
    addition = new_stations.Addition(config, delivers, given["password_file"], given["ca_file"], dry_run)
    place = {"latitude_deg": given["latitude"], "longitude_deg": given["longitude"], "height_m": given["height"]}
    if given["caster"]:
        wish = Wish(given["patterns"], given["formats"], given["countries"])
        new_stations.from_caster(addition, given["caster"], given["table"], wish, given["as_json"])
    elif given["name"] is None:
        raise UsageError("give the station's NAME, or --caster")
    elif not given["bare"]:
        new_stations.with_agent(addition, given["name"], given["source"], given["daemon"], given["http"], place)
    elif "source" in used:
        new_stations.bare(addition, given["name"], given["source"], place)
    else:
        raise UsageError("--bare needs --source, such as tcp://host:28785 or ntrip://user@host:2101/MOUNT")
