"""agent.toml."""

import ipaddress
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from navstream.config import common
from navstream.config.addresses import Address, Serial, WebSocket, listen_address, station_name, web_socket
from navstream.config.common import LinkConfig, NamedFile, ReceiverConfig, Thresholds
from navstream.config.table import Table

MAX_DAEMONS = 2
KEYS = (
    "station",
    "spool_dir",
    "daemon",
    "listen",
    "http",
    "delivers",
    "tee",
    "tee_allow",
    "token",
    "token_file",
    "spool_limit_mb",
    "keep_confirmed_s",
    "backlog_bytes_per_s",
    *common.RECEIVER_KEYS,
    *common.LINK_KEYS,
)

Subnet = ipaddress.IPv4Network | ipaddress.IPv6Network


@dataclass(frozen=True)
class AgentConfig:
    station: str
    receiver: ReceiverConfig
    spool_dir: Path
    named_spool_dir: Path | None  # unlike the default, it does not depend on what the folders hold
    # The daemons to dial, or the one place to be dialled at; each with its token.
    peers: dict[WebSocket | Address, NamedFile | str] = field(repr=False)
    http: Address | None
    link: LinkConfig
    spool_limit_bytes: int
    keep_confirmed_s: float
    backlog_bytes_per_s: float  # 0: no limit
    thresholds: Thresholds
    delivers: str
    tee: Address | None
    tee_allow: tuple[Subnet, ...]

    @property
    def peer(self) -> WebSocket | Address:
        return next(iter(self.peers))


def load(path: Path) -> AgentConfig:
    root = Table.load(path)
    if "agent" not in root:
        raise root.error("agent", "is missing; an agent's keys go under a line [agent]")
    root.allow(["agent", "health"])
    table = root.table("agent")
    table.allow(KEYS)
    table.require("station", '"POTS"')
    table.require("source", '"serial:///dev/ttyS0?baud=115200"')
    link, station = common.read_link(table), table.parsed("station", "", station_name)
    peers = _read_peers(table, link)
    receiver = common.read_receiver(table)
    http = table.parsed("http", "", listen_address) if "http" in table else None
    taken = {
        "source": None if isinstance(receiver.url, Serial) else receiver.url.address,
        "http": http,
        "listen": peers[0] if isinstance(peers[0], Address) else None,
    }
    return AgentConfig(
        station,
        receiver,
        table.path("spool_dir") or _default_spool(path.absolute(), station),
        table.path("spool_dir"),
        dict(zip(peers, _read_tokens(table, len(peers)), strict=True)),
        http,
        link,
        int(table.number("spool_limit_mb", 10_000, 0.1) * 1e6),
        table.number("keep_confirmed_s", 0, 0),
        table.number("backlog_bytes_per_s", 0, 0),
        common.read_thresholds(root),
        common.read_delivers(table),
        *_read_tee(table, taken),
    )


def _default_spool(config: Path, station: str) -> Path:
    """Configs in one folder get a spool each. Version 0.1 gave all of them `spool`, where data may still wait."""
    if state := os.environ.get("STATE_DIRECTORY"):
        return Path(state)
    shared = config.parent / "spool"
    return shared if config.name == "agent.toml" or any(shared.glob(f"{station}_*")) else Path(f"{shared}-{station}")


def _read_tokens(table: Table, count: int) -> list[NamedFile | str]:
    """One token serves all daemons. A list has one for each, in the same order."""
    if "token" in table and "token_file" in table:
        raise table.error("token", "cannot stand beside token_file; keep one")
    key = "token" if "token" in table else "token_file"
    if not table.is_list(key):
        return [_read_token(table)] * count
    if len(entries := table.each(key)) != count:
        raise table.error(key, f"has {len(entries)} for {count} daemon(s); give one for each, or one without brackets")
    return [_read_token(entry) for entry in entries]


def _read_token(table: Table) -> NamedFile | str:
    if "token" not in table:
        return common.named_file(table, "token_file") or ""
    if not re.fullmatch("[!-~]+", table.text("token")):
        raise table.error("token", "must be ASCII without spaces; copy it from the daemon's token file")
    return table.text("token")


def _read_peers(table: Table, link: LinkConfig) -> list[WebSocket | Address]:
    if "listen" in table:
        if "daemon" in table:
            raise table.error("listen", "cannot stand beside daemon; keep the one for the end that dials")
        address = table.parsed("listen", "", listen_address)
        common.check_encrypted(table, "listen", address, bool(link.cert_file), link, "set tls_cert_file")
        common.check_token(table, address)
        return [address]
    entries = table.each("daemon") if table.is_list("daemon") else [table]
    if not 1 <= len(entries) <= MAX_DAEMONS:
        raise table.error("daemon", f'has {len(entries)} addresses; give one or two, as in ["wss://a", "wss://b"]')
    urls = [entry.parsed("daemon", "ws://127.0.0.1:7450", web_socket) for entry in entries]
    if len({(url.address, url.prefix) for url in urls}) < len(urls):
        raise table.error("daemon", f"names {urls[0].address} twice; give two different daemons")
    for url in urls:
        common.check_encrypted(table, "daemon", url.address, url.secure, link, "use wss://")
        common.check_token(table, url.address)
    return [*urls]


def _read_tee(table: Table, taken: dict[str, Address | None]) -> tuple[Address | None, tuple[Subnet, ...]]:
    example = 'tee_allow = ["192.168.1.0/24"]'
    try:
        allowed = tuple(ipaddress.ip_network(line.strip(), strict=False) for line in table.lines("tee_allow"))
    except ValueError:
        raise table.error("tee_allow", f"must list IP addresses or networks, as in {example}") from None
    if "tee_allow" in table:
        table.require("tee", '"0.0.0.0:2101"')
    tee = table.parsed("tee", "", listen_address) if "tee" in table else None
    if tee and not tee.is_loopback and not allowed:
        raise table.error("tee", f"{tee} is beyond loopback, and has no password; say who may read it, as in {example}")
    for key, other in taken.items():
        # An agent that held its source's port would lock the receiver out, and read its own tee.
        if tee and other and (tee == other or (tee.port == other.port and _meet(tee, other))):
            raise table.error("tee", f"{tee} is also the address of {key}; give the tee a port of its own")
    return tee, allowed


def _meet(tee: Address, other: Address) -> bool:
    return other.is_loopback and (tee.host in ("0.0.0.0", "::") or {tee.host, other.host} == {"localhost", "127.0.0.1"})
