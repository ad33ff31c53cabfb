"""`navstream replace-token`: a new token for a station, while the old one stays valid until the new one works."""

import os
import re
import secrets
import stat
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from navstream.cli import health, output
from navstream.errors import NavstreamError, UsageError, printable

if TYPE_CHECKING:
    from navstream.config.common import NamedFile

NEW_TOKEN = "[A-Za-z0-9_-]{32,200}"  # so that an error message in a pipe is not taken for one
TOKEN_KEY = r"(?<![^\r\n])[ \t]*token[ \t]*=[ \t]*(?:\[[^\]]*\]|[^\r\n]*)"  # with its value
ASK_S = 10


@click.command("replace-token")
@click.argument("name")
@output.config_option
@click.option("--finish", is_flag=True, help="At the daemon: end the old token, if the station uses the new one.")
@click.option("--force", is_flag=True, help="With --finish: end it even if the station is then shut out.")
@click.option("--daemon", metavar="URL", help="At an agent with a token for each daemon: whose token it is.")
def replace_token(name: str, config: Path, finish: bool, force: bool, daemon: str | None) -> None:
    """Replace a station's token, without shutting the station out.

    With the daemon's config, it prints a new token, and both are valid. With the agent's config, it takes that token
    from standard input. Then --finish ends the old one. Reload after each step.
    """
    from navstream.config.table import Table

    at_agent, name = "agent" in Table.load(config), name.upper()
    if force and not finish:
        raise UsageError("--force applies only with --finish")
    if finish if at_agent else daemon:
        raise UsageError("--finish is for the daemon's config, and --daemon for an agent's")
    if at_agent:
        _take(name, config, daemon)
    elif finish:
        _finish(name, config, force)
    else:
        _begin(name, config)


def _token_file(name: str, config: Path) -> tuple["NamedFile", list[str]]:
    """Also all the stations that have this file."""
    from navstream.config import network

    stations = network.load(config).stations
    if name not in stations:
        raise NavstreamError(f"{config} has no station {printable(name, 40)}")
    if (file := stations[name].token_file) is None:
        raise NavstreamError(f"{config}: {name} has no token_file, so there is no token to replace")
    return file, [other for other, station in stations.items() if station.token_file == file]


def _begin(name: str, config: Path) -> None:
    from navstream.service.credentials import Token, overlap_path

    file, names = _token_file(name, config)
    if not Token(file).old:  # a second run prints the same token again
        _rewrite(overlap_path(file.path), file.path.read_bytes(), file.path)
        _rewrite(file.path, f"{secrets.token_urlsafe(32)}\n".encode(), file.path)
    click.echo(file.secret(""))
    output.warn(f"{file.path} has a new token for {', '.join(names)}. The old one stays valid. Now:")
    output.warn("1. Reload the daemon.")
    output.warn(f"2. At the station, give the token to `navstream replace-token {name} --config FILE`, and reload.")
    output.warn(f"3. Here, run `navstream replace-token {name} --config {config} --finish`, and reload again.")


def _finish(name: str, config: Path, force: bool) -> None:
    from navstream.health.credentials import NEW_TOKEN as IN_USE
    from navstream.service.credentials import Token, overlap_path

    file, names = _token_file(name, config)
    if not (token := Token(file)).old:
        raise NavstreamError(f"the token of {name} is not being replaced; begin without --finish")
    if not force:
        found = health.ask(health.address_in(config), ASK_S)["findings"]
        known = [finding for finding in found if token.mark in finding["message"]]
        if waiting := sorted(set(names) - {finding["station"] for finding in known if finding["kind"] == IN_USE}):
            cause = (
                f"{', '.join(waiting)} is not connected with the new token. Give it to the agent, and reload that"
                if known
                else "the daemon does not run, or has not been reloaded with the new token"
            )
            raise NavstreamError(f"{cause}. The old token stays valid; --force ends it all the same")
    overlap_path(file.path).unlink()
    output.warn(f"The old token of {', '.join(names)} is deleted. Reload the daemon, which accepts it until then.")


def _take(name: str, config: Path, daemon: str | None) -> None:
    from navstream.config import agent
    from navstream.config.addresses import web_socket
    from navstream.text import decode, encoding

    current = agent.load(config)
    if current.station != name:
        raise NavstreamError(f"{config} is of station {current.station}, not {printable(name, 40)}")
    try:
        url = web_socket(daemon) if daemon else None
    except ValueError as error:
        raise UsageError(f"--daemon: {error}") from None
    chosen = {token for peer, token in current.peers.items() if url in (None, peer)}
    if len(chosen) != 1:
        raise UsageError(f"--daemon: say whose token it is, of {' and '.join(map(str, current.peers))}")
    if not (old := chosen.pop()):
        raise NavstreamError(f"{config} has no token or token_file, so there is no token to replace")
    if url and list(current.peers.values()).count(old) > 1:
        raise NavstreamError(f"{config} has one token for both daemons; leave --daemon out, or give each its own")

    text = click.prompt("The new token", hide_input=True) if sys.stdin.isatty() else decode(sys.stdin.buffer.read(4096))
    if not re.fullmatch(NEW_TOKEN, new := text.strip()):
        raise NavstreamError("standard input must hold the token alone, as `replace-token` printed it at the daemon")
    if isinstance(old, str):
        data, path = config.read_bytes(), config
        codec = encoding(data)
        before, quoted = data.decode(codec), rf"""(["']){re.escape(old)}\1"""
        changed = re.sub(TOKEN_KEY, lambda key: re.sub(quoted, f'"{new}"', key[0]), before)
        if changed == before and old != new:
            raise NavstreamError(f"{config}: agent.token: is written in a way that cannot be edited; do so by hand")
        _rewrite(path, changed.encode(codec), path)
    else:
        _rewrite(path := old.path, f"{new}\n".encode(), path)
    output.warn(f"{path} has the new token. Reload the agent.")


def _rewrite(path: Path, data: bytes, like: Path) -> None:
    """All or nothing, and readable by the same users as `like` from the first byte on."""
    from navstream.storage.disk import Disk

    status = like.stat()
    with Disk().replacing(path.resolve()) as temporary:
        temporary.touch(0o600, exist_ok=False)
        temporary.write_bytes(data)
        os.chown(temporary, status.st_uid, status.st_gid)
        temporary.chmod(stat.S_IMODE(status.st_mode))
