"""One system's observations as columns, with a row for each satellite and epoch.

Beside `time_ns` (GPS time) and `prn`, columns have the names and units of RINEX 3: C1C, L1C, D1C, S1C and so on,
with NaN where a value is missing. Each phase has its loss-of-lock flags in F1C. A phase from a raw file also has its
lock time in T1C, until `settle` turns that into flags.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.gpstime import DAY_S

Observations = dict[str, NDArray[Any]]

SYSTEMS = "GRECJSI"
SECOND_NS = 1_000_000_000
LOST_LOCK = 1
HALF_CYCLE = 2  # the phase may be half a cycle off
_SHIFTED = 4  # raw files only: the receiver has added half a cycle
_LOCK_CAP_S = 60  # every receiver counts at least this far
EARLY_NS = 15_000_000  # receivers whose clock runs free tag an epoch up to this much before its nominal time


def day_of(time_ns: NDArray[np.int64]) -> NDArray[np.int64]:
    """The GPS day that each epoch belongs to. 23:59:59.997 is the first of the next."""
    return (time_ns + EARLY_NS) // (DAY_S * SECOND_NS)


def empty() -> Observations:
    return {"time_ns": np.zeros(0, np.int64), "prn": np.zeros(0, np.uint8)}


def blank(name: str, count: int) -> NDArray[Any]:
    if name[0] == "F":
        return np.zeros(count, np.uint8)
    return np.full(count, np.nan, np.float32 if name[0] in "ST" else np.float64)


def join(parts: Sequence[Observations]) -> Observations:
    """In the order of satellite, then time. Of two values the earlier part's stands. The parts are used up."""
    parts = [empty(), *parts]
    keys = np.concatenate([part["prn"].astype(np.int64) << 56 | part.pop("time_ns") // 100 for part in parts])
    order = np.argsort(keys, kind="stable")  # quick on parts that are in order already
    is_new, rows = np.diff(keys[order], prepend=-1) != 0, np.empty(len(keys), np.intp)
    rows[order], keys = np.cumsum(is_new) - 1, keys[order[is_new]]
    places = np.split(rows, np.cumsum([len(part.pop("prn")) for part in parts]))
    table: Observations = {"time_ns": (keys & (1 << 56) - 1) * 100, "prn": (keys >> 56).astype(np.uint8)}
    for name in sorted({name for part in parts for name in part if name[0] not in "FT"}):
        for part, place in reversed(list(zip(parts, places, strict=False))):
            if name not in part:
                continue
            absent = np.isnan(part[name])
            # Masks are slow, and only rows that parts share need one.
            present = ~absent if len(keys) < len(rows) else slice(None)
            chosen = place[present]
            for each in (name, f"F{name[1:]}", f"T{name[1:]}") if name[0] == "L" else (name,):
                if each in part:
                    if each not in table:
                        table[each] = blank(each, len(keys))
                    values = part.pop(each)
                    values = values if each == name else np.where(absent, blank(each, 1), values)
                    table[each][chosen] = values[present]
    return table


def settle(table: Observations) -> Observations:
    """Flags each phase whose lock began after the one before it. It follows `join`, so file ends do not show."""
    for name in [name for name in table if name[0] == "T"]:
        rows = np.flatnonzero(~np.isnan(table[f"L{name[1:]}"]))
        lock_s, flags = np.minimum(table.pop(name)[rows], _LOCK_CAP_S), table[f"F{name[1:]}"]
        step_s = np.minimum(np.diff(table["time_ns"][rows]) / SECOND_NS, _LOCK_CAP_S)
        lost = (lock_s[1:] < lock_s[:-1]) | (lock_s[1:] < np.floor(step_s + 0.01))  # SBF counts whole seconds
        lost |= (flags[rows[1:]] ^ flags[rows[:-1]]) & (HALF_CYCLE | _SHIFTED) != 0
        flags[rows[1:][lost & (np.diff(table["prn"][rows]) == 0)]] |= LOST_LOCK
        flags &= LOST_LOCK | HALF_CYCLE
    return table
