"""Station names, network addresses and the URLs of receivers. Errors are ValueErrors that give the fix."""

import ipaddress
import re
from dataclasses import dataclass, field
from urllib.parse import SplitResult, parse_qsl, quote, unquote, urlsplit

from navstream.errors import printable

STATION_PATTERN = "[A-Z0-9][A-Z0-9_-]{0,31}"
RECEIVER_EXAMPLES = "serial:///dev/ttyS0?baud=115200, tcp://host:port or ntrip://user@host:2101/MOUNT"


def station_name(text: str) -> str:
    """Names are kept in capitals, so that they stay distinct on any file system."""
    if not text.isascii() or not re.fullmatch(STATION_PATTERN, text.upper()):
        raise ValueError(
            f"'{printable(text, 40)}' is no station name; use 1 to 32 letters, digits, - or _, such as POTS"
        )
    return text.upper()


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


@dataclass(frozen=True)
class Serial:
    device: str
    baud: int

    def __str__(self) -> str:
        return f"serial://{self.device}"


@dataclass(frozen=True)
class Tcp:
    address: Address

    def __str__(self) -> str:
        return f"tcp://{self.address}"


@dataclass(frozen=True)
class Ntrip:
    address: Address
    secure: bool
    mount: str
    version: int
    user: str
    password: str = field(repr=False)

    def __str__(self) -> str:
        return f"{'ntrips' if self.secure else 'ntrip'}://{self.address}/{self.mount}"

    def for_config(self) -> str:
        """With all but the password."""
        login = f"//{quote(self.user, safe='')}@" if self.user else "//"
        return str(self).replace("//", login, 1) + "?version=1" * (self.version == 1)


@dataclass(frozen=True)
class WebSocket:
    address: Address
    secure: bool
    prefix: str  # where a reverse proxy mounts the other end

    def __str__(self) -> str:
        return f"{'wss' if self.secure else 'ws'}://{self.address}{self.prefix}"


def _split(text: str, example: str) -> SplitResult:
    try:
        return urlsplit(text)
    except ValueError:
        raise ValueError(f"is not a valid address; write it like {example}") from None


def _address(url: SplitResult, example: str, default_port: int | None = None) -> Address:
    try:
        host, port = url.hostname or "", default_port if url.port is None else url.port
        if port and re.fullmatch(r"[\w.:%-]+", host.encode("idna").decode()):
            return Address(host, port)
    except ValueError:
        pass
    raise ValueError(f"needs a host and a port from 1 to 65535, as in {example}")


def _option(url: SplitResult, name: str, default: int, allowed: range, example: str) -> int:
    value = default
    for key, text in parse_qsl(url.query, keep_blank_values=True):
        if key.lower() != name or not re.fullmatch("[0-9]{1,9}", text) or int(text) not in allowed:
            raise ValueError(f"takes only the option {name}, from {allowed[0]} to {allowed[-1]}, as in {example}")
        value = int(text)
    return value


def _plain(url: SplitResult, example: str) -> None:
    if url.query or url.fragment or "@" in url.netloc:
        raise ValueError(f"takes no user, password or options; write it like {example}")


def listen_address(text: str) -> Address:
    example = "127.0.0.1:7450"
    url = _split(f"//{text}", example)
    _plain(url, example)
    if url.path:
        raise ValueError(f"must be a host and a port alone, as in {example}")
    return _address(url, example)


def web_socket(text: str) -> WebSocket:
    example = "wss://host:7450"
    url = _split(text, example)
    if url.scheme not in ("ws", "wss"):
        raise ValueError(f"must begin with ws:// or wss://, as in {example}")
    _plain(url, example)
    secure = url.scheme == "wss"
    return WebSocket(_address(url, example, 443 if secure else 80), secure, url.path.rstrip("/"))


def http_url(text: str) -> str:
    example = "https://example.org/hook"
    url = _split(text, example)
    if url.scheme not in ("http", "https"):
        raise ValueError(f"must begin with http:// or https://, as in {example}")
    _address(url, example, 443)
    return text


def receiver_url(text: str) -> Serial | Tcp | Ntrip:
    url = _split(text, RECEIVER_EXAMPLES)
    if url.scheme == "serial":
        example = "serial:///dev/ttyS0?baud=115200"
        if url.netloc or not url.path.startswith("/") or "%00" in url.path:
            raise ValueError(f"needs the device's full path, so three slashes, as in {example}")
        return Serial(unquote(url.path), _option(url, "baud", 115_200, range(50, 12_000_001), example))
    if url.scheme == "tcp":
        example = "tcp://host:28785"
        _plain(url, example)
        return Tcp(_address(url, example))
    if url.scheme in ("ntrip", "ntrips"):
        example = "ntrip://user@host:2101/MOUNT?version=2"
        if not re.fullmatch("[!-~]{1,100}", url.path.strip("/")):
            raise ValueError(f"needs a mount point, as in {example}")
        return _ntrip(url, example)
    raise ValueError(f"is not a kind of source that navstream knows; write it like {RECEIVER_EXAMPLES}")


def caster_url(text: str) -> Ntrip:
    """Without a mount point."""
    example = "ntrip://user@host:2101"
    url = _split(text, example)
    if url.scheme not in ("ntrip", "ntrips") or url.path.strip("/"):
        raise ValueError(f"must begin with ntrip:// or ntrips://, and have no mount point, as in {example}")
    return _ntrip(url, example)


def _ntrip(url: SplitResult, example: str) -> Ntrip:
    secure, version = url.scheme == "ntrips", _option(url, "version", 2, range(1, 3), example)
    user, password = unquote(url.username or ""), unquote(url.password or "")
    address = _address(url, example, 443 if secure else 2101)
    return Ntrip(address, secure, url.path.strip("/"), version, user, password)
