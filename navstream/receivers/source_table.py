"""The streams in an NTRIP caster's source table: its STR records (NTRIP 2.0, source-table format)."""

import contextlib
import re
from typing import NamedTuple

MAX_BYTES = 8 << 20  # a record takes about 200 bytes, and the largest public casters have a few thousand
MAX_RECORDS = 50_000
_FIELDS = 19
_LEAST_FIELDS = 4
_SEPARATOR = re.compile(r'(?<!");|;(?!")')  # a semicolon within a field stands between quotes
_DECODED = re.compile(r"\b(SBF|SEPTENTRIO|UBX|U-?BLOX)\b")
_OBSERVATIONS = re.compile(r"(?<![\d(])(1004|1012|1(0[7-9]|1[0-3])[4-7])(?!\d)|MSM")


class Mount(NamedTuple):
    """All of its text is the caster's, and unchecked."""

    name: str
    place: str
    format: str
    details: str  # for RTCM, the messages
    country: str
    near_deg: tuple[float, float] | None  # latitude and longitude, to about a kilometre
    computed: bool  # by a network of stations, and so no receiver's own
    needs_position: bool  # of the client, as an NMEA sentence
    needs_login: bool

    @property
    def delivers(self) -> str:
        """For a station's key of that name."""
        form, details = self.format.upper(), self.details.upper()
        if re.match(r"RTCM[ _-]*V?3", form):
            listed = re.search(r"\b1\d{3}\b", details)
            return "bytes" if listed and not _OBSERVATIONS.search(details) else "observations"
        return "auto" if _DECODED.search(f"{form} {details}") else "bytes"


class SourceTable(NamedTuple):
    mounts: list[Mount]
    malformed: list[int]  # the line numbers of STR records that are too short
    complete: bool  # it has its last line


def parse(text: str) -> SourceTable:
    """Other lines, such as a saved answer's head, are passed over. Raises ValueError past the limit of records."""
    mounts, malformed, complete = list[Mount](), list[int](), False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        complete |= line[:14].upper() == "ENDSOURCETABLE"
        if line[:4].upper() != "STR;":
            continue
        if len(mounts) + len(malformed) >= MAX_RECORDS:
            raise ValueError(f"it has more than the limit of {MAX_RECORDS:,} streams")
        fields = [field.strip() for field in _SEPARATOR.split(line, _FIELDS - 1)]
        if len(fields) < _LEAST_FIELDS or not fields[1]:
            malformed.append(number)
            continue
        fields += [""] * _FIELDS
        name, place, form, details = fields[1:5]
        login = fields[15].upper() in ("B", "D", "B,D", "D,B")
        near = _position(*fields[9:11])
        mounts.append(Mount(name, place, form, details, fields[8], near, fields[12] == "1", fields[11] == "1", login))
    return SourceTable(mounts, malformed, complete)


def _position(latitude: str, longitude: str) -> tuple[float, float] | None:
    """Two zeros stand for none. Longitudes may run to 360."""
    with contextlib.suppress(ValueError):
        north, east = float(latitude), float(longitude)
        if abs(north) <= 90 and -180 <= east <= 360 and (north or east):
            return round(north, 2), round(east - 360 * (east > 180), 2)
    return None
