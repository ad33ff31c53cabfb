"""Observations from a stream of SBF, UBX or NovAtel binary. The stream itself shows which it is."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.geodesy import Position
from navstream.receivers import _measurements, observations
from navstream.receivers.observations import SYSTEMS, Observations

_ROW = np.dtype(
    {
        "names": ["time_ns", "C", "L", "D", "S", "T", "key", "satellite", "channel", "F"],
        "formats": ["i8", "f8", "f8", "f8", "f4", "f4", "u2", "u2", "i1", "u1"],
    }
)
_UBX_KEYS, _NOVATEL_KEYS, _KEYS = 64, 192, 448  # as in _measurements.pyx
_LIMITS = {"C": (1e6, 1e9), "L": (-0.99e9, 9.9e9), "D": (-1e6, 1e6), "S": (0, 1000)}  # these also fit RINEX's fields

# By the makers' signal numbers: the system's letter, then the band and attribute of RINEX 3.
_SBF = (
    "G1C G1W G2W G2L G5Q G1L J1C J2L R1C R1P R2P R2C R3Q C1P C5P I5A - E1C - E6C E5Q E7Q E8Q - S1C S5I J5Q J6L "
    "C2I C7I C6I - J1L J1Z C7D - - - - J5P"
)
_UBX = {
    "G": {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    "S": {0: "1C"},
    "E": {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C"},
    "C": {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D", 10: "6I"},
    "-": {},
    "J": {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q"},
    "R": {0: "1C", 2: "2C"},
    "I": {0: "5A"},
}
_NOVATEL = {
    "G": {0: "1C", 5: "2P", 9: "2W", 14: "5Q", 16: "1L", 17: "2S"},
    "R": {0: "1C", 1: "2C", 5: "2P", 6: "3Q"},
    "S": {0: "1C", 6: "5I"},
    "E": {2: "1C", 6: "6B", 7: "6C", 12: "5Q", 17: "7Q", 20: "8Q"},
    "C": {0: "2I", 1: "7I", 2: "6I", 4: "2I", 5: "7I", 6: "6I", 7: "1P", 9: "5P", 11: "7D"},
    "J": {0: "1C", 14: "5Q", 16: "1L", 17: "2S", 27: "6L"},
    "I": {0: "5A"},
}
_SIGNALS = {key: signal for key, signal in enumerate(_SBF.split()) if signal != "-"} | {
    first + step * index + number: system + code
    for first, step, table in ((_UBX_KEYS, 16, _UBX), (_NOVATEL_KEYS, 32, _NOVATEL))
    for index, (system, codes) in enumerate(table.items())
    for number, code in codes.items()
}
_BANDS_MHZ = {"1": 1575.42, "2": 1227.6, "5": 1176.45, "6": 1278.75, "7": 1207.14, "8": 1191.795}
_OWN_BANDS_MHZ = {"R1": 1602.0, "R2": 1246.0, "R3": 1202.025, "C2": 1561.098, "C6": 1268.52}

# The makers' satellite numbers: first, last, and what to subtract to get RINEX's.
_SBF_NUMBERS = {
    "G": [(1, 37, 0)],
    "R": [(38, 61, 37), (63, 68, 38)],
    "E": [(71, 106, 70)],
    "C": [(141, 180, 140), (223, 245, 182)],
    "J": [(181, 190, 180)],
    "S": [(120, 140, 100), (198, 215, 157)],
    "I": [(191, 197, 190), (216, 222, 208)],
}
_UBX_NUMBERS = {system: [(120, 158, 100) if system == "S" else (1, 63, 0)] for system in SYSTEMS}
_NOVATEL_NUMBERS = _UBX_NUMBERS | {"R": [(38, 61, 37)], "J": [(193, 202, 192)]}


def _carrier_hz(signal: str) -> float:
    return (_OWN_BANDS_MHZ.get(signal[:2]) or _BANDS_MHZ[signal[1]]) * 1e6


def _prn(key: int, numbers: NDArray[np.uint16]) -> NDArray[np.uint8]:
    """0 where the satellite is unknown."""
    table = _SBF_NUMBERS if key < _UBX_KEYS else _UBX_NUMBERS if key < _NOVATEL_KEYS else _NOVATEL_NUMBERS
    prn = np.zeros(len(numbers), np.uint8)
    for first, last, offset in table[_SIGNALS[key][0]]:
        inside = (numbers >= first) & (numbers <= last)
        prn[inside] = numbers[inside] - offset
    return prn


class Stream:
    """The result does not depend on how the bytes are cut into pieces, once the tables are joined."""

    def __init__(self, systems: str) -> None:
        carriers_hz = [0.0] * _KEYS
        for key, signal in _SIGNALS.items():
            carriers_hz[key] = _carrier_hz(signal) if signal[0] in systems else 0
        self._decoders = [_measurements.Decoder(carriers_hz), _measurements.NovatelDecoder(carriers_hz)]
        self.channels: dict[int, int] = {}  # GLONASS's frequency numbers, by slot

    @property
    def unread(self) -> list[str]:
        """Kinds of measurement that were seen and cannot be decoded."""
        return sorted(kind for decoder in self._decoders for kind in decoder.unread)

    @property
    def position(self) -> Position | None:
        """The receiver's latest fix."""
        for geodetic, a, b, c in (decoder.fix for decoder in self._decoders if decoder.fix):
            if abs(a) <= math.pi / 2 and abs(b) <= 2 * math.pi if geodetic else math.hypot(a, b, c) < 1e8:
                place = Position(math.degrees(a), math.degrees(b), c) if geodetic else Position.from_xyz(a, b, c)
                return place if abs(place.height_m) < 1e5 else None
        return None

    def feed(self, data: bytes, final: bool = False) -> dict[str, Observations]:
        """The observations that these bytes complete, by system."""
        for decoder in self._decoders:
            decoder.feed(data)
            if final:
                decoder.finish()
            if len(decoder.rows):
                self._decoders = [decoder]
                return self._tables(np.frombuffer(decoder.rows.take(), _ROW))
        return {}

    def _tables(self, rows: NDArray[np.void]) -> dict[str, Observations]:
        parts = defaultdict(list)
        for key in np.unique(rows["key"]).tolist():
            system, code, own = _SIGNALS[key][0], _SIGNALS[key][1:], rows[rows["key"] == key]
            prn = _prn(key, own["satellite"])
            own, prn = own[prn > 0], prn[prn > 0]
            part = {"time_ns": own["time_ns"], "prn": prn, f"F{code}": own["F"], f"T{code}": own["T"]}
            for kind, (low, high) in _LIMITS.items():
                sound = (own[kind] > low) & (own[kind] < high) & ((own[kind] != 0) | (kind == "D"))
                if sound.any():
                    part[kind + code] = np.where(sound, own[kind], np.nan)
            if len(own):
                parts[system].append(part)
            if system == "R":
                known = np.abs(own["channel"].astype(np.int64)) <= 7
                self.channels |= zip(prn[known].tolist(), own["channel"][known].tolist(), strict=True)
        return {system: observations.join(each) for system, each in parts.items()}
