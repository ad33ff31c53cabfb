"""A confirmed raw file: plain gzip whose header comment holds the byte count and SHA-256 of the content.

So a file carries its own proof, whatever becomes of the ledger, and any gzip program reads it.
"""

import gzip
import re
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple, cast

from navstream.link.messages import MAX_FILE_BYTES
from navstream.storage.disk import CHUNK_BYTES, digest

# What the decompressors raise on a damaged stream, besides OSError.
DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)

_HEADER = b"\x1f\x8b\x08\x10\0\0\0\0\0\xff"  # deflate, a comment, no time, no system
_COMMENT = re.compile(rb"navstream-raw 1 size=(\d{1,12}) sha256=([0-9a-f]{64})\0")


class Seal(NamedTuple):
    size: int
    sha256: str


def pack(plain: BinaryIO, seal: Seal) -> Iterator[bytes]:
    yield _HEADER + f"navstream-raw 1 size={seal.size} sha256={seal.sha256}\0".encode()
    deflater, crc, size = zlib.compressobj(3, wbits=-15), 0, 0
    while data := plain.read(CHUNK_BYTES):
        crc, size = zlib.crc32(data, crc), size + len(data)
        yield deflater.compress(data)
    yield deflater.flush() + struct.pack("<II", crc, size & 0xFFFFFFFF)


def inflating(packed: BinaryIO) -> BinaryIO:
    return cast(BinaryIO, gzip.GzipFile(fileobj=packed, mode="rb"))


def stored_seal(packed: BinaryIO) -> Seal | None:
    """None for a file that something else compressed, or whose header is damaged."""
    head = packed.read(128)
    match = _COMMENT.match(head, len(_HEADER)) if head.startswith(_HEADER) else None
    return Seal(int(match[1]), match[2].decode()) if match else None


def actual_seal(packed: BinaryIO) -> Seal | None:
    """None for a file that does not inflate."""
    try:
        return Seal(*digest(inflating(packed), MAX_FILE_BYTES + 1))
    except DAMAGE:
        return None
