"""Observations from a receiver's stream in any format."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from navstream.config.installation import Installation
from navstream.gnss.geodesy import Position
from navstream.receivers import _columns, _rtcm, observations, receiver_setup, scintillation
from navstream.receivers._format import Format
from navstream.receivers._rows import Rows
from navstream.receivers._scanner import Scanner
from navstream.receivers._sink import Sink
from navstream.receivers.observations import SYSTEMS, Observations

ROW = np.dtype(
    {
        "names": ["time_ns", "C", "L", "D", "S", "T", "code", "prn", "F", "channel"],
        "formats": ["i8", "f8", "f8", "f8", "f4", "f4", "u4", "u1", "u1", "i1"],
    }
)
LIMITS = {"C": (1e6, 1e9), "L": (-0.99e9, 9.9e9), "D": (-1e6, 1e6), "S": (0, 1000)}  # these also fit RINEX's fields


class Stream:
    """The result does not depend on how the bytes are cut into pieces, once the tables are joined."""

    def __init__(self, systems: str, formats: Sequence[Callable[[], Format]] | None = None) -> None:
        self._sink = Sink(systems=systems)
        self._sink.observations = Rows(ROW.itemsize)
        self._sink.frames = {kind: [] for kind in scintillation.FRAMES}
        self.scanner = Scanner(self._sink, formats=formats)
        self.indices: list[scintillation.Indices] = []
        self.channels: dict[int, int] = {}  # GLONASS's frequency numbers, by slot
        self.rtcm: _rtcm.Rtcm | None = None  # for whoever switches it on
        self._setups = self._sink.frames[receiver_setup.KIND] = []
        self._setup = Installation()

    @property
    def installation(self) -> Installation:
        """As the stream last described it."""
        return self.rtcm.installation if self.rtcm and self.rtcm.used else self._setup

    @property
    def unread(self) -> list[str]:
        """Kinds of measurement that were seen and cannot be decoded."""
        return sorted(self._sink.unread)

    @property
    def unknown_signals(self) -> dict[str, int]:
        """How many measurements were left out, by the maker's number of a signal that has no known code."""
        return self._sink.unknown_signals

    @property
    def skipped_bytes(self) -> int:
        return self.scanner.skipped_bytes

    @property
    def position(self) -> Position | None:
        """The receiver's latest fix."""
        geodetic, a, b, c = self._sink.fix
        if abs(a) <= math.pi / 2 and abs(b) <= 2 * math.pi if geodetic else 0 < math.hypot(a, b, c) < 1e8:
            place = Position(math.degrees(a), math.degrees(b), c) if geodetic else Position.from_xyz(a, b, c)
            return place if abs(place.height_m) < 1e5 else None
        return None

    def feed(self, data: bytes, final: bool = False) -> dict[str, Observations]:
        """The observations that these bytes complete, by system."""
        self.scanner.push(data)
        if final:
            self.scanner.finish()
        if self._setups:
            self._setup = receiver_setup.installation(self._setups[-1])
        self.indices += scintillation.from_frames(self._sink.frames)
        gathered, ordered = _columns.gather(self._sink.observations, LIMITS, self.channels)
        tables = {system: _table(gathered[system]) for system in SYSTEMS if system in gathered}
        return tables if ordered else {system: observations.join([table]) for system, table in tables.items()}


def _table(columns: Mapping[str, bytearray]) -> Observations:
    """In the order that `observations.join` gives its columns."""
    table = {name: np.frombuffer(columns[name], empty.dtype) for name, empty in observations.empty().items()}
    for name in sorted(name for name in columns if name[0] in LIMITS):
        for each in (name, f"F{name[1:]}", f"T{name[1:]}") if name[0] == "L" else (name,):
            table[each] = np.frombuffer(columns[each], observations.blank(each, 0).dtype)
    return table
