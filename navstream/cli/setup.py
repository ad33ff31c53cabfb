"""Commands that set a network up: token, replace-token, add-station, check and example."""

import os
import stat
import time
from pathlib import Path

import click

from navstream.cli import output
from navstream.cli.add_station import add_station
from navstream.cli.secret_files import write_token
from navstream.cli.tokens import replace_token
from navstream.errors import NavstreamError

EXAMPLES = (
    "stations.toml",
    "agent.toml",
    "navstream-daemon.service",
    "navstream-agent@.service",
    "navstream-alerts.yml",
    "navstream-nginx.conf",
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
    from navstream.service.certificates import iso

    if "agent" in Table.load(config):
        from navstream.service.agent import AgentSetup

        agent = AgentSetup.load(config)
        kind, stations, expiries = "agent", [agent.config.station], agent.expiries
    else:
        from navstream.service.daemon.credential_watch import CredentialWatch
        from navstream.service.daemon.main import DaemonSetup

        daemon = DaemonSetup.load(config)
        kind, stations = "daemon", list(daemon.stations)
        expiries = CredentialWatch(daemon.config, daemon.stations).expiries
    certificates = [{"key": each.key, "file": each.path, "expires_utc": iso(each.end_unix_s)} for each in expiries]
    if expiries and (first := expiries[0]).end_unix_s < time.time():
        raise NavstreamError(
            f"{config}: {first.key}: the certificate in {first.path} expired at {iso(first.end_unix_s)}. "
            "Renew it, or set this host's clock if that is wrong"
        )
    if as_json:
        output.print_json({"kind": kind, "stations": stations, "certificates": certificates})
    else:
        click.echo(f"{config} is a good {kind} config, with {len(stations)} station(s).")
        for each in certificates:
            click.echo(f"The certificate in {each['file']} expires at {each['expires_utc']}.")


@click.command()
@click.argument("name", type=click.Choice(EXAMPLES), required=False, metavar="[NAME]")
def example(name: str | None) -> None:
    """Print an example config, a systemd unit or the alert rules.

    Without NAME, list them.
    """
    from importlib import resources

    click.echo((resources.files("navstream.examples") / name).read_text().rstrip() if name else "\n".join(EXAMPLES))


COMMANDS = (add_station, check, example, replace_token, token)
