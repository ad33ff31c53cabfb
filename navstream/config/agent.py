"""agent.toml."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from navstream.config import common
from navstream.config.addresses import Address, WebSocket, listen_address, station_name, web_socket
from navstream.config.common import LinkConfig, NamedFile, ReceiverConfig, Thresholds
from navstream.config.table import Table

KEYS = (
    "station",
    "spool_dir",
    "daemon",
    "listen",
    "http",
    "delivers",
    "token",
    "token_file",
    "spool_limit_mb",
    "keep_confirmed_s",
    "backlog_bytes_per_s",
    *common.RECEIVER_KEYS,
    *common.LINK_KEYS,
)


@dataclass(frozen=True)
class AgentConfig:
    station: str
    receiver: ReceiverConfig
    spool_dir: Path
    named_spool_dir: Path | None  # unlike the default, it does not depend on what the folders hold
    peer: WebSocket | Address  # the daemon to dial, or where to be dialled
    http: Address | None
    token: NamedFile | str = field(repr=False)
    link: LinkConfig
    spool_limit_bytes: int
    keep_confirmed_s: float
    backlog_bytes_per_s: float  # 0: no limit
    thresholds: Thresholds
    delivers: str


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
    return AgentConfig(
        station,
        common.read_receiver(table),
        table.path("spool_dir") or _default_spool(path.absolute(), station),
        table.path("spool_dir"),
        _read_peer(table, link),
        table.parsed("http", "", listen_address) if "http" in table else None,
        _read_token(table),
        link,
        int(table.number("spool_limit_mb", 10_000, 0.1) * 1e6),
        table.number("keep_confirmed_s", 0, 0),
        table.number("backlog_bytes_per_s", 0, 0),
        common.read_thresholds(root),
        common.read_delivers(table),
    )


def _default_spool(config: Path, station: str) -> Path:
    """Configs in one folder get a spool each. Version 0.1 gave all of them `spool`, where data may still wait."""
    if state := os.environ.get("STATE_DIRECTORY"):
        return Path(state)
    shared = config.parent / "spool"
    return shared if config.name == "agent.toml" or any(shared.glob(f"{station}_*")) else Path(f"{shared}-{station}")


def _read_token(table: Table) -> NamedFile | str:
    if "token" not in table:
        return common.named_file(table, "token_file") or ""
    if "token_file" in table:
        raise table.error("token", "cannot stand beside token_file; keep one")
    if not re.fullmatch("[!-~]+", table.text("token")):
        raise table.error("token", "must be ASCII without spaces; copy it from the daemon's token file")
    return table.text("token")


def _read_peer(table: Table, link: LinkConfig) -> WebSocket | Address:
    if "listen" in table:
        if "daemon" in table:
            raise table.error("listen", "cannot stand beside daemon; keep the one for the end that dials")
        address = table.parsed("listen", "", listen_address)
        common.check_encrypted(table, "listen", address, bool(link.cert_file), link, "set tls_cert_file")
        common.check_token(table, address)
        return address
    url = table.parsed("daemon", "ws://127.0.0.1:7450", web_socket)
    common.check_encrypted(table, "daemon", url.address, url.secure, link, "use wss://")
    common.check_token(table, url.address)
    return url
