"""The settings that the daemon and the agent share: a receiver, and one end of a link."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from navstream.config.addresses import Address, Ntrip, Serial, Tcp, receiver_url
from navstream.config.table import ConfigError, Table, read_text

RECEIVER_KEYS = ("source", "commands", "silence_timeout_s", "password_file", "source_ca_file")
DELIVERS = ("auto", "pages", "observations", "bytes")
LINK_KEYS = ("tls_cert_file", "tls_key_file", "ca_file", "allow_plaintext", "link_timeout_s")


@dataclass(frozen=True)
class NamedFile:
    """A file that a key points to. It is read only by a service that needs it, not by `process`."""

    path: Path
    place: str = field(compare=False)  # the config file and key

    def error(self, problem: str) -> ConfigError:
        return ConfigError(f"{self.place}: {problem}")

    def secret(self, fix: str) -> str:
        try:
            text = read_text(self.path, 4096).strip()
        except ConfigError as error:
            # The name is left out, as it may be the secret itself, put under the wrong key.
            cause = str(error).removeprefix(f"{self.path}: ")
            if cause.endswith("Permission denied"):
                fix = "Let the service's user read it, as with chgrp navstream FILE and chmod 640 FILE"
            raise self.error(f"the file that it names, in {self.path.parent}, {cause}. {fix}") from None
        if not text or not text.isprintable():
            raise self.error(f"{self.path} must hold one line of text. {fix}")
        return text


def named_file(table: Table, key: str) -> NamedFile | None:
    path = table.path(key)
    return None if path is None else NamedFile(path, table.place(key))


@dataclass(frozen=True)
class ReceiverConfig:
    url: Serial | Tcp | Ntrip
    commands: tuple[bytes, ...] = ()
    silence_timeout_s: float = 60
    password_file: NamedFile | None = None
    ca_file: NamedFile | None = None

    @property
    def kind(self) -> str:
        return {Serial: "serial", Tcp: "tcp", Ntrip: "ntrip"}[type(self.url)]


def read_receiver(table: Table) -> ReceiverConfig:
    url = table.parsed("source", "", receiver_url)
    for key in ("commands",) if isinstance(url, Ntrip) else ("password_file", "source_ca_file"):
        if key in table:
            raise table.error(key, f"does not apply to the source {url}; remove it")
    return ReceiverConfig(
        url,
        tuple(_command(table, line) for line in table.lines("commands")),
        table.number("silence_timeout_s", ReceiverConfig.silence_timeout_s, 0.1, 86_400),
        named_file(table, "password_file"),
        named_file(table, "source_ca_file"),
    )


def read_delivers(table: Table) -> str:
    """What a station is judged by (docs/monitoring.md)."""
    if (delivers := table.text("delivers", "auto").lower()) not in DELIVERS:
        raise table.error("delivers", 'must be "auto", "pages", "observations" or "bytes"')
    return delivers


def _command(table: Table, line: str) -> bytes:
    if not line.lower().startswith("hex:"):
        return line.encode() + b"\r\n"
    try:
        return bytes.fromhex(line[4:])
    except ValueError:
        raise table.error("commands", 'after "hex:" come pairs of hex digits, as in "hex:B5 62 06 01"') from None


@dataclass(frozen=True)
class LinkConfig:
    cert_file: NamedFile | None = None  # for the end that listens
    key_file: NamedFile | None = None
    ca_file: NamedFile | None = None  # for the end that dials
    allow_plaintext: bool = False
    timeout_s: float = 60


def read_link(table: Table) -> LinkConfig:
    if "tls_key_file" in table:
        table.require("tls_cert_file", '"server.pem"')
    return LinkConfig(
        named_file(table, "tls_cert_file"),
        named_file(table, "tls_key_file"),
        named_file(table, "ca_file"),
        table.flag("allow_plaintext"),
        table.number("link_timeout_s", LinkConfig.timeout_s, 0.5, 3600),
    )


def check_encrypted(table: Table, key: str, address: Address, secure: bool, link: LinkConfig, fix: str) -> None:
    if not (secure or address.is_loopback or link.allow_plaintext):
        raise table.error(
            key,
            f"{address} is beyond loopback, and the link would not be encrypted; {fix}. "
            "Inside a VPN, or behind a proxy that ends TLS, set allow_plaintext = true",
        )


def check_token(table: Table, address: Address) -> None:
    if "token_file" not in table and "token" not in table and not address.is_loopback:
        raise table.error(
            "token_file",
            f"is missing, and {address} is beyond loopback; make a token with `navstream token FILE` "
            "and give the same one to both ends",
        )


@dataclass(frozen=True)
class Thresholds:
    """The [health] table."""

    stale_after_s: float = 120
    backlog_mb: float = 5
    spool_percent: float = 50
    disk_free_percent: float = 10
    clock_error_s: float = 60  # a host on UTC is 18 s behind
    overdue_after_s: float = 7200
    outvoted_percent: float = 1
    loss_warning_s: float = 86_400
    quality_after_s: float = 120  # for which poor reception must last
    min_satellites: float = 4
    weak_signal_db: float = 8
    latency_s: float = 30
    certificate_days: float = 30  # before a certificate expires


def read_thresholds(root: Table) -> Thresholds:
    table = root.table("health")
    table.allow(list(vars(Thresholds())))
    return Thresholds(
        **{
            key: table.number(key, default, 0, 100 if key.endswith("percent") else math.inf)
            for key, default in vars(Thresholds()).items()
        }
    )
