"""Subframes and positions as receivers put them out. Each function gives one row of bytes for each input."""

import binascii
from typing import Any

import numpy as np
from numpy.typing import NDArray

from navstream.gnss import lnav
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import WEEK_S
from navstream.gnss.lnav import Words

Frames = NDArray[np.uint8]
Integers = NDArray[np.int64]

_INVERTED_BITS = {"A": 0, "B": 0x3FFFFFC0, "C": 0x3FFFFFFF}
_CRC = np.array([binascii.crc_hqx(bytes([value]), 0) for value in range(256)], np.uint16)


def stored(sent: Words, convention: str) -> Words:
    return sent ^ (lnav.inverted(sent) * np.uint32(_INVERTED_BITS[convention]))


def _put(frames: Frames, offset: int, dtype: str, values: Any) -> None:
    data = np.ascontiguousarray(np.atleast_1d(values), dtype)
    width = data.itemsize * int(np.prod(data.shape[1:]))
    frames[:, offset : offset + width] = data.view(np.uint8).reshape(len(data), width)


def _sbf(number: int, length: int, time_s: Integers, fields: list[tuple[int, str, Any]]) -> Frames:
    frames = np.zeros((len(time_s), length), np.uint8)
    week, second = np.divmod(time_s, WEEK_S)
    header = [(0, "<u2", 0x4024), (4, "<u2", number), (6, "<u2", length), (8, "<u4", second * 1000), (12, "<u2", week)]
    for field in header + fields:
        _put(frames, *field)
    crc = np.zeros(len(frames), np.uint16)
    for column in np.ascontiguousarray(frames[:, 4:].T):
        crc = (crc << 8) ^ _CRC[(crc >> 8) ^ column]
    _put(frames, 2, "<u2", crc)
    return frames


def _ubx(kind: int, length: int, count: int, fields: list[tuple[int, str, Any]]) -> Frames:
    frames = np.zeros((count, length + 8), np.uint8)
    for field in [(0, ">u2", 0xB562), (2, ">u2", kind), (4, "<u2", length)]:
        _put(frames, *field)
    for offset, dtype, values in fields:
        _put(frames, 6 + offset, dtype, values)
    sums = np.cumsum(frames[:, 2:-2], axis=1, dtype=np.uint8)
    frames[:, -2], frames[:, -1] = sums[:, -1], sums.sum(axis=1, dtype=np.uint8)
    return frames


def polarx2_pages(prn: Integers, tag_s: Integers, sent: Words, convention: str = "C", shift: int = 0) -> Frames:
    return _sbf(5895, 56, tag_s, [(14, "u1", prn), (16, "<u4", stored(sent, convention) << np.uint32(shift))])


def sbf_pages(prn: Integers, tag_s: Integers, sent: Words) -> Frames:
    return _sbf(4017, 60, tag_s, [(14, "u1", prn), (15, "u1", 1), (20, "<u4", stored(sent, "C"))])


def ubx_pages(prn: Integers, tag_s: Integers, sent: Words) -> Frames:
    """RXM-SFRBX has no place for the tag."""
    return _ubx(0x0213, 48, len(prn), [(1, "u1", prn), (4, "u1", 10), (6, "u1", 2), (8, "<u4", stored(sent, "C"))])


def polarx2_fixes(time_s: Integers, position: Position) -> Frames:
    return _sbf(5903, 76, time_s, [(14, "u1", 8), (16, "u1", 1), (20, "<f8", [position.xyz_m()])])


def sbf_fixes(time_s: Integers, position: Position) -> Frames:
    return _sbf(4006, 88, time_s, [(14, "u1", 1), (16, "<f8", [position.xyz_m()])])


def ubx_fixes(time_s: Integers, position: Position) -> Frames:
    """NAV-SOL, which carries the full week too."""
    week, second = np.divmod(time_s, WEEK_S)
    xyz_cm = [np.rint(np.array(position.xyz_m()) * 100)]
    fields = [(0, "<u4", second * 1000), (8, "<i2", week), (10, "u1", 3), (11, "u1", 0xD), (12, "<i4", xyz_cm)]
    return _ubx(0x0106, 52, len(time_s), list(fields))
