"""Writes RTCM 3, from single messages to a station's stream."""

import math

import numpy as np

from navstream.formats.rtcm_orbits import LAYOUTS
from navstream.gnss import leapseconds
from navstream.receivers import _rtcm

LIGHT_M_MS = 299_792.458
WEEK_MS, DAY_MS = 604_800_000, 86_400_000
SYSTEMS = "GRESJCI"
SIGNALS = {
    "G": {"1C": 2, "1W": 4, "2C": 8, "2W": 10, "2S": 15, "2L": 16, "2X": 17, "5Q": 23, "5X": 24},
    "R": {"1C": 2, "1P": 3, "2C": 8, "2P": 9},
    "E": {"1C": 2, "1X": 5, "7Q": 15, "7X": 16, "5Q": 23, "5X": 24},
    "J": {"1C": 2, "2L": 16, "2X": 17, "5Q": 23},
    "C": {"2I": 2, "6I": 8, "7I": 14, "5P": 23, "1P": 31},
}
_MHZ = {"1": 1575.42, "2": 1227.6, "5": 1176.45, "7": 1207.14, "R1": 1602, "R2": 1246, "C2": 1561.098, "C6": 1268.52}
_ANGLES = ("m0", "delta_n", "omega", "omega0", "omega_dot", "i0", "i_dot")


def frame(payload):
    head = b"\xd3" + len(payload).to_bytes(2) + payload
    return head + _rtcm.CHECKSUM(head).to_bytes(3, "little")


def packed(*fields):
    """A frame of (value, bits) pairs."""
    number = size = 0
    for value, bits in fields:
        number, size = number << bits | int(value) & (1 << bits) - 1, size + bits
    return frame((number << -size % 8).to_bytes((size + 7) // 8))


def _moscow_ms(time_ms):
    return time_ms - 1000 * int(leapseconds.count(time_ms // 1000)) + 3 * 3_600_000


def msm(system, time_ms, cells, kind=7, more=False, station=0, channels=None, lock=None, half=0):
    """`cells` maps (PRN, code such as "1C") to a range in metres and a phase in cycles, either of which may be NaN."""
    if system == "R":
        epoch = _moscow_ms(time_ms) % WEEK_MS // DAY_MS << 27 | _moscow_ms(time_ms) % DAY_MS
    else:
        epoch = (time_ms - 14_000 * (system == "C")) % WEEK_MS
    numbers, fine, rates = SIGNALS[system], kind >= 6, kind % 2
    prns, codes = sorted({prn for prn, _ in cells}), sorted({code for _, code in cells}, key=numbers.get)
    places = [(prn, code) for prn in prns for code in codes]
    used = [place for place in places if place in cells]
    rough = {prn: round(cells[prn, code][0] / LIGHT_M_MS * 1024) for prn, code in used if cells[prn, code][0] > 0}

    def rest(prn, metres, exponent, bits):
        value = (metres / LIGHT_M_MS - rough.get(prn, math.nan) / 1024) * 2**exponent
        return round(value) if abs(value) < (1 << bits - 1) - 1 else 1 << bits - 1, bits

    def phase_m(prn, code):
        mhz = (_MHZ.get(system + code[0]) or _MHZ[code[0]]) * (
            1 + (channels or {}).get(prn, 0) / 2848 * (system == "R")
        )
        return cells[prn, code][1] * LIGHT_M_MS / (1000 * mhz)

    fields = [(1070 + 10 * SYSTEMS.index(system) + kind, 12), (station, 12), (epoch, 30), (more, 1), (0, 18)]
    fields += [(sum(1 << 64 - prn for prn in prns), 64), (sum(1 << 32 - numbers[code] for code in codes), 32)]
    fields += [(place in cells, 1) for place in places] + [(rough.get(prn, 255 << 10) >> 10, 8) for prn in prns]
    fields += [((channels or {}).get(prn, 8) + 7, 4) for prn in prns] * rates
    fields += [(rough.get(prn, 0), 10) for prn in prns] + [(1 << 13, 14)] * len(prns) * rates
    fields += [rest(place[0], cells[place][0], *((29, 20) if fine else (24, 15))) for place in used]
    fields += [rest(place[0], phase_m(*place), *((31, 24) if fine else (29, 22))) for place in used]
    fields += [((704 if fine else 15) if lock is None else lock, 10 if fine else 4)] * len(used)
    fields += [(half, 1)] * len(used) + [(45 * 16, 10) if fine else (45, 6)] * len(used)
    return packed(*fields, *[(1 << 14, 15)] * len(used) * rates)


def legacy(time_ms, prn, range_m, ahead_m, lock=127, more=False):
    """A 1004 of one satellite, whose phases on both bands are `ahead_m` longer than its range."""
    whole, part_m = divmod(range_m, LIGHT_M_MS)
    head = [(1004, 12), (0, 12), (time_ms % WEEK_MS, 30), (more, 1), (1, 5), (0, 4), (prn, 6), (0, 1)]
    phase = [(round(ahead_m / 0.0005), 20), (lock, 7)]
    return packed(*head, (round(part_m / 0.02), 24), *phase, (whole, 8), (180, 8), (3, 2), (0, 14), *phase, (160, 8))


def position(xyz_m, station=0):
    x, y, z = (round(1e4 * part) for part in xyz_m)
    return packed((1005, 12), (station, 12), (0, 10), (x, 38), (0, 2), (y, 38), (0, 2), (z, 38))


def date(time_ms):
    """A 1013."""
    leap_s = int(leapseconds.count(time_ms // 1000))
    day, second = divmod(time_ms // 1000 - leap_s, 86_400)
    return packed((1013, 12), (0, 12), (day + 44_244, 16), (second, 17), (0, 5), (leap_s, 8))


def ephemeris(kind, sets, row):
    """A 1019, 1044, 1045 or 1046, from a row of a part of `Ephemerides`."""
    values = {name: column[row].item() for name, column in sets.items()}
    values |= {name: values[name] / math.pi for name in _ANGLES} | {"week": values["toe_s"] // 604_800}
    values |= {name: values[f"{name}_s"] % 604_800 // (60 if kind > 1044 else 1) for name in ("toe", "toc")}
    if kind > 1044:
        values |= {"week": values["week"] - 1024} | {
            n: values["health"] >> 3 * i for i, n in enumerate(("e1", "e5a", "e5b"))
        }
    items = [(*item.split(":"), 0)[:3] for item in LAYOUTS[kind].split()]
    fields = [(round(values[name] / 2 ** int(unit)), int(size.rstrip("s"))) for name, size, unit in items]
    return packed((kind, 12), *fields)


def epochs(tables, kind=7, channels=None, station=0):
    """Each epoch's time in ms and its bytes, from tables of observations by system."""
    found = {}
    for system, table in tables.items():
        codes = [code for code in SIGNALS.get(system, ()) if f"C{code}" in table and f"L{code}" in table]
        for row, (time_ns, prn) in enumerate(zip(table["time_ns"].tolist(), table["prn"].tolist(), strict=True)):
            own = {(prn, code): (table[f"C{code}"][row], table[f"L{code}"][row]) for code in codes}
            own = {place: values for place, values in own.items() if np.isfinite(values[0])}
            groups = found.setdefault(round(time_ns / 1e6), {}).setdefault(system, [[]])
            if (len(groups[-1]) + 1) * len(codes) > 64:
                groups.append([])
            groups[-1].append(own)
    for time_ms, by_system in sorted(found.items()):
        parts = [(system, group) for system, groups in by_system.items() for group in groups]
        messages = [
            msm(
                system,
                time_ms,
                {k: v for own in group for k, v in own.items()},
                kind,
                n < len(parts),
                station,
                channels,
            )
            for n, (system, group) in enumerate(parts, 1)
        ]
        yield time_ms, b"".join(messages)


def stream(tables, table, xyz_m, kind=7, channels=None):
    """As `epochs`, with the position, and with each set of the `Ephemerides` once it is on air."""
    kinds = {("G", "LNAV"): 1019, ("J", "LNAV"): 1044, ("E", "FNAV"): 1045, ("E", "INAV"): 1046}
    due = sorted(
        (int(first_s), ephemeris(kinds[key], sets, row))
        for key, sets in table.parts.items()
        if key in kinds
        for row, first_s in enumerate(sets["first_s"])
    )
    for time_ms, data in epochs(tables, kind, channels):
        sent = [message for first_s, message in due if first_s * 1000 <= time_ms]
        del due[: len(sent)]
        yield time_ms, data + position(xyz_m) + b"".join(sent)
