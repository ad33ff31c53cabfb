"""A file in the daemon's raw store, as a recording that a feed can read."""

import contextlib
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, cast

from navstream.gnss.gpstime import DateHint
from navstream.link.names import RawName
from navstream.storage.disk import Stamp
from navstream.storage.rawstore import RawStore

PIECE_BYTES = 32 << 10  # each open file's decoder keeps the room that its largest piece took


@dataclass
class RawFile:
    store: RawStore
    raw: RawName
    key: str
    crc: int = 0  # of the bytes from its start to where the last reading stands
    holds_records = False

    @property
    def name(self) -> str:
        return self.key

    @property
    def station(self) -> str:
        return self.raw.station

    @property
    def hint(self) -> DateHint:
        return self.raw.hint

    def stamp(self) -> Stamp | None:
        return self.store.stamp(self.raw)

    @contextlib.contextmanager
    def open(self) -> Iterator[tuple[BinaryIO, bool]]:
        with self.store.open(self.raw) as (file, complete):
            yield cast(BinaryIO, _Summing(file, self)), complete


class _Summing:
    """What a feed uses of a file. A feed reads from the start, or seeks to where it stopped."""

    def __init__(self, file: BinaryIO, owner: RawFile) -> None:
        self._file, self._owner, self._crc = file, owner, 0
        self._read, self.tell = getattr(file, "read1", file.read), file.tell

    def seek(self, offset: int) -> None:
        self._file.seek(offset)
        self._crc = self._owner.crc

    def read(self, size: int) -> bytes:
        data: bytes = self._read(min(size, PIECE_BYTES))
        self._owner.crc = self._crc = zlib.crc32(data, self._crc)
        return data
