"""What ranging with a broadcast message takes: its clock's carriers, its fault limit, and when a set was in force.

A `key` is a system and a message type, as in `Ephemerides.parts`. A band is the digit of a RINEX 3 observation code.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.gnss import orbit, systems, ura
from navstream.gnss.columns import Columns, Flags, Floats, Integers
from navstream.gnss.gpstime import HOUR_S
from navstream.gnss.orbit import LIGHT_M_S, Elements

Key = tuple[str, str]
Pair = tuple[str, str]

URA_FACTOR = 4.42  # the limit of the performance standards, in units of the URA's upper bound
_L_MHZ = {"1": 1575.42, "2": 1227.6, "5": 1176.45}
CARRIER_MHZ = {
    "G": _L_MHZ,
    "J": _L_MHZ,
    "E": {"1": 1575.42, "5": 1176.45, "6": 1278.75, "7": 1207.14},
    "C": {"1": 1575.42, "2": 1561.098, "5": 1176.45, "6": 1268.52, "7": 1207.14},
    "R": {"1": 1602.0, "2": 1246.0},  # of channel 0; every channel has this ratio
}
# To which the clocks of the IGS and its analysis centres refer.
PRECISE_PAIR: dict[str, Pair] = {"G": ("1", "2"), "J": ("1", "2"), "E": ("1", "5"), "C": ("2", "6"), "R": ("1", "2")}
_KEPLER = (*(name for name in orbit.ELEMENTS if name != "toc"), "iode")


class Ranging(NamedTuple):
    pair: Pair  # whose ionosphere-free combination needs no more than this message
    delays_s: Callable[[Elements], Mapping[str, Any]]  # by band: what its user subtracts from the clock
    accuracy_m: Callable[[Elements], Floats]  # the stated bound: infinite if it says that it has none, NaN if unknown
    usual_s: Callable[[Elements], Integers]  # when a set normally takes over
    fixed_limit_m: float | None = None  # otherwise URA_FACTOR times the accuracy
    max_age_s: int | None = None  # since it was first sent; otherwise it serves while it is valid
    uploads_off_the_hour: bool = False
    clock_is_of_pair: bool = True
    compared: bool = True  # with precise clocks. Others lack the delays or a stated limit, and an older type serves.
    issue: str = "iodc"  # the field that numbers its sets, if one does
    content: tuple[str, ...] = _KEPLER  # its orbit and clock


def _squared(system: str, first: str, second: str) -> float:
    return (CARRIER_MHZ[system][first] / CARRIER_MHZ[system][second]) ** 2


def _lnav_delays_s(sets: Elements) -> dict[str, Any]:
    return {"1": sets["tgd"], "2": _squared("G", "1", "2") * sets["tgd"]}


def _cnav_delays_s(sets: Elements) -> dict[str, Any]:
    return {band: sets["tgd"] - sets[f"isc_{code}"] for band, code in (("1", "l1ca"), ("2", "l2c"), ("5", "l5q5"))}


def _fnav_delays_s(sets: Elements) -> dict[str, Any]:
    return {"1": sets["bgd_e5a"], "5": _squared("E", "1", "5") * sets["bgd_e5a"]}


def _inav_delays_s(sets: Elements) -> dict[str, Any]:
    e1_s = sets["bgd_e5b"]
    return {"1": e1_s, "7": _squared("E", "1", "7") * e1_s, "5": e1_s + (_squared("E", "1", "5") - 1) * sets["bgd_e5a"]}


def _from_b3i_s(**columns: str) -> Callable[[Elements], dict[str, Any]]:
    return lambda sets: {"6": 0.0} | {band[-1]: sets[name] for band, name in columns.items()}


def _ura_m(sets: Elements) -> Floats:
    return np.asarray(ura.UPPER_M[sets["ura"]])


def _cnav_ura_m(sets: Elements) -> Floats:
    """The larger index, and no less than LNAV's best. The parts that grow with age are left out."""
    index = np.maximum(sets["ura_ed"], sets["ura_ned0"]).clip(0, ura.NO_PREDICTION).astype(np.int64)
    return np.asarray(ura.UPPER_M[np.where(sets["ura_ed"] == -16, ura.NO_PREDICTION, index)])


def _unknown_m(sets: Elements) -> Floats:
    return np.full(np.shape(sets["toe_s"]), np.nan)


def _before_the_hour(hours: int) -> Callable[[Elements], Integers]:
    """An upload sets toc a few seconds short of the hour."""
    return lambda sets: -(-sets["toc_s"] // HOUR_S) * HOUR_S - hours * HOUR_S


def _after_toe(seconds: int) -> Callable[[Elements], Integers]:
    return lambda sets: sets["toe_s"] + seconds


_GALILEO_LIMIT_M = 25.02  # 4.17 times a fixed URA of 6 m, whatever SISA says
_STATE = ("tb", "x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "tau", "gamma")
_LNAV = Ranging(("1", "2"), _lnav_delays_s, _ura_m, _before_the_hour(2), None, 4 * HOUR_S, True)
_CNAV = Ranging(("1", "2"), _cnav_delays_s, _cnav_ura_m, _after_toe(-5400), compared=False, issue="")
_FNAV = Ranging(("1", "5"), _fnav_delays_s, _unknown_m, _after_toe(660), _GALILEO_LIMIT_M, issue="iodnav")
_D1 = Ranging(("2", "6"), _from_b3i_s(b2="tgd1", b7="tgd2"), _ura_m, _after_toe(0), clock_is_of_pair=False, issue="")
# The documents of B-CNAV give no metres for its accuracy indices, so it gets the limit of D1's best URA.
_B_CNAV = _D1._replace(
    pair=("1", "5"),
    delays_s=_from_b3i_s(b1="tgd_b1cp", b5="tgd_b2ap"),
    accuracy_m=_unknown_m,
    compared=False,
    fixed_limit_m=URA_FACTOR * float(ura.UPPER_M[0]),
)
RANGING: dict[Key, Ranging] = {
    ("G", "LNAV"): _LNAV,
    **dict.fromkeys((("G", "CNAV"), ("G", "CNV2")), _CNAV),
    ("J", "LNAV"): _LNAV._replace(usual_s=_before_the_hour(1), max_age_s=None),
    **dict.fromkeys((("J", "CNAV"), ("J", "CNV2")), _CNAV._replace(usual_s=_after_toe(-HOUR_S))),
    ("E", "FNAV"): _FNAV,
    ("E", "INAV"): _FNAV._replace(pair=("1", "7"), delays_s=_inav_delays_s),
    **dict.fromkeys((("C", "D1"), ("C", "D2")), _D1),
    **dict.fromkeys((("C", "CNV1"), ("C", "CNV2")), _B_CNAV),
    ("C", "CNV3"): _B_CNAV._replace(pair=("7", "6"), delays_s=_from_b3i_s(b7="tgd_b2bi")),
    # Few files have the delay between the two bands, so the clock stands for both.
    ("R", "FDMA"): Ranging(
        ("1", "2"), lambda _: {"1": 0.0, "2": 0.0}, _unknown_m, _after_toe(-900), 70.0, issue="", content=_STATE
    ),
}
_FIRST_BEIDOU_3 = 19


def keys(system: str) -> list[Key]:
    """The system's message types, those first that suit its precise clocks best."""
    return [key for key in RANGING if key[0] == system]


def clock_group(system: str, prn: Any) -> Integers:
    """Satellites of one group share a clock datum. Receivers delay BeiDou-2 and BeiDou-3 differently."""
    return np.asarray((np.asarray(prn) >= _FIRST_BEIDOU_3) & (system == "C"), np.int64)


def min_for_datum(system: str) -> int:
    """The satellites that a median clock needs, so that a faulty one cannot move it. QZSS seldom has four."""
    return 3 if system == "J" else 4


def shares(system: str, pair: Pair) -> tuple[float, float]:
    """Of each band, in the ionosphere-free combination."""
    ratio = _squared(system, *pair)
    return ratio / (ratio - 1), -1 / (ratio - 1)


def delay_s(key: Key, sets: Elements, pair: Pair) -> Floats:
    """What to subtract from the broadcast clock to get that of the pair. NaN if the message does not tell."""
    rule, zeros = RANGING[key], np.zeros(np.shape(sets["toe_s"]))
    if rule.clock_is_of_pair and set(pair) == set(rule.pair):
        return zeros
    if not (delays := rule.delays_s(sets)).keys() >= set(pair):
        return zeros + np.nan
    return np.asarray(zeros + sum(share * delays[band] for share, band in zip(shares(key[0], pair), pair, strict=True)))


def motion(system: str, sets: Elements, time_s: NDArray[Any]) -> tuple[Floats, Floats, Floats]:
    """The position, the Earth-fixed velocity, and the clock without relativity, as precise products give it."""
    module = systems.module(system)
    position_m, later_m = module.position_m(sets, time_s), module.position_m(sets, time_s + 1)
    if "af0" in sets:
        clock_s = clock_without_relativity_s(system, sets, time_s)
    else:  # its numbers include the periodic term, -2 r.v / c^2, and 2 r.v is the rate of r.r
        clock_s = module.clock_s(sets, time_s) + np.vecdot(later_m - position_m, later_m + position_m) / LIGHT_M_S**2
    return position_m, later_m - position_m, clock_s


def clock_without_relativity_s(system: str, sets: Elements, time_s: NDArray[Any]) -> Floats:
    if "af0" not in sets:
        return motion(system, sets, time_s)[2]
    age_s = time_s - sets["toc_s"]
    return np.asarray(sets["af0"] + (sets["af1"] + sets["af2"] * age_s) * age_s)


def limit_m(key: Key, sets: Elements) -> Floats:
    """The range error that a healthy satellite must not exceed. Infinite if the set promises no accuracy."""
    rule = RANGING[key]
    accuracy_m = rule.accuracy_m(sets)
    return URA_FACTOR * accuracy_m if rule.fixed_limit_m is None else np.full(accuracy_m.shape, rule.fixed_limit_m)


def sent_s(key: Key, sets: Elements) -> Floats:
    """When each set took over: its transmission time, or for a set from pages the time at which it was whole."""
    given_s = sets["ttom_s"] if "ttom_s" in sets else sets["usable_s"]
    return np.where(np.isnan(given_s), RANGING[key].usual_s(sets), given_s).astype(float)


def until_s(key: Key, sets: Elements) -> Floats:
    """The last time at which each set may be used. A table may know it better than the message's rule."""
    if "until_s" in sets:
        return np.asarray(sets["until_s"], float)
    if (max_age_s := RANGING[key].max_age_s) is not None:
        return sent_s(key, sets) + max_age_s
    return np.asarray(sets["toe_s"] + systems.message_named(*key).valid_s[1], float)


def is_current(key: Key, sets: Elements, time_s: NDArray[Any]) -> Flags:
    return np.asarray(time_s <= until_s(key, sets))


def succession(key: Key, sets: Columns) -> NDArray[np.intp]:
    """The rows by PRN, and in the order in which they took over.

    Merged files give an upload the transmission time of the set that it replaced. So on a tie an upload comes later,
    and then an unhealthy set.
    """
    upload = (sets["toc_s"] % HOUR_S != 0) & RANGING[key].uploads_off_the_hour
    unhealthy = ~systems.message_named(*key).is_healthy(sets)
    return np.lexsort((sets["toc_s"], unhealthy, upload, sent_s(key, sets), sets["prn"]))


def on_air(key: Key, sets: Columns, prn: Any, time_s: Any) -> Integers:
    """The row of the set sent last, healthy or not, current or not; -1 before a satellite's first.

    PRNs and times broadcast against each other. A file that repeats an old set with a later time brings it back, so
    give each set once.
    """
    order = succession(key, sets)
    return np.asarray(np.r_[order, -1][sent_last(sets["prn"][order], sent_s(key, sets)[order], prn, time_s)])


def sent_last(sender: Integers, from_s: Floats, prn: Any, time_s: Any) -> Integers:
    """The same for sets that stand in their succession already."""
    places = (sender.astype(np.int64) << 40) + np.ceil(from_s).astype(np.int64)
    rows = np.searchsorted(places, (np.asarray(prn, np.int64) << 40) + np.floor(time_s).astype(np.int64), "right") - 1
    return np.where(np.r_[sender, -1][rows] == prn, rows, -1)
