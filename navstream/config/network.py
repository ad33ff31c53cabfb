"""stations.toml: the daemon, the archive's attributes and the stations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path

from navstream.config import common, installation, say
from navstream.config.addresses import Address, WebSocket, http_url, listen_address, station_name, web_socket
from navstream.config.common import LinkConfig, NamedFile, ReceiverConfig, Thresholds
from navstream.config.installation import Installation
from navstream.config.say import Say
from navstream.config.table import Table
from navstream.gnss import gpstime
from navstream.gnss.geodesy import Position
from navstream.gnss.signals import BY_NAME, SIGNALS, WORD_CONVENTIONS, Signal

MAX_STATIONS = 10_000
DAEMON_KEYS = (
    "data_dir",
    "listen",
    "http",
    "publish_after_s",
    "min_elevation_deg",
    "max_days_in_memory",
    "keep_raw_days",
    "signals",
    "range_error",
    *common.LINK_KEYS,
)
POSITION_KEYS = ("latitude_deg", "longitude_deg", "height_m")
STATION_KEYS = (
    "token_file",
    "delivers",
    "word_convention",
    "vote_without_parity",
    "min_elevation_deg",
    "positions",
    "outages",
    *say.KEYS,
    *installation.KEYS,
    *POSITION_KEYS,
    *common.RECEIVER_KEYS,
)


@dataclass(frozen=True)
class Credit:
    """Who publishes the archive. Empty values are left out of the files."""

    institution: str = ""
    institution_url: str = ""
    licence: str = ""
    doi: str = ""


@dataclass(frozen=True)
class Rules:
    """All that the pipeline takes from the config."""

    min_elevation_deg: float = 5
    max_days_in_memory: int = 4
    credit: Credit = Credit()
    positions: Mapping[str, Position] = field(default_factory=dict)
    moves: Mapping[str, Mapping[int, Position]] = field(default_factory=dict)  # by the first day at the place
    masks_deg: Mapping[str, float] = field(default_factory=dict)
    word_conventions: Mapping[str, str] = field(default_factory=dict)
    trusted: frozenset[str] = frozenset()  # stations whose subframes vote even if they came without parity
    signals: frozenset[Signal] = frozenset(SIGNALS)
    stations: tuple[str, ...] = field(default=(), compare=False)  # all that the config names
    says: Mapping[str, Say] = field(default_factory=dict)
    range_error: bool = True
    installations: Mapping[str, Installation] = field(default_factory=dict, compare=False)  # for `rinex`
    pageless: frozenset[str] = field(default=frozenset(), compare=False)  # stations that are meant to give no pages

    def decoding(self, station: str) -> str:
        """All that bears on how a station's files decode: a word convention or none, then "+" if it is trusted."""
        return self.word_conventions.get(station, "") + "+" * (station in self.trusted)

    def says_on(self, day: int) -> dict[str, Say]:
        return {name: its for name, each in self.says.items() if (its := each.on(day)) != Say()}

    def voter(self, station: str) -> str:
        return self.says[station].same_as or station if station in self.says else station

    def positions_on(self, day: int) -> dict[str, Position]:
        positions = dict(self.positions)
        for name, moves in self.moves.items():
            if (since := max((first for first in moves if first <= day), default=None)) is not None:
                positions[name] = moves[since]
        return positions


@dataclass(frozen=True)
class Outage:
    start_unix_s: float
    end_unix_s: float
    reason: str


@dataclass(frozen=True)
class StationConfig:
    name: str
    source: ReceiverConfig | WebSocket | None  # None: an agent that dials in
    token_file: NamedFile | None
    outages: tuple[Outage, ...]
    delivers: str = "auto"


@dataclass(frozen=True)
class Webhook:
    url: str = field(repr=False)  # those of chat services are secrets
    confirmed_only: bool


@dataclass(frozen=True)
class DaemonConfig:
    data_dir: Path
    listen: Address
    http: Address
    publish_after_s: float
    keep_raw_days: int  # 0: for ever
    thresholds: Thresholds
    link: LinkConfig
    rules: Rules
    stations: Mapping[str, StationConfig]
    webhook: Webhook | None


def load(path: Path, appendix: str = "") -> DaemonConfig:
    root = _open(path, appendix)
    root.table("daemon").require("data_dir", '"data" under [daemon]')
    return _read(root)


def load_rules(path: Path) -> Rules:
    """For `process`, which needs no data_dir."""
    return _read(_open(path)).rules


def _open(path: Path, appendix: str = "") -> Table:
    root = Table.load(path, appendix)
    if "agent" in root:
        raise root.error("agent", "belongs in an agent's config; this command needs the daemon's, stations.toml")
    for key in DAEMON_KEYS:
        if key in root:
            raise root.error(key, "stands outside any table; move it under a line [daemon]")
    root.allow(["daemon", "archive", "alarms", "health", "stations"])
    root.table("daemon").allow(DAEMON_KEYS)
    return root


def _read(root: Table) -> DaemonConfig:
    daemon, archive = root.table("daemon"), root.table("archive")
    archive.allow([item.name for item in fields(Credit)])
    link = common.read_link(daemon)
    listen = daemon.parsed("listen", "127.0.0.1:7450", listen_address)
    common.check_encrypted(daemon, "listen", listen, bool(link.cert_file), link, "set tls_cert_file")
    http = daemon.parsed("http", "127.0.0.1:7451", listen_address)
    if http == listen:
        raise daemon.error("http", "is the same address as listen; give it another port")
    tables = _station_tables(root)
    rules = Rules(
        daemon.number("min_elevation_deg", Rules.min_elevation_deg, -90, 90),
        daemon.count("max_days_in_memory", Rules.max_days_in_memory, 2, 1000),
        Credit(**{key: archive.text(key) for key in archive.names()}),
        {name: place for name, table in tables.items() if (place := _position(table))},
        {name: moves for name, table in tables.items() if (moves := _moves(table))},
        {name: t.number("min_elevation_deg", 0, -90, 90) for name, t in tables.items() if "min_elevation_deg" in t},
        {name: form for name, table in tables.items() if (form := table.parsed("word_convention", "auto", _form))},
        frozenset(name for name, table in tables.items() if table.flag("vote_without_parity")),
        _signals(daemon),
        tuple(tables),
        say.read(tables),
        "range_error" not in daemon or daemon.flag("range_error"),
        installation.read(tables),
        frozenset(name for name, table in tables.items() if common.read_delivers(table) in ("observations", "bytes")),
    )
    return DaemonConfig(
        daemon.path("data_dir") or Path(),
        listen,
        http,
        daemon.number("publish_after_s", 60, 0, 86_400),
        daemon.count("keep_raw_days", 0, 0, 100_000),
        common.read_thresholds(root),
        link,
        rules,
        {name: _station(name, table, listen, link) for name, table in tables.items()},
        _webhook(root.table("alarms")),
    )


def _webhook(table: Table) -> Webhook | None:
    table.allow(["webhook", "webhook_confirmed_only"])
    if not table.names():
        return None
    table.require("webhook", '"https://example.org/hook"')
    return Webhook(table.parsed("webhook", "", http_url), table.flag("webhook_confirmed_only"))


def _station_tables(root: Table) -> dict[str, Table]:
    stations = root.table("stations")
    if len(stations.names()) > MAX_STATIONS:
        raise root.error("stations", f"has more than the limit of {MAX_STATIONS:,}; split the network")
    tables = {}
    for key in stations.names():
        try:
            name = station_name(key)
        except ValueError as error:
            raise stations.error(key, str(error)) from None
        if name in tables:
            raise stations.error(key, "differs from another station only in letter case; rename one")
        tables[name] = stations.table(key)
        if "token" in tables[name]:
            raise tables[name].error("token", "unknown key; put the token in a file, and name that as token_file")
        tables[name].allow(STATION_KEYS)
    return tables


def _station(name: str, table: Table, listen: Address, link: LinkConfig) -> StationConfig:
    text = table.text("source", "agent").lower()
    if text != "agent" and not text.startswith(("ws:", "wss:")):
        if "://" not in text:
            raise table.error("source", 'must be "agent", or begin with wss://, tcp://, serial:// or ntrip://')
        if "token_file" in table:
            raise table.error("token_file", "applies only to a station with an agent; remove it")
        return StationConfig(name, common.read_receiver(table), None, _outages(table), common.read_delivers(table))

    for key in common.RECEIVER_KEYS[1:]:
        if key in table:
            raise table.error(key, "applies only to a bare receiver; move it to this station's agent.toml")
    url = None if text == "agent" else table.parsed("source", "", web_socket)
    if url:
        common.check_encrypted(table, "source", url.address, url.secure, link, "use wss://")
    common.check_token(table, url.address if url else listen)
    return StationConfig(
        name, url, common.named_file(table, "token_file"), _outages(table), common.read_delivers(table)
    )


def _position(table: Table) -> Position | None:
    if not any(key in table for key in POSITION_KEYS):
        return None
    table.require("latitude_deg", "52.3793")
    table.require("longitude_deg", "13.0661")
    return Position(
        table.number("latitude_deg", 0, -90, 90),
        table.number("longitude_deg", 0, -180, 360),
        table.number("height_m", 0, -1000, 100_000),
    )


def _moves(station: Table) -> dict[int, Position]:
    moves = {}
    for table in station.tables("positions"):
        table.allow(["from", *POSITION_KEYS])
        table.require("latitude_deg", "52.3793")
        when = table.moment("from")
        day = gpstime.day_of(when.date())
        if when.timestamp() % gpstime.DAY_S or day in moves:
            raise table.error("from", "must be a date without a time, and another for each position")
        if place := _position(table):
            moves[day] = place
    return moves


def _outages(station: Table) -> tuple[Outage, ...]:
    outages = []
    for table in station.tables("outages"):
        table.allow(["start", "end", "reason"])
        outage = Outage(table.moment("start").timestamp(), table.moment("end").timestamp(), table.text("reason"))
        if outage.end_unix_s <= outage.start_unix_s:
            raise table.error("end", "must lie after start; a date alone means the beginning of that day")
        outages.append(outage)
    return tuple(outages)


def _signals(daemon: Table) -> frozenset[Signal]:
    """A name also stands for those that begin with it and a hyphen: "GAL" for all of Galileo."""
    if "signals" not in daemon:
        return Rules.signals
    chosen: set[Signal] = set()
    for text in daemon.lines("signals"):
        if not (named := {s for s in SIGNALS if f"{s.name}-".startswith(f"{text.strip().upper()}-")}):
            raise daemon.error(
                "signals", f"'{text[:40]}' is no signal; use a system such as GAL, or {', '.join(BY_NAME)}"
            )
        chosen |= named
    if not chosen:
        raise daemon.error("signals", "is empty; name at least one, or remove the key to have all")
    return frozenset(chosen)


def _form(text: str) -> str:
    if text.upper() not in ("AUTO", *WORD_CONVENTIONS):
        raise ValueError('must be "auto", "A", "B" or "C"')
    return "" if text.upper() == "AUTO" else text.upper()
