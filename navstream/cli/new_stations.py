"""What `add-station` writes: a station with an agent, a bare one, or those of a caster's source table."""

import dataclasses
import json
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import click

from navstream.cli import output
from navstream.cli.secret_files import write_secret, write_token
from navstream.config import network
from navstream.config.addresses import Ntrip, caster_url, listen_address, receiver_url, station_name, web_socket
from navstream.config.common import NamedFile, ReceiverConfig
from navstream.config.table import append_text
from navstream.errors import NavstreamError, UsageError, printable
from navstream.receivers import mounts, source_table
from navstream.text import decode

AGENT_HTTP = "127.0.0.1:7452"

T = TypeVar("T")
Keys = dict[str, Any]  # of a TOML table; those that are None are not written


@dataclass(frozen=True)
class Addition:
    """What the options say of every new station."""

    config: Path
    delivers: str | None
    password_file: Path | None
    ca_file: Path | None
    dry_run: bool


def _parsed(label: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(f"{label}: {error}") from None


def _lines(keys: Mapping[str, Any]) -> str:
    given = {key: value for key, value in keys.items() if value is not None}
    return "".join(
        f"{k} = {json.dumps(v, ensure_ascii=False) if isinstance(v, str) else v}\n" for k, v in given.items()
    )


def _entry(name: str, keys: Keys, comment: str = "") -> str:
    return f"\n[stations.{name}]\n" + (f"# {comment}\n" if comment else "") + _lines(keys)


def _new_name(name: str, addition: Addition, current: network.DaemonConfig) -> str:
    if (name := _parsed("NAME", station_name, name)) in current.stations:
        raise NavstreamError(f"{addition.config} already has a station {name}")
    return name


def _append(config: Path, entries: str, made: Path | None) -> None:
    try:
        append_text(config, entries)
    except OSError:
        if made:
            made.unlink()
        raise


def with_agent(addition: Addition, name: str, source: str, daemon: str | None, http: str | None, place: Keys) -> None:
    config, current = addition.config, network.load(addition.config)
    if daemon is None and current.listen.host in ("0.0.0.0", "::"):
        raise UsageError(f"say where the station reaches the daemon, as in --daemon wss://HOST:{current.listen.port}")
    daemon = daemon or f"{'wss' if current.link.cert_file else 'ws'}://{current.listen}"
    _parsed("NAME", station_name, name)
    _parsed("--source", receiver_url, source)
    url = _parsed("--daemon", web_socket, daemon)
    _parsed("--http", listen_address, http or AGENT_HTTP)
    plaintext = not url.secure and not url.address.is_loopback
    if plaintext and not current.link.allow_plaintext:
        raise UsageError("--daemon: beyond loopback it must begin with wss://, and the daemon needs tls_cert_file")
    name = _new_name(name, addition, current)

    entry = _entry(name, {"token_file": f"tokens/{name}", "delivers": addition.delivers, **place})
    network.load(config, "\n" + entry)
    if addition.dry_run:
        click.echo(entry.strip())
        return
    file = config.absolute().parent / "tokens" / name
    secret = write_token(file, 0o640, config.stat())  # the daemon reads it by the same right as the config
    _append(config, entry, file)

    keys = {"station": name, "source": source, "daemon": daemon, "token": secret, "delivers": addition.delivers}
    click.echo(f"# The agent of {name}. The token is a secret.\n[agent]\n{_lines(keys)}", nl=False)
    if plaintext:
        click.echo("allow_plaintext = true")
    if url.secure:
        click.echo('# ca_file = "ca.pem"          # if the daemon\'s certificate is from a private CA')
    line = f"http = {json.dumps(http or AGENT_HTTP)}    # for `navstream health`; another port for each agent on a host"
    click.echo(line if http else f"# {line}")
    output.warn(f"Added {name} to {config}. Reload the daemon, and save the output as the station's agent config.")


class _Login:
    """A caster's password, and the keys that name its files. The config itself never holds it."""

    def __init__(self, addition: Addition, url: Ntrip) -> None:
        self._config, self._new, self.password = addition.config, None, url.password
        file = addition.password_file
        if file and url.password:
            raise UsageError("--password-file cannot stand beside a password in the address; keep one")
        if file:
            self.password = NamedFile(file, "--password-file").secret("Put the caster's password in it")
        elif url.password:
            file = self._new = self._file_for(url)
        self.keys = {"password_file": self._relative(file), "source_ca_file": self._relative(addition.ca_file)}

    def _file_for(self, url: Ntrip) -> Path:
        if url.password != url.password.strip() or not url.password.isprintable():
            raise UsageError("the password must be one line of text, with no space at either end")
        name = re.sub(r"[^\w.-]", "_", f"{url.address}-{url.user}", flags=re.ASCII)[:200]
        file = self._config.absolute().parent / "passwords" / name
        if file.exists() and NamedFile(file, str(file)).secret("Delete it") != url.password:
            raise NavstreamError(f"{file} holds another password of this user; correct that, or give --password-file")
        return file

    def _relative(self, file: Path | None) -> str | None:
        if file is None:
            return None
        folder, file = self._config.absolute().parent, file.absolute()
        return str(file.relative_to(folder) if file.is_relative_to(folder) else file)

    def store(self) -> Path | None:
        """Returns the file that it has made, if any."""
        if self._new is None or self._new.exists():
            return None
        write_secret(self._new, self.password, 0o640, self._config.stat())
        output.warn(f"The password is now in {self._new}. --password-file keeps one out of the list of processes.")
        return self._new


def _bare_urls(current: network.DaemonConfig) -> dict[str, object]:
    return {name: each.source.url for name, each in current.stations.items() if isinstance(each.source, ReceiverConfig)}


def _streams(current: network.DaemonConfig) -> list[tuple[Ntrip, str]]:
    """Those that the daemon reads from casters, each with its voter."""
    return [(url, current.rules.voter(name)) for name, url in _bare_urls(current).items() if isinstance(url, Ntrip)]


def _by_long_name(current: network.DaemonConfig) -> dict[str, str]:
    return {name: voter for url, voter in _streams(current) if (name := mounts.long_name(url.mount))}


def bare(addition: Addition, name: str, source: str, place: Keys) -> None:
    current = network.load(addition.config)
    name, url = _new_name(name, addition, current), _parsed("--source", receiver_url, source)
    if reader := next((other for other, its in _bare_urls(current).items() if str(its) == str(url)), None):
        raise NavstreamError(f"{addition.config} already reads {url} as {reader}; it would vote twice")
    keys, login = dict[str, Any](source=source), None
    if isinstance(url, Ntrip):
        login, twin = _Login(addition, url), _by_long_name(current).get(mounts.long_name(url.mount))
        keys = {"source": url.for_config(), **login.keys, "same_as": twin}
    elif addition.password_file or addition.ca_file:
        raise UsageError("--password-file and --ca-file apply only to an ntrip:// or ntrips:// source")
    entry = _entry(name, {**keys, "delivers": addition.delivers, **place})
    network.load(addition.config, "\n" + entry)
    if addition.dry_run:
        click.echo(entry.strip())
    else:
        _append(addition.config, entry, login.store() if login else None)
        output.warn(f"Added {name} to {addition.config}. Reload the daemon, which then records {url}.")


def from_caster(addition: Addition, caster: str, table_file: Path | None, wish: mounts.Wish, as_json: bool) -> None:
    url, current = _parsed("--caster", caster_url, caster), network.load(addition.config)
    login = _Login(addition, url)
    table = _table(url, login.password, addition.ca_file, table_file)
    present = {stream.mount: voter for stream, voter in _streams(current) if stream.address == url.address}
    chosen, left_out = mounts.choose(table.mounts, wish, current.stations, present, _by_long_name(current))
    if not (chosen or left_out):
        raise NavstreamError(
            f"none of the {len(table.mounts):,} streams of {url} meets --mount, --format and --country"
        )
    if len(current.stations) + len(chosen) > network.MAX_STATIONS:
        raise NavstreamError(
            f"{len(chosen):,} more stations would pass the limit of {network.MAX_STATIONS:,}; "
            "choose fewer with --mount, --format or --country"
        )
    entries = "".join(_mount_entry(choice, url, login, addition.delivers) for choice in chosen)
    network.load(addition.config, "\n" + entries)
    if chosen and not addition.dry_run:
        _append(addition.config, entries, login.store())
    _report(chosen, left_out, addition, as_json)
    if not login.password and (count := sum(choice.mount.needs_login for choice in chosen)):
        output.warn(f"The table says that {count:,} of them need a user and a password, and no password is given.")


def _table(url: Ntrip, password: str, ca_file: Path | None, file: Path | None) -> source_table.SourceTable:
    from navstream.inputs import text
    from navstream.service.caster import fetch

    label = text.label(file) if file else str(url)
    if file:
        data = text.read(file, source_table.MAX_BYTES)
    else:
        data = fetch(url, password, NamedFile(ca_file, "--ca-file") if ca_file else None)
    try:
        table = source_table.parse(decode(data))
    except ValueError as error:
        raise NavstreamError(f"{label}: {error}") from None
    if not table.mounts:
        raise NavstreamError(f"{label}: lists no stream; a source table has a line that begins with STR; for each")
    if table.malformed:
        output.warn(
            f"{label}: {len(table.malformed):,} record(s) are too short, the first in line {table.malformed[0]}."
        )
    if not table.complete:
        output.warn(f"{label}: has no line ENDSOURCETABLE, and may be cut short.")
    return table


def _mount_entry(choice: mounts.Choice, caster: Ntrip, login: _Login, delivers: str | None) -> str:
    """The table's position is only a comment: a key would count as surveyed, and outrank the stream's own."""
    mount = choice.mount
    said = [mount.place, mount.country, mount.format, mount.near_deg and "near {:.2f} {:.2f}".format(*mount.near_deg)]
    keys = {"source": dataclasses.replace(caster, mount=mount.name).for_config(), **login.keys}
    keys |= {"delivers": delivers or mount.delivers, "same_as": choice.same_as}
    comment = ", ".join(printable(each, 40) for each in said if each)
    return _entry(choice.station, keys, comment.encode("ascii", "replace").decode())  # which any config can encode


def _report(
    chosen: list[mounts.Choice], left_out: list[tuple[source_table.Mount, str]], addition: Addition, as_json: bool
) -> None:
    added = [
        {
            "station": station,
            "mount": mount.name,
            "format": mount.format,
            "country": mount.country,
            "delivers": addition.delivers or mount.delivers,
            "same_as": same_as,
            "near_deg": mount.near_deg,
        }
        for station, mount, same_as in chosen
    ]
    if as_json:
        others = [{"mount": mount.name, "reason": reason} for mount, reason in left_out]
        output.print_json({"dry_run": addition.dry_run, "stations": added, "left_out": others})
    elif added:
        columns = ["station", "mount", "format", "country", "delivers", "same_as"]
        output.print_table([columns, *([printable(str(each[key] or "-"), 40) for key in columns] for each in added)])
    examples = {reason: mount.name for mount, reason in reversed(left_out)}
    for reason, count in Counter(reason for _, reason in left_out).items():
        output.warn(f"Left out {count:,}, such as {printable(examples[reason], 40)}: {reason}.")
    if addition.dry_run:
        output.warn(f"Without --dry-run, {len(added):,} station(s) would be added to {addition.config}.")
    else:
        output.warn(f"Added {len(added):,} station(s) to {addition.config}." + " Reload the daemon." * bool(added))
