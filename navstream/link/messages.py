"""The messages of the link, and their form on the wire (docs/link.md).

Control messages are JSON text frames; file bytes travel in binary frames. A receiver ignores fields that it
does not know, so a later version may add some. Whatever is malformed raises LinkError.
"""

import dataclasses
import json
import re
import struct
import zlib
from dataclasses import dataclass

from navstream.errors import printable

VERSION = 1
MAX_FILE_BYTES = 64 << 20
MAX_SLICE_BYTES = 256 << 10  # of one Data message, inflated
MAX_FRAME_BYTES = MAX_SLICE_BYTES + 1024
MAX_TEXT_BYTES = 4096
STOPPED_CODE = 4000  # an agent that is stopped closes with this; RFC 6455 leaves codes from 4000 to programs
RECEIPT_BYTES = 8 << 10  # the daemon sends a receipt for at least every so many

_DATA_HEAD = struct.Struct(">BBQ")  # deflated?, length of the name, offset


class LinkError(Exception):
    """The other end broke the protocol. The link must be closed."""


@dataclass(frozen=True)
class Hello:
    version: int  # the newest that the agent speaks
    station: str
    run: str = ""  # of its recorder, which tells one agent from another
    software: str = ""  # its version of navstream, which the first release does not tell


@dataclass(frozen=True)
class Welcome:
    version: int  # the one that both will speak


@dataclass(frozen=True)
class Offer:
    """Answered by Have, Confirmed, Mismatch or Refused."""

    name: str
    size: int
    sha256: str = ""  # empty while the file is open
    kept: bool = False  # confirmed before and not about to be deleted, so a look at the stored hash will do


@dataclass(frozen=True)
class Have:
    name: str
    size: int


@dataclass(frozen=True)
class Data:
    name: str
    offset: int
    payload: bytes
    deflated: bool = False

    @classmethod
    def pack(cls, name: str, offset: int, data: bytes, compress: bool) -> "Data":
        packed = zlib.compress(data) if compress else data
        return cls(name, offset, packed, True) if len(packed) < len(data) else cls(name, offset, data)

    def unpack(self) -> bytes:
        data, whole = self.payload, True
        if self.deflated:
            inflater = zlib.decompressobj()
            try:
                data = inflater.decompress(data, MAX_SLICE_BYTES + 1)
            except zlib.error:
                raise LinkError("file data does not inflate") from None
            whole = inflater.eof and not inflater.unused_data
        if len(data) > MAX_SLICE_BYTES:
            raise LinkError(f"one message holds more than the limit of {MAX_SLICE_BYTES} bytes")
        if not whole:
            raise LinkError("file data does not inflate")
        return data


@dataclass(frozen=True)
class Receipt:
    total: int  # payload bytes taken from this connection; it paces the sender and promises nothing


@dataclass(frozen=True)
class Confirmed:
    """The daemon has synced a copy with this hash."""

    name: str
    sha256: str


@dataclass(frozen=True)
class Mismatch:
    """The daemon's copy does not have the offered hash. Answered by Restart or Lost."""

    name: str


@dataclass(frozen=True)
class Restart:
    """The agent's copy is intact, so the daemon sets its own aside. Answered by Have."""

    name: str


@dataclass(frozen=True)
class Lost:
    """The agent cannot deliver this file intact. Answered by Noted."""

    name: str
    size: int
    reason: str


@dataclass(frozen=True)
class Noted:
    """The daemon has synced its record of the gap."""

    name: str


@dataclass(frozen=True)
class Refused:
    """The daemon cannot take this file now. The agent keeps it and offers it again later."""

    name: str
    reason: str


@dataclass(frozen=True)
class Status:
    """How the agent fares, for the daemon's health checks. It is not answered."""

    backlog_bytes: int = 0  # in sealed files that are not yet confirmed
    spool_limit_bytes: int = 0
    disk_free_percent: int = 100
    disk_fault: str = ""
    receiver_fault: str = ""
    clock_ahead_s: int = 0  # of the receiver's time
    clock_behind_s: int = 0
    stranded_bytes: int = 0  # in the spool under another station's name, and never confirmed
    stranded_station: str = ""
    source: str = ""  # the kind of its receiver's source: serial, tcp or ntrip
    certificate_end_unix_s: int = 0  # of the first of its certificates to expire; 0 if it has none


Control = Hello | Welcome | Status | Offer | Have | Receipt | Confirmed | Mismatch | Restart | Lost | Noted | Refused
Message = Control | Data

_TYPES: dict[str, type[Control]] = {kind.__name__.lower(): kind for kind in Control.__args__}


def encode(message: Message) -> str | bytes:
    if isinstance(message, Data):
        name = message.name.encode()
        return _DATA_HEAD.pack(message.deflated, len(name), message.offset) + name + message.payload
    return json.dumps({"type": type(message).__name__.lower(), **vars(message)}, separators=(",", ":"))


def decode(frame: str | bytes) -> Message:
    if isinstance(frame, str):
        return _decode_control(frame)
    if len(frame) < _DATA_HEAD.size or frame[0] > 1:
        raise LinkError("a binary frame is not file data")
    deflated, length, offset = _DATA_HEAD.unpack_from(frame)
    end = _DATA_HEAD.size + length
    return Data(frame[_DATA_HEAD.size : end].decode("latin-1"), offset, frame[end:], bool(deflated))


def _decode_control(frame: str) -> Control:
    if len(frame) > MAX_TEXT_BYTES:
        raise LinkError(f"a control message is longer than the limit of {MAX_TEXT_BYTES} bytes")
    try:
        values = json.loads(frame)
        kind = _TYPES[values["type"]]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise LinkError(f"unknown message: {printable(frame, 60)}") from None
    known = {}
    for field in dataclasses.fields(kind):
        value = known[field.name] = values.get(field.name, field.default)
        if (
            type(value) is not field.type
            or (type(value) is int and not 0 <= value < 1 << 63)
            or (field.name == "sha256" and not re.fullmatch("([0-9a-f]{64})?", value))
        ):
            raise LinkError(f"the {field.name} of a {values['type']} message is missing or malformed")
    return kind(**known)
