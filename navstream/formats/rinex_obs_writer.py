"""Observations of all systems as RINEX 3.04. The bytes depend only on the arguments."""

import itertools
import re
import zlib
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from navstream.config.installation import Installation
from navstream.formats import digits, rinex_installation
from navstream.gnss import gpstime
from navstream.gnss.geodesy import Position
from navstream.receivers.observations import SECOND_NS, SYSTEMS, Observations, blank

_EPOCHS_AT_ONCE = 1000
_UNITS = (("D", 86_400), ("H", 3600), ("M", 60), ("S", 1))
_NOTHING_KNOWN = Installation()
SITE_PATTERN = r"[A-Z0-9]{4}(\d\d[A-Z]{3})?"
STATION_COMMENT = "Station in navstream: "  # where the marker has another name


def epochs_ns(tables: Mapping[str, Observations]) -> NDArray[np.int64]:
    return np.unique(np.concatenate([np.unique(table["time_ns"]) for table in tables.values()]))


def nine_characters(station: str, country: str = "") -> str:
    """Site, monument and country. A name that does not fit is told from others by a country in ISO's private range.

    A name of nine characters keeps its own country.
    """
    name = station.upper()
    if re.fullmatch(SITE_PATTERN, name):
        return f"{name}00{country or 'XXX'}"[:9]
    stem = re.sub(r"\d\d?$", "", name)
    number, mark = name[len(stem) :], zlib.crc32(stem.ljust(len(name)).encode())
    private = "X" + "".join(chr(ord("A") + place) for place in divmod(mark % (23 * 26), 26))  # never XXX
    return f"{re.sub('[^A-Z0-9]', '', name):0<4.4}{number:0>2}{country or private}"


def _duration(seconds: float) -> str:
    whole = [f"{seconds / size:02.0f}{unit}" for unit, size in _UNITS if seconds >= size and seconds % size == 0]
    text = whole[0] if whole else f"{1 / seconds:02.0f}Z" if 0.01 < seconds < 1 else ""
    return text if len(text) == 3 else "00U"


def rate(tables: Mapping[str, Observations]) -> str:
    """The usual step from one epoch to the next, as a long name gives it."""
    steps_ns = np.diff(epochs_ns(tables))
    return _duration(round(float(np.median(steps_ns)) / SECOND_NS, 3) if len(steps_ns) else 0)


def file_name(site: str, start_s: int, period_s: int, its_rate: str) -> str:
    """The long name of RINEX 3. It is the same for any part of the period."""
    day, minutes = divmod(start_s // 60, 24 * 60)
    start = f"{gpstime.year_and_doy_text(day, '')}{minutes // 60:02d}{minutes % 60:02d}"
    return f"{site}_R_{start}_{_duration(period_s)}_{its_rate}_MO.rnx"


def _types(table: Observations) -> list[str]:
    return [
        kind + code
        for code in sorted({name[1:] for name in table if re.fullmatch("[CLDS]..", name)})
        for kind in "CLDS"
    ]


def _calendar(time_ns: int) -> tuple[datetime, float]:
    minutes, rest_ns = divmod(time_ns, 60 * SECOND_NS)
    return datetime.combine(gpstime.date_of(0), datetime.min.time()) + timedelta(minutes=minutes), rest_ns / SECOND_NS


def _continued(first: str, items: list[str], count: int, label: str) -> list[tuple[str, str]]:
    starts = range(0, max(len(items), 1), count)
    return [((" " * len(first) if at else first) + "".join(items[at : at + count]), label) for at in starts]


def _header(
    station: str,
    tables: Mapping[str, Observations],
    position: Position | None,
    channels: Mapping[int, int],
    installation: Installation,
) -> str:
    lines = [
        (f"{'3.04':>9}{'':11}{'OBSERVATION DATA':20}M", "RINEX VERSION / TYPE"),
        ("navstream", "PGM / RUN BY / DATE"),
        ("Phases are as the receiver gave them.", "COMMENT"),
        *([(STATION_COMMENT + station, "COMMENT")] if installation.marker not in ("", station) else []),
        *rinex_installation.text_lines(installation.over(Installation(station))),
        ("".join(f"{part:14.4f}" for part in (position.xyz_m() if position else (0, 0, 0))), "APPROX POSITION XYZ"),
        rinex_installation.offsets_line(installation),
    ]
    for system, table in tables.items():
        types = [f" {name}" for name in _types(table)]
        lines += _continued(f"{system}{len(types):5d}", types, 13, "SYS / # / OBS TYPES")
    lines.append(("DBHZ", "SIGNAL STRENGTH UNIT"))
    for time_ns, label in zip(epochs_ns(tables)[[0, -1]].tolist(), ("FIRST", "LAST"), strict=True):
        when, second = _calendar(time_ns)
        parts = "".join(f"{part:6d}" for part in when.timetuple()[:5])
        lines.append((f"{parts}{second:13.7f}     GPS", f"TIME OF {label} OBS"))
    lines += [(system, "SYS / PHASE SHIFT") for system in tables]
    # Older NovAtel receivers leave the field at zero, which reads as channel -7 for every satellite.
    known = channels if set(channels.values()) != {-7} else {}
    slots = [f"R{slot:02d} {channel:2d} " for slot, channel in sorted(known.items())]
    lines += _continued(f"{len(slots):3d} ", slots, 8, "GLONASS SLOT / FRQ #")
    lines += [("".join(f" {code}{'':9}" for code in ("C1C", "C1P", "C2C", "C2P")), "GLONASS COD/PHS/BIS")]
    return "".join(f"{content:60}{label}\n" for content, label in [*lines, ("", "END OF HEADER")])


def _lines(system: str, table: Observations, rows: NDArray[np.intp]) -> list[bytes]:
    parts: list[digits.Letters | bytes] = [system.encode()]
    parts += [digits.fixed(table["prn"][rows] // 10, 0), digits.fixed(table["prn"][rows] % 10, 0)]
    for name in _types(table):
        parts.append(digits.fixed(table[name][rows] if name in table else blank(name, len(rows)), 3, 14))
        if name[0] == "L" and name in table:
            flags = table[f"F{name[1:]}"][rows]
            parts += [digits.fixed(np.where(flags > 0, flags, np.nan), 0, 1), b" "]
        else:
            parts.append(b"  ")
    return [line.rstrip() for line in digits.joined(digits.rows([*parts, b"\n"])).splitlines()]


def encode(
    station: str,
    tables: Mapping[str, Observations],
    position: Position | None,
    channels: Mapping[int, int],
    installation: Installation = _NOTHING_KNOWN,
) -> Iterator[bytes]:
    """`tables` are by system, and `channels` are GLONASS's frequency numbers by slot."""
    tables = {system: tables[system] for system in SYSTEMS if system in tables}
    yield _header(station, tables, position, channels, installation).encode("ascii")
    all_ns = epochs_ns(tables)
    orders = {system: np.argsort(table["time_ns"], kind="stable") for system, table in tables.items()}
    edges = {
        system: np.r_[np.searchsorted(table["time_ns"][orders[system]], all_ns), len(orders[system])]
        for system, table in tables.items()
    }
    for start in range(0, len(all_ns), _EPOCHS_AT_ONCE):
        times_ns = all_ns[start : start + _EPOCHS_AT_ONCE].tolist()
        epochs: list[list[bytes]] = [[] for _ in times_ns]
        for system, table in tables.items():
            own = edges[system][start : start + len(times_ns) + 1]
            lines = _lines(system, table, orders[system][own[0] : own[-1]])
            for epoch, (first, last) in zip(epochs, itertools.pairwise((own - own[0]).tolist()), strict=True):
                epoch += lines[first:last]
        for epoch, time_ns in zip(epochs, times_ns, strict=True):
            when, second = _calendar(time_ns)
            epoch.insert(0, f"> {when:%Y %m %d %H %M}{second:11.7f}  0{len(epoch):3d}".encode())
        yield b"\n".join(itertools.chain(*epochs, [b""]))
