"""Commands that set a network up: token, add-station, check and example."""

import os
import stat
from pathlib import Path

import click

from navstream.cli import output
from navstream.cli.add_station import add_station
from navstream.cli.secret_files import write_token

EXAMPLES = (
    "stations.toml",
    "agent.toml",
    "navstream-daemon.service",
    "navstream-agent@.service",
    "navstream-alerts.yml",
)


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def token(file: Path) -> None:
    """Write a new token for one station to FILE.

    Only its owner can read the file. Run as root, it gives the file to the user or the group that the folder is
    kept for, as /etc/navstream is for the group navstream. Give a copy to the daemon and one to that station's agent.
    """
    folders = (folder.stat() for folder in file.absolute().parents if os.geteuid() == 0 and folder.exists())
    like = next((f for f in folders if f.st_uid or (f.st_gid and not f.st_mode & stat.S_IRWXO)), None)
    write_token(file, 0o640 if like and not like.st_uid else 0o600, like)
    output.warn(f"Wrote a new token to {file}. Name it as token_file at both ends.")


@click.command()
@output.config_option
@output.json_option
def check(config: Path, as_json: bool) -> None:
    """Check a daemon's or an agent's config, and the files it names."""
    from navstream.config.table import Table

    if "agent" in Table.load(config):
        from navstream.service.agent import AgentSetup

        kind, stations = "agent", [AgentSetup.load(config).config.station]
    else:
        from navstream.service.daemon.main import DaemonSetup

        kind, stations = "daemon", list(DaemonSetup.load(config).stations)
    if as_json:
        output.print_json({"kind": kind, "stations": stations})
    else:
        click.echo(f"{config} is a good {kind} config, with {len(stations)} station(s).")


@click.command()
@click.argument("name", type=click.Choice(EXAMPLES), required=False, metavar="[NAME]")
def example(name: str | None) -> None:
    """Print an example config, a systemd unit or the alert rules.

    Without NAME, list them.
    """
    from importlib import resources

    click.echo((resources.files("navstream.examples") / name).read_text().rstrip() if name else "\n".join(EXAMPLES))


COMMANDS = (add_station, check, example, token)
