"""What the message on air says of each satellite: where it is, its clock, its health and its limit."""

import numpy as np

from navstream.gnss import ranging, systems
from navstream.gnss.columns import Columns, Integers, take
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.orbit import LIGHT_M_S
from navstream.ranging.links import PAIRS, PRNS, SATELLITES, SYSTEMS

_FLIGHT_S = 0.1  # orbits are computed this long before the epoch, and carried from there in a straight line


def status(table: Ephemerides, time_s: Integers) -> Columns:
    """By epoch and satellite: `healthy`, `limit_m` and `clock_m`, of the first message type with a current set.

    The clock is without the relativistic term. Without a set, a satellite is not healthy and the rest is NaN.
    """
    shape = (len(time_s), SATELLITES)
    result: Columns = {"healthy": np.zeros(shape, bool), "clock_m": np.full(shape, np.nan)}
    result["limit_m"] = np.full(shape, np.nan, np.float32)
    for place, system in enumerate(SYSTEMS):
        for key, lone in _in_turn(table, ranging.keys(system)):
            epoch, prn = np.nonzero(np.isnan(result["limit_m"][:, place * PRNS : (place + 1) * PRNS]))
            found, sets = _current(table, key, lone, prn, time_s[epoch])
            epoch, satellite = epoch[found], place * PRNS + prn[found]
            result["healthy"][epoch, satellite] = systems.message_named(*key).is_healthy(sets)
            result["limit_m"][epoch, satellite] = ranging.limit_m(key, sets)
            clock_s = ranging.clock_without_relativity_s(system, sets, time_s[epoch])
            result["clock_m"][epoch, satellite] = LIGHT_M_S * clock_s
    return result


def sources(table: Ephemerides, links: Columns) -> Columns:
    """For each link: `xyz_m`, where the signal left, `clock_m` of its pair, and `healthy`. NaN without a set.

    `lone` says that the set rests on one station's word.
    """
    keys = links["time_s"] << 16 | links["satellite"].astype(np.int64) << 4 | links["pair"]
    keys, rows = np.unique(keys, return_inverse=True)  # the stations of a network share the work
    time_s, (system, prn), pair = keys >> 16, np.divmod(keys >> 4 & 0xFFF, PRNS), keys & 15
    xyz_m, velocity_m_s = np.full((2, len(keys), 3), np.nan)
    clock_s, (healthy, lone) = np.full(len(keys), np.nan), np.zeros((2, len(keys)), bool)
    for place, letter in enumerate(SYSTEMS):
        for pair_place, bands in enumerate(PAIRS[letter]):
            suited = sorted(ranging.keys(letter), key=lambda key: ranging.RANGING[key].pair != bands)
            for key, is_lone in _in_turn(table, suited):
                at = np.flatnonzero((system == place) & (pair == pair_place) & np.isnan(clock_s))
                if not len(at):
                    continue
                found, sets = _current(table, key, is_lone, prn[at], time_s[at])
                at, module = at[found], systems.module(letter)
                # A float of GPS seconds is good to 0.2 µs, which is 1 mm of orbit.
                before, after = (module.position_m(sets, time_s[at] - _FLIGHT_S + side) for side in (-0.0625, 0.0625))
                xyz_m[at], velocity_m_s[at] = (before + after) / 2, (after - before) * 8
                clock_s[at] = module.clock_s(sets, time_s[at] - _FLIGHT_S) - ranging.delay_s(key, sets, bands)
                healthy[at], lone[at] = systems.message_named(*key).is_healthy(sets), is_lone
    # The receiver's clock error is in both the time tag and the code, and so drops out.
    since_s = links["late_s"] - links["code_m"] / LIGHT_M_S - clock_s[rows] + _FLIGHT_S
    sent_from_m = xyz_m[rows] + velocity_m_s[rows] * since_s[:, None]
    return {"xyz_m": sent_from_m, "clock_m": LIGHT_M_S * clock_s[rows], "healthy": healthy[rows], "lone": lone[rows]}


def _in_turn(table: Ephemerides, keys: list[ranging.Key]) -> list[tuple[ranging.Key, bool]]:
    """The message types that the table has, and then again those that have lone sets, which serve last."""
    held = [key for key in keys if key in table.parts]
    return [(key, False) for key in held] + [(key, True) for key in held if np.any(table.parts[key].get("lone"))]


def _current(
    table: Ephemerides, key: ranging.Key, lone: bool, prn: Integers, time_s: Integers
) -> tuple[Integers, Columns]:
    """The places that have a set on air which is not too old, and those sets."""
    rows = ranging.on_air(key, table.parts[key], prn, time_s)
    found = np.flatnonzero(rows >= 0)
    sets = take({name: column for name, column in table.parts[key].items() if column.ndim == 1}, rows[found])
    current = ranging.is_current(key, sets, time_s[found]) & (sets.get("lone", False) == lone)
    return found[current], sets if current.all() else take(sets, current)
