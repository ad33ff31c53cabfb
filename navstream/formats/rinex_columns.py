"""From the numbers of a navigation file's records to named columns, and from those to the decoders' data sets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from navstream.gnss import leapseconds, systems
from navstream.gnss.columns import Columns, take
from navstream.gnss.gpstime import DAY_S, WEEK_S
from navstream.gnss.orbit import near
from navstream.gnss.rinex import OPTIONAL, OR_ZERO, SPARE, WHOLE, RinexLayout
from navstream.gnss.signals import SYSTEMS

Scanned = NDArray[np.float64]  # as _nav_records.scan gives it

MAX_PROBLEMS = 100  # listed for one file; the rest are counted
MAX_PRN = 63
_FIRST_NUMBER = 8
_LARGEST = 1e9
_EPOCH = np.datetime64("1980-01-06")
_END_S = (np.datetime64("2200-01-01") - _EPOCH).astype(np.int64) * DAY_S


def told_apart(table: Scanned, layouts: Mapping[tuple[str, str], RinexLayout]) -> Scanned:
    """Before version 4, a record does not name its message type, and was scanned as its system's first."""
    first: dict[str, int] = {}
    for number, ((system, _), layout) in enumerate(layouts.items()):
        if layout.in_version_3 and first.setdefault(system, number) != number:
            rows = np.flatnonzero(table[:, -1] == first[system])
            whole = np.nan_to_num(table[rows]).clip(-_LARGEST, _LARGEST).astype(np.int64).T
            own = layout.in_version_3(dict(zip(layout.names, whole[_FIRST_NUMBER:], strict=False)) | {"prn": whole[1]})
            table[rows[own], -1] = number
    return table


def within(records: Mapping[str, NDArray[Any]], names: Sequence[str], layout: RinexLayout) -> NDArray[np.bool_]:
    """By name and row."""
    values = np.array([records[name] for name in names])
    low, high = np.array([layout.limits.get(name, (-_LARGEST, _LARGEST)) for name in names]).T[:, :, None]
    return np.asarray((values >= low) & (values <= high))


def _epochs(columns: Scanned) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Seconds since GPS week 0 by the record's own time scale, and which are times at all."""
    _, year, month, day, hour, minute = parts = np.clip(columns[1:7], -1, 10_000).astype(np.int64)
    year = np.where(year < 80, year + 2000, np.where(year < 100, year + 1900, year))
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    dates = months.astype("M8[D]") + (day - 1)
    second = np.clip(columns[7], -1, 61)
    epoch_s = (dates - _EPOCH).astype(np.int64) * DAY_S + hour * 3600 + minute * 60 + np.rint(second).astype(np.int64)
    timely = (parts == columns[1:7]).all(axis=0) & (parts >= 0).all(axis=0) & (dates.astype("M8[M]") == months)
    timely &= (month >= 1) & (month <= 12) & (hour <= 24) & (minute <= 60) & (second >= 0) & (second <= 60)
    return epoch_s, timely & (epoch_s >= 0) & (year < 2200)


def checked(
    table: Scanned, system: str, layout: RinexLayout, epoch_s: NDArray[np.int64] | None = None
) -> tuple[Columns, list[tuple[int, str]]]:
    """The records that can be, and the line and fault of the first others. `epoch_s` replaces the table's dates."""
    columns, optional = np.ascontiguousarray(table.T), layout.marked[OPTIONAL]
    records = {name: columns[_FIRST_NUMBER + n] for n, name in enumerate(layout.names) if name != SPARE}
    for name in layout.marked[OR_ZERO]:
        records[name][np.isnan(records[name])] = 0
    epoch_s, timely = _epochs(columns) if epoch_s is None else (epoch_s, (epoch_s >= 0) & (epoch_s < _END_S))
    known, needed = (columns[1] >= 1) & (columns[1] < MAX_PRN + 1), [name for name in records if name not in optional]
    possible = within(records, needed, layout)
    good = timely & known & possible.all(axis=0)

    refused = []
    for row in np.flatnonzero(~good)[:MAX_PROBLEMS]:
        if not known[row]:
            message = f"{SYSTEMS[system].name} has no PRN {columns[1, row]:g}"
        elif not timely[row]:
            message = f"'{' '.join(f'{part:g}' for part in columns[2:8, row])}' is not a {SYSTEMS[system].name} time"
        else:
            name = needed[possible[:, row].argmin()]
            fault = "is blank" if np.isnan(records[name][row]) else f"cannot be {records[name][row]:.6g}"
            message = f"the record's {name.removeprefix('toe_')} {fault}"
        refused.append((int(columns[0, row]), message))

    records |= {"line": columns[0], "prn": columns[1], "toc": epoch_s}
    records = take(records, good) if refused else records
    records |= {name: np.rint(records[name]).astype(np.int64) for name in (*layout.marked[WHOLE], "line", "prn")}
    return _dated(records, layout), refused


def _dated(records: Columns, layout: RinexLayout) -> Columns:
    epoch_s, ttom = records["toc"], records.pop("ttom")
    toe_s, ttom = epoch_s, np.where(np.abs(ttom) <= 2 * WEEK_S, ttom, np.nan)
    if "toe" in records:
        records["toe"] = records["toe"] % WEEK_S
        toe_s = near(np.rint(records["toe"]).astype(np.int64), epoch_s)
    if layout.behind_s is None:  # version 2 counts the transmission time from midnight
        behind_s = leapseconds.count(epoch_s + leapseconds.count(epoch_s))
        ttom_s = epoch_s + (ttom - epoch_s + DAY_S // 2) % DAY_S - DAY_S // 2
    else:
        behind_s, ttom_s = np.asarray(layout.behind_s), near(ttom, epoch_s)
    times = {"toc_s": epoch_s, "toe_s": toe_s, "ttom_s": ttom_s}
    return records | {"toc": epoch_s % WEEK_S} | {name: time_s + behind_s for name, time_s in times.items()}


def data_sets(records: Columns, system: str, name: str) -> Columns:
    """A set counts as received at its transmission time, or if that is unknown, when it became valid."""
    message = systems.message_named(system, name)
    layout, count = message.rinex, len(records["prn"])
    assert layout
    sent_s = np.where(np.isnan(records["ttom_s"]), records["toe_s"] + message.valid_s[0], records["ttom_s"])
    sets = {name: sent_s.astype(np.int64) for name in ("first_s", "usable_s", "last_s")}
    sets |= {name: np.ones(count, np.int64) for name in ("copies", "stations")}
    sets |= {"signals": np.zeros(count, np.uint64), **records, **layout.from_file(records)}
    if layout.weeks:
        sets["week"] = ((sets["first_s"] - (layout.behind_s or 0)) // WEEK_S - layout.first_week) % layout.weeks
    return {name: column for name, column in sets.items() if name not in ("toe_week", *layout.file_only)}
