"""A raw file's links at the fixed epochs, its RTCM ephemerides, and their cache (docs/compatibility.md)."""

import contextlib
import functools
import json
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from navstream import __version__
from navstream.decoding.batch import Table
from navstream.formats import rtcm_file
from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_S, DateHint
from navstream.pipeline.feed import FIXED_STEP_S, Recording, rtcm_of
from navstream.pipeline.ranges import rows
from navstream.pipeline.rawfile import RawFile
from navstream.ranging.links import SYSTEMS
from navstream.receivers._rows import Rows
from navstream.receivers._rtcm import Rtcm
from navstream.receivers._scanner import Scanner
from navstream.receivers._sink import Sink
from navstream.receivers.measurements import ROW
from navstream.receivers.observations import SECOND_NS
from navstream.storage.disk import CHUNK_BYTES, Disk

VERSION = 3  # raise it with any change to what `read` makes of a file
KEPT_DAYS = 4
_MESSAGE = np.dtype([("time_s", "i8"), ("size", "u1"), ("bytes", "V64")])


class Ranges(NamedTuple):
    links: Table
    messages: Table

    def relayed(self) -> list[tuple[bytes, int]]:
        """Each ephemeris message, and when it first came."""
        return [(data[:size], time_s) for time_s, size, data in self.messages.tolist()]


@functools.cache
def link_dtype() -> np.dtype[np.void]:
    columns = rows.combine(np.zeros(0, ROW), np.zeros(0, np.int64))
    return np.dtype([(name, column.dtype) for name, column in columns.items() if name != "station"])


def read(recording: Recording, size: int, day: int | None = None) -> Ranges:
    """Of a file's first `size` bytes. With `day`, most other epochs are left out. Raises what reading raises."""
    sink, parts = Sink(systems=SYSTEMS), []
    sink.observations, sink.step_s, scanner = Rows(ROW.itemsize), FIXED_STEP_S, Scanner(sink)
    with recording.open() as (file, _):
        data = file.read(min(CHUNK_BYTES, size))
        if rtcm := None if rtcm_file.is_mixed(data) else rtcm_of(recording, scanner):
            rtcm.orbits = {}
        while data:
            scanner.push(data)
            if not (size := size - len(data)):
                scanner.finish()
            part = np.frombuffer(sink.observations.take(), ROW)
            parts.append(part if day is None else part[(part["time_ns"] // SECOND_NS + 1) // DAY_S == day])
            data = file.read(min(CHUNK_BYTES, size))
    if size:
        raise EOFError("it has become shorter")
    found = np.concatenate([np.zeros(0, ROW), *parts])
    columns = rows.combine(found, np.zeros(len(found), np.int64))
    table = np.zeros(len(columns["time_s"]), link_dtype())
    for name in link_dtype().names or ():
        table[name] = columns[name]
    return Ranges(table, _messages(rtcm, recording.hint))


def _messages(rtcm: Rtcm | None, hint: DateHint | None) -> Table:
    """What came before the first epoch counts from that; in a file without epochs, from its end at the latest."""
    if not (rtcm and rtcm.orbits and hint):
        return np.zeros(0, _MESSAGE)
    early_ms = rtcm.clock.first_ms if rtcm.clock.first_ms >= 0 else 1000 * (hint.start_s + hint.span_s)
    heard = ((early_ms if ms < 0 else ms, text) for text, (ms, *_) in rtcm.orbits.items())
    return np.array([(ms // 1000, len(text), text) for ms, text in heard], _MESSAGE)


class EpochCache:
    """A file for each sealed raw file. One that is missing, stale or damaged only means that the raw one is read."""

    def __init__(self, data_dir: Path, disk: Disk) -> None:
        self._root, self._disk = data_dir / "epochs", disk

    def get(self, file: RawFile, size: int) -> Ranges | None:
        with contextlib.suppress(OSError):
            head, _, body = self._disk.read(self._path(file)).partition(b"\n")
            if head == _head(file, size, body):
                end = 8 + int.from_bytes(body[:8], "little")
                return Ranges(np.frombuffer(body[8:end], link_dtype()), np.frombuffer(body[end:], _MESSAGE))
        return None

    def add(self, file: RawFile, size: int, may_range: bool) -> None:
        path, stamp = self._path(file), file.stamp()
        links, messages = (each.tobytes() for each in read(file, size)) if may_range else (b"", b"")
        body = len(links).to_bytes(8, "little") + links + messages
        head = _head(file, size, body)
        if file.stamp() != stamp:
            return
        if not self._disk.stamp(path.parent):
            self._make_room()
            self._disk.make_folder(path.parent)
        with self._disk.replacing(path, synced=False, sole_writer=True) as temporary:
            self._disk.write(temporary, 0, head + b"\n" + body)

    def _make_room(self) -> None:
        """The days that were written last stay, whatever their names claim."""
        folders = (self._root / name for name in self._disk.names(self._root))
        aged = sorted((stamp[1], folder) for folder in folders if (stamp := self._disk.stamp(folder)))
        for _, folder in aged[: 1 - KEPT_DAYS]:
            self._disk.remove_tree(folder)

    def _path(self, file: RawFile) -> Path:
        return self._root / gpstime.year_and_doy_text(file.raw.start_s // DAY_S, "-") / f"{file.key}.links"


def _head(file: RawFile, size: int, body: bytes) -> bytes:
    return json.dumps([VERSION, __version__, link_dtype()[0].str, size, file.stamp(), zlib.crc32(body)]).encode()
