"""Names the format of a file that the scan finds little or nothing in, from its first bytes."""

import binascii
import functools
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from navstream.formats import ashtech, ismr

SAMPLE_BYTES = 64 << 10
LEAST_FRAMES = 3  # that differ; padding can pass a weak check over and over
LEAST_SHARE = 1 / 3  # of the sample, in frames that pass their check
_EFFORT = 4  # samples' worth of bytes that a format may check; false starts that overlap would cost their square

_RINEX = re.compile(rb"\A(?:\xef\xbb\xbf)?\s*\d\.?\d*[ -~]{40,60}(RINEX VERSION / TYPE|CRINEX VERS   / TYPE)")
_PRN_AND_WEEK = re.compile(rb"(?s)[\x01-\x20].[\0-\x0f].{126}")  # an E-file has no header, and begins so
_TRIMBLE_PACKETS = {0x40: "Trimble GSOF", 0x93: "Trimble CMR", 0x94: "Trimble CMR", 0x98: "Trimble CMR"}
_TRIMBLE_RECORDS = {0: "Trimble RT17", 6: "Trimble RT27"}  # in packet 0x57


class _Framing(NamedTuple):
    start: re.Pattern[bytes]
    rest: Callable[[re.Match[bytes]], int]  # the bytes of a frame after its start
    name: Callable[[bytes], str | None]  # of a whole frame's format; None if it fails its check


def _xor(data: bytes) -> int:
    return functools.reduce(operator.xor, data, 0)


def _trimble(frame: bytes) -> str | None:
    if frame[-1] != 3 or sum(frame[1:-2]) % 256 != frame[-2]:
        return None
    return (_TRIMBLE_RECORDS.get(frame[4]) if frame[2] == 0x57 else _TRIMBLE_PACKETS.get(frame[2])) or "Trimble"


def _greis_sum(data: bytes) -> int:
    total = 0
    for byte in data:
        total ^= byte
        total = (total << 2 | total >> 6) & 255
    return total


def _greis(frame: bytes) -> str | None:
    """Messages of text end with their checksum in hexadecimal."""
    holds = _greis_sum(frame[:-1]) == frame[-1] or b"%02X" % _greis_sum(frame[:-2]) == frame[-2:]
    return "Javad GREIS" if holds else None


def _binex_rest(start: re.Match[bytes]) -> int:
    size = start[1][0] if len(start[1]) == 1 else (start[1][0] & 127) << 7 | start[1][1]
    return size + (1 if len(start[0]) - 1 + size < 128 else 2)


def _binex(frame: bytes) -> str | None:
    """Big-endian records, as receivers write them. Each check covers its own bytes."""
    return None if (_xor(frame[1:]) if len(frame) < 130 else binascii.crc_hqx(frame[1:], 0)) else "BINEX"


def _leica(frame: bytes) -> str | None:
    return None if (sum(frame[2:-2]) + int.from_bytes(frame[-2:], "little")) % 65536 else "Leica MDB"


def _nmea(line: bytes) -> str | None:
    return "NMEA" if _xor(line[1:-3]) == int(line[-2:], 16) else None


def _novatel_text(line: bytes) -> str | None:
    return "NovAtel ASCII" if ~binascii.crc32(line[1:-9], 0xFFFFFFFF) & 0xFFFFFFFF == int(line[-8:], 16) else None


_FRAMINGS = (
    _Framing(re.compile(rb"(?s)\x02..([^\0])"), lambda start: start[1][0] + 2, _trimble),
    _Framing(re.compile(rb"[0-~]{2}(?!000)([0-9A-F]{3})"), lambda start: int(start[1], 16), _greis),
    _Framing(re.compile(rb"\xe2[\0-\x05\x7d-\x7f]([\x01-\x7f]|[\x81-\x9f][\0-\x7f])"), _binex_rest, _binex),
    _Framing(re.compile(rb"(?s)\x9c\xae([\x05-\xff]\0|.[\x01-\x1f])"), lambda s: s[1][0] + 256 * s[1][1] - 2, _leica),
    _Framing(re.compile(rb"\$[A-Z]{4}[^$*\0-\x1f]{1,200}+\*[0-9A-Fa-f]{2}"), lambda start: 0, _nmea),
    _Framing(re.compile(rb"#[A-Z0-9]{3,30}+,[^#*\0-\x1f]++\*[0-9A-Fa-f]{8}"), lambda start: 0, _novatel_text),
)


def _frames(sample: bytes, framing: _Framing) -> Iterator[tuple[str, bytes]]:
    at, effort = 0, _EFFORT * len(sample)
    while effort > 0 and (start := framing.start.search(sample, at)):
        at, end = start.start() + 1, start.end() + framing.rest(start)
        if end <= len(sample):
            effort -= end - start.start()
            if name := framing.name(frame := sample[start.start() : end]):
                yield name, frame
                at = end


def format_name(sample: bytes) -> str | None:
    """`sample` is up to SAMPLE_BYTES from the start of a file, which may begin inside a frame."""
    if header := _RINEX.match(sample):
        return "RINEX" if header[1].startswith(b"RINEX") else "Compact RINEX"
    if ashtech.is_b_file(sample):
        return "Ashtech B-file"
    if ismr.is_ismr(sample):
        return "Septentrio ISMR"
    for framing in _FRAMINGS:
        frames = list(_frames(sample, framing))
        if len(set(frames)) >= LEAST_FRAMES and sum(len(frame) for _, frame in frames) >= LEAST_SHARE * len(sample):
            # Trimble's receivers send ephemerides and replies beside whichever format is chosen.
            names = Counter(name for name, _ in frames if name != "Trimble")
            return names.most_common(1)[0][0] if names else "Trimble"
    return "Ashtech E-file" if _PRN_AND_WEEK.match(sample) and ashtech.is_e_file(sample) else None
