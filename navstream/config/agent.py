"""agent.toml."""

from dataclasses import dataclass
from pathlib import Path

from navstream.config import common
from navstream.config.addresses import Address, WebSocket, listen_address, station_name, web_socket
from navstream.config.common import LinkConfig, NamedFile, ReceiverConfig
from navstream.config.table import Table

KEYS = (
    "station",
    "spool_dir",
    "daemon",
    "listen",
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
    peer: WebSocket | Address  # the daemon to dial, or where to be dialled
    token_file: NamedFile | None
    link: LinkConfig
    spool_limit_bytes: int
    keep_confirmed_s: float
    backlog_bytes_per_s: float  # 0: no limit


def load(path: Path) -> AgentConfig:
    root = Table.load(path)
    if "agent" not in root:
        raise root.error("agent", "is missing; an agent's keys go under a line [agent]")
    root.allow(["agent"])
    table = root.table("agent")
    table.allow(KEYS)
    table.require("station", '"POTS"')
    table.require("source", '"serial:///dev/ttyS0?baud=115200"')
    link = common.read_link(table)
    return AgentConfig(
        table.parsed("station", "", station_name),
        common.read_receiver(table),
        table.path("spool_dir") or path.absolute().parent / "spool",
        _read_peer(table, link),
        common.named_file(table, "token_file"),
        link,
        int(table.number("spool_limit_mb", 10_000, 0.1) * 1e6),
        table.number("keep_confirmed_s", 0, 0),
        table.number("backlog_bytes_per_s", 0, 0),
    )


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
