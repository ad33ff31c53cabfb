"""A GPS constellation of 31 satellites in six planes, and the subframes that it broadcasts at any time."""

import numpy as np
from numpy.typing import NDArray

from navstream.gnss import lnav, orbit
from navstream.gnss.gpstime import WEEK_S
from navstream.gnss.lnav import Words

Integers = NDArray[np.int64]

PRNS = np.arange(1, 32)
SET_S = 7200  # a data set is sent for two hours, and its toe is the end of them
_SQRT_A = 5153.65
_NODE_RATE_RAD_S = -8e-9
_FILLER = 0xAAAAAA  # alternating bits, as in an empty almanac slot


def elements(prn: Integers, toe_s: Integers) -> orbit.Elements:
    """The orbits as broadcast for these full GPS times of ephemeris."""
    plane, slot = (prn - 1) % 6, (prn - 1) // 6
    in_plane = np.where(plane == 0, 6, 5)
    mean_motion = np.sqrt(orbit.MU_M3_S2) / _SQRT_A**3
    node = plane * np.pi / 3 + (_NODE_RATE_RAD_S - orbit.EARTH_ROTATION_RAD_S) * toe_s
    almanac = {
        "toa": toe_s % WEEK_S,
        "sqrt_a": np.full(prn.shape, _SQRT_A),
        "e": 0.002 + 0.0004 * prn,
        "delta_i": np.radians(0.5 + 0.03 * prn),
        "omega": 0.2 * prn,
        "m0": 2 * np.pi * (slot / in_plane + plane / 15) - 0.2 * prn + mean_motion * toe_s,
        "omega0": node + orbit.EARTH_ROTATION_RAD_S * (toe_s % WEEK_S),
        "omega_dot": np.full(prn.shape, _NODE_RATE_RAD_S),
    }
    return orbit.from_almanac(almanac)


def positions_m(prn: Integers, time_s: Integers) -> NDArray[np.float64]:
    return orbit.position_m(elements(prn, time_s), time_s)


def subframes(prn: Integers, start_s: Integers) -> Words:
    """The words on air of each satellite's subframe that starts at each GPS time."""
    source = np.zeros((len(prn), 10), np.uint32)
    kind = lnav.subframe_id(start_s)
    for number in range(1, 6):
        rows = kind == number
        build = _ephemeris if number <= 3 else _page
        source[rows] = build(number, prn[rows], start_s[rows])
    lnav.write_header(source, start_s)
    return lnav.to_sent(source)


def _ephemeris(number: int, prn: Integers, start_s: Integers) -> Words:
    source = np.zeros((len(prn), 10), np.uint32)
    toe_s = (start_s // SET_S + 1) * SET_S
    issue = (toe_s // SET_S + 7 * prn) % 240  # 240 and above would announce a longer fit
    clock = {"week": start_s // WEEK_S, "l2_code": 1, "iodc": issue, "toc": toe_s % WEEK_S, "af0": 1e-5 * prn}
    values = {**elements(prn, toe_s), "iode": issue, **{key: np.asarray(value) for key, value in clock.items()}}
    lnav.write(source, (lnav.SUBFRAME_1, lnav.SUBFRAME_2, lnav.SUBFRAME_3)[number - 1], values)
    return source


def _page(number: int, prn: Integers, start_s: Integers) -> Words:
    """Almanac pages are real in form; the other pages carry their ID and filler."""
    source = np.full((len(prn), 10), _FILLER, np.uint32)
    source[:, :2] = 0
    sv_id = np.array(lnav.PAGE_SV_IDS[number])[lnav.page_number(start_s) - 1]
    rows = np.isin(sv_id, PRNS)
    almanac = np.zeros((int(rows.sum()), 10), np.uint32)
    toa_s = start_s[rows] // WEEK_S * WEEK_S + start_s[rows] % WEEK_S // 65_536 * 65_536  # a multiple of 4096
    lnav.write(almanac, lnav.ALMANAC, elements(sv_id[rows], toa_s))
    source[rows] = almanac
    lnav.write(source, lnav.PAGE, {"data_id": 1, "sv_id": np.where(rows | (sv_id > 32), sv_id, 0)})
    return source
