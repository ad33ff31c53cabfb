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


class _Inflating(gzip.GzipFile):
    """One who has followed a file as it grew seeks to its end once it is sealed. That need not inflate it again."""

    end: int | None = None
    _at_end = False

    def seek(self, offset: int, whence: int = 0) -> int:
        if (offset, whence) == (0, 1) and self._at_end and self.end:  # that is `tell`
            return self.end
        self._at_end = (offset, whence) == (self.end, 0)
        return offset if self._at_end else super().seek(offset, whence)

    def read1(self, size: int = -1) -> bytes:
        return b"" if self._at_end else super().read1(size)

    def read(self, size: int | None = -1) -> bytes:
        return b"" if self._at_end else super().read(size)


def inflating(packed: BinaryIO, seal: Seal | None = None) -> BinaryIO:
    file = _Inflating(fileobj=packed, mode="rb")
    file.end = seal.size if seal else None
    return cast(BinaryIO, file)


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
