"""Reads back what rinex_obs_writer wrote, with all systems and types, so that more epochs can be added to it."""

import contextlib
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from navstream.config.installation import Installation
from navstream.formats import rinex_installation, rinex_obs
from navstream.formats.rinex_obs_writer import STATION_COMMENT
from navstream.gnss import gpstime
from navstream.gnss.geodesy import Position
from navstream.inputs import pieces
from navstream.receivers.observations import SECOND_NS, SYSTEMS, Observations

_OURS = re.compile(rb"(?m)\A +3\.04 .*\n^navstream +PGM / RUN BY / DATE(?:.*\n){1,200}? +END OF HEADER *\r?\n")
_FIELD = np.dtype([("value", "S14"), ("flag", "u1"), ("strength", "u1")])
_BLANK, _ZERO = b" 0"


class Written(NamedTuple):
    position: Position | None
    channels: dict[int, int]
    tables: Iterator[tuple[str, Observations]]  # in the order of the file, each with its system's letter


def origin(path: Path) -> tuple[str, Installation]:
    """The station of a file that we wrote, and its installation. Of any other file, both are empty."""
    with contextlib.suppress(FileNotFoundError, IsADirectoryError, ValueError), path.open("rb") as file:
        if head := _OURS.match(file.read(1 << 16)):
            text = head[0].decode("ascii")
            installation = rinex_installation.parse(text.splitlines())
            named = re.search(rf"(?m)^{STATION_COMMENT}(\S+) +COMMENT", text)
            return named[1] if named else installation.marker, installation
    return "", Installation()


def read(path: Path) -> Written:
    """A ValueError, also from `tables`, says that the file is another program's, or is not as it was written."""

    def refuse(problem: object) -> None:
        raise ValueError(problem)

    parts = pieces.read(path, refuse)
    first = next(parts, b"")
    if not (head := _OURS.match(first)):
        raise ValueError("another program wrote it")
    lines, position = head[0].decode("ascii").splitlines(), None
    types: dict[str, list[str]] = {}
    channels: dict[int, int] = {}
    for line in lines:
        if "SYS / # / OBS TYPES" in line:
            types.setdefault(line[0].strip() or next(reversed(types), ""), []).extend(line[6:60].split())
        elif "GLONASS SLOT / FRQ #" in line:
            channels |= {int(slot): int(channel) for slot, channel in re.findall(r"R(\d\d) +(-?\d+)", line[:60])}
        elif "APPROX POSITION XYZ" in line:
            position = rinex_obs.position(line[:60])
    for system, names in types.items():
        if system not in set(SYSTEMS) or not re.fullmatch(r"([CLDS]\d[A-Z]){1,200}", "".join(names)):
            raise ValueError("its types of observation cannot be read")
    body = pieces.whole_lines(itertools.chain([first[head.end() :]], parts), str(path))
    return Written(position, channels, _tables(body, types))


def _tables(body: Iterator[bytes], types: dict[str, list[str]]) -> Iterator[tuple[str, Observations]]:
    time_ns = due = 0
    for piece in body:
        rows: dict[str, list[tuple[int, bytes]]] = defaultdict(list)
        for line in filter(None, piece.splitlines()):
            if due:
                rows[chr(line[0])].append((time_ns, line))
                due -= 1
            else:
                time_ns, due = _epoch(line)
        if rows.keys() - types.keys():
            raise ValueError("an epoch is damaged")
        yield from ((system, _table(types[system], own)) for system, own in rows.items())
    if due:
        raise ValueError("it is cut short")


def _epoch(line: bytes) -> tuple[int, int]:
    """Its time, and how many satellites follow."""
    if not (match := re.fullmatch(rb"> (2\d{3}|19\d\d)((?: \d\d){4})([ \d]{3}\.\d{7})  0([ \d]{3})", line)):
        raise ValueError("an epoch is damaged")
    month, day, hour, minute = map(int, match[2].split())
    minutes = (gpstime.day_of(date(int(match[1]), month, day)) * 24 + hour) * 60 + minute
    return minutes * 60 * SECOND_NS + int(match[3].replace(b".", b"")) * 100, int(match[4])


def _table(names: list[str], rows: list[tuple[int, bytes]]) -> Observations:
    layout = np.dtype([("system", "S1"), ("prn", "S2"), ("fields", _FIELD, (len(names),))])
    text = b"".join(line.ljust(layout.itemsize) for _, line in rows)
    if len(text) != len(rows) * layout.itemsize:
        raise ValueError("a line is too long")
    records = np.frombuffer(text, layout)
    table = {"time_ns": np.array([time_ns for time_ns, _ in rows]), "prn": records["prn"].astype(int).astype(np.uint8)}
    for name, fields in zip(names, records["fields"].T, strict=True):
        table[name] = np.where(fields["value"] == b" " * 14, b"nan", fields["value"]).astype(np.float64)
        if (np.abs(table[name]) >= 1e11).any():
            raise ValueError("a value is damaged")
        if name[0] == "L":
            table[f"F{name[1:]}"] = np.where(fields["flag"] == _BLANK, _ZERO, fields["flag"]) & 7
    return table
