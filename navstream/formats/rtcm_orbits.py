"""RTCM 3's ephemeris messages, as the tables that a navigation file gives."""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from navstream.formats import rinex_columns, rinex_nav
from navstream.formats.rinex_nav import Key, Navigation, Records
from navstream.gnss import leapseconds, systems, ura
from navstream.gnss.columns import Columns, take
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import BEIDOU_BEHIND_S, DAY_S, HOUR_S, WEEK_S
from navstream.gnss.orbit import near
from navstream.gnss.rinex import RinexLayout
from navstream.gnss.signals import BY_NAME, SYSTEMS

Orbits = Mapping[bytes, Sequence[int]]  # as `Rtcm.orbits`: when a message was first and last heard, and how often

# name:bits, then s for two's complement or m for sign and magnitude, and :n for a unit of 2^n. A dash is not used.
_ORBIT = (
    "crs:16s:-5 delta_n:16s:-43 m0:32s:-31 cuc:16s:-29 e:32:-33 cus:16s:-29 sqrt_a:32:-19 {toe} cic:16s:-29 "
    "omega0:32s:-31 cis:16s:-29 i0:32s:-31 crc:16s:-5 omega:32s:-31 omega_dot:24s:-43"
)
_LNAV_CLOCK, _LNAV_ORBIT = "toc:16:4 af2:8s:-55 af1:16s:-43 af0:22s:-31", _ORBIT.format(toe="toe:16:4")
_GALILEO = (
    "prn:6 week:12 iodnav:10 sisa:8 i_dot:14s:-43 toc:14 af2:6s:-59 af1:21s:-46 af0:31s:-34 "
    f"{_ORBIT.format(toe='toe:14')} bgd_e5a:10s:-32"
)
_STATE = " ".join(f"v{axis}:24m:-20 {axis}:27m:-11 a{axis}:5m:-30" for axis in "xyz")
LAYOUTS = {
    1019: f"prn:6 week:10 ura:4 l2_code:2 i_dot:14s:-43 iode:8 {_LNAV_CLOCK} iodc:10 {_LNAV_ORBIT} tgd:8s:-31 "
    "health:6 l2p_flag:1 fit_flag:1",
    1020: f"prn:6 channel:5 -:2 p1:2 -:12 health:1 p2:1 tb:7 {_STATE} p3:1 gamma:11m:-40 p:2 ln:1 "
    "tau:22m:-30 delta_tau:5m:-30 age:5 p4:1 f_t:4 day:11 m:2 -:71 fifth_ln:1",
    1042: "prn:6 week:13 ura:4 i_dot:14s:-43 aode:5 toc:17:3 af2:11s:-66 af1:22s:-50 af0:24s:-33 aodc:5 crs:18s:-6 "
    "delta_n:16s:-43 m0:32s:-31 cuc:18s:-31 e:32:-33 cus:18s:-31 sqrt_a:32:-19 toe:17:3 cic:18s:-31 omega0:32s:-31 "
    "cis:18s:-31 i0:32s:-31 crc:18s:-6 omega:32s:-31 omega_dot:24s:-43 tgd1:10s tgd2:10s health:1",
    1044: f"prn:4 {_LNAV_CLOCK} iode:8 {_LNAV_ORBIT} i_dot:14s:-43 l2_code:2 week:10 ura:4 health:6 tgd:8s:-31 "
    "iodc:10 fit_flag:1",
    1045: f"{_GALILEO} e5a:3",
    1046: f"{_GALILEO} bgd_e5b:10s:-32 e5b:3 e1:3",
}
_SYSTEM = {1019: "G", 1020: "R", 1042: "C", 1044: "J", 1045: "E", 1046: "E"}
_SEMICIRCLES = ("m0", "delta_n", "omega", "omega0", "omega_dot", "i0", "i_dot")
_MOSCOW_AHEAD_S = 3 * HOUR_S
_GLONASS_EPOCH_DAY, _CYCLE_DAYS = 5839, 1461  # 1996-01-01, and its periods of four years
_WEEK_END_S = 4 * HOUR_S


def ephemerides(orbits: Orbits, near_s: int) -> Ephemerides:
    """A set for each message, sound or not. Its `line` is the message's place in `orbits`, from 0."""
    tables = _tables(orbits, near_s, rinex_nav.ALL)[0].items()
    return Ephemerides({key: rinex_columns.data_sets(table, *key) for key, table in tables if len(table["prn"])})


def navigation(orbits: Orbits, near_s: int, wanted: Collection[str] = rinex_nav.ALL) -> Navigation:
    """`near_s` stands in for the time of messages that came before any epoch.

    A set counts as sent when it was first heard.
    """
    tables, broken, skipped = _tables(orbits, near_s, wanted)
    none = rinex_columns.checked(np.zeros((0, 50)), "G", _layout(rinex_nav.GPS))[0]
    records = dict(tables.get(rinex_nav.GPS, none))
    records |= {"week": records.pop("toe_week"), "ura": ura.classify(records["accuracy_m"])[1]}
    return Navigation(4, rinex_nav.Header(), records, "nominal", [], broken, tables, skipped=skipped)


def _tables(orbits: Orbits, near_s: int, wanted: Collection[str]) -> tuple[dict[Key, Records], int, dict[str, int]]:
    """With the number of impossible records, and by system that of the unwanted ones."""
    places, skipped, messages = defaultdict(list), defaultdict[str, int](int), list(orbits)
    for place, message in enumerate(messages):
        kind = int.from_bytes(message[:2]) >> 4
        if _SYSTEM[kind] in wanted:
            places[kind].append(place)
        else:
            skipped[SYSTEMS[_SYSTEM[kind]].name] += 1
    tables, broken = {}, 0
    for kind, own in places.items():
        sets = _fields(LAYOUTS[kind]).read([messages[place] for place in own]) | {"line": np.array(own)}
        heard_ms = np.array([orbits[messages[place]][0] for place in own])
        sets["ttom_s"] = np.where(heard_ms < 0, np.nan, heard_ms // 1000)
        heard_s = np.where(heard_ms < 0, near_s, heard_ms // 1000)
        sets |= _glonass(sets, heard_s) if kind == 1020 else _kepler(kind, sets, heard_s)
        for key, of_type in _by_message_type(kind, sets).items():
            tables[key] = _records(key, of_type)
            broken += len(of_type["prn"]) - len(tables[key]["prn"])
    return tables, broken, dict(skipped)


class _Fields:
    """Reads all fields of a layout at once, each from the eight bytes in which it begins."""

    def __init__(self, layout: str) -> None:
        names, sizes, exponents = zip(*([*item.split(":"), "0"][:3] for item in layout.split()), strict=True)
        width = np.array([[int(size.rstrip("sm"))] for size in sizes])
        first = 12 + np.cumsum(width, axis=0) - width
        self._bytes, self._before, self._after = first[:, 0] // 8, first % 8, np.maximum(64 - width, 1)
        self._names, self._exponents = names, np.array([[int(exponent)] for exponent in exponents], np.intc)
        self._magnitudes = np.array([[size[-1] == "m"] for size in sizes])
        unsigned = np.array([[size[-1].isdigit()] for size in sizes])
        self._masks = np.where(unsigned | self._magnitudes, (1 << 64 - self._after - self._magnitudes) - 1, -1)
        self._whole = (self._exponents[:, 0] >= 0).tolist()

    def read(self, messages: Sequence[bytes]) -> Columns:
        size = len(messages[0])
        windows = np.ndarray((size, len(messages)), ">i8", b"".join([*messages, bytes(8)]), strides=(1, size))
        signed = windows[self._bytes] << self._before >> self._after
        values = np.where(self._magnitudes & (signed < 0), -1, 1) * (signed & self._masks)
        scaled = np.ldexp(values, self._exponents)
        columns = zip(self._names, self._whole, scaled.astype(np.int64), scaled, strict=True)
        return {name: whole if is_whole else real for name, is_whole, whole, real in columns if name != "-"}


_fields = functools.cache(_Fields)


def _kepler(kind: int, sets: Columns, heard_s: NDArray[np.int64]) -> Columns:
    found = {name: sets[name] * math.pi for name in _SEMICIRCLES}
    toe, toc, week, behind_s = sets["toe"], sets["toc"], sets["week"], 0
    if kind == 1042:
        found |= {name: sets[name] * 1e-10 for name in ("tgd1", "tgd2")}
        week, behind_s = week + 1356, BEIDOU_BEHIND_S
    elif kind == 1044:
        found["l2p_flag"] = np.ones_like(week)  # as QZSS always sends it
    elif kind != 1019:
        # Each signal has two bits of health and one of validity, which RINEX keeps in the other order.
        shifts, names = ({"e5a": 3}, ["GAL-E5A"]) if kind == 1045 else ({"e1": 0, "e5b": 6}, ["GAL-E1", "GAL-E5B"])
        found["health"] = np.sum([sets[name] << shift for name, shift in shifts.items()], axis=0)
        found["signals"] = np.full(len(toe), sum(1 << BY_NAME[name].number for name in names), np.uint64)
        toe, toc = 60 * toe, 60 * toc
    week = week + (heard_s // WEEK_S - week + 512) // 1024 * 1024
    toe_s, nearest_s = week * WEEK_S + toe + behind_s, near(toe + behind_s, heard_s)
    # Around the week's end, some senders give the week of toe, and others that of the broadcast.
    in_doubt = (np.minimum(toe, WEEK_S - toe) <= _WEEK_END_S) & (np.abs(toe_s - nearest_s) <= WEEK_S)
    toe_s = np.where(in_doubt, nearest_s, toe_s)
    return found | {
        "toe": toe,
        "toe_s": toe_s,
        "epoch_s": near(toc, toe_s - behind_s),
        "ttom": (sets["ttom_s"] - behind_s) % WEEK_S,
        "toe_week": (toe_s - behind_s) // WEEK_S - 1356 * (kind == 1042),
    }


def _glonass(sets: Columns, heard_s: NDArray[np.int64]) -> Columns:
    """Older satellites, and some receivers, give no day. The set is then within half a day of its hearing."""
    utc_s = sets["tb"] * 900 - _MOSCOW_AHEAD_S
    day = (heard_s - utc_s + DAY_S // 2) // DAY_S
    late = (_GLONASS_EPOCH_DAY + sets["day"] - 1 - day + _CYCLE_DAYS // 2) % _CYCLE_DAYS - _CYCLE_DAYS // 2
    epoch_s = (day + late * ((sets["day"] > 0) & (sets["m"] > 0))) * DAY_S + utc_s
    toe_s = epoch_s + leapseconds.count(epoch_s)
    return {name: 1000 * sets[name] for axis in "xyz" for name in (axis, f"v{axis}", f"a{axis}")} | {
        "channel": sets["channel"] - 7,
        "ln": sets["ln"] & sets["fifth_ln"],  # a Trimble sets the first alone for healthy satellites
        "epoch_s": epoch_s,
        "toe_s": toe_s,
        "ttom": (sets["ttom_s"] - (toe_s - epoch_s)) // 30 * 30 % DAY_S,
    }


def _layout(key: Key) -> RinexLayout:
    layout = systems.message_named(*key).rinex
    assert layout
    return layout


def _by_message_type(kind: int, sets: Columns) -> dict[Key, Columns]:
    if kind == 1042:
        own = {each.name: each.rinex.in_version_3 for each in systems.messages("C") if each.rinex}
        return {
            ("C", name): take(sets, rows) for name, is_own in own.items() if is_own and (rows := is_own(sets)).any()
        }
    name = {1020: "FDMA", 1045: "FNAV", 1046: "INAV"}.get(kind, "LNAV")
    return {(_SYSTEM[kind], name): sets}


def _records(key: Key, sets: Columns) -> Records:
    """By way of a file's numbers, so that they pass the same checks and get the same columns."""
    layout = _layout(key)
    numbers, blank = sets | layout.to_file(sets), np.full(len(sets["prn"]), np.nan)
    columns = (sets["line"], sets["prn"], *[blank] * 6, *(numbers.get(name, blank) for name in layout.names))
    return rinex_columns.checked(np.array(columns).T, key[0], layout, sets["epoch_s"])[0]
