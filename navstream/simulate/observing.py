"""Code and phase on L1 and L2 that fit the simulated orbits and clocks (docs/scenarios.md)."""

import zlib
from typing import NamedTuple

import numpy as np

from navstream.gnss import look, orbit
from navstream.gnss.columns import Floats, Integers, take
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import DAY_S
from navstream.gnss.orbit import EARTH_ROTATION_RAD_S, LIGHT_M_S
from navstream.simulate.blocks import WAVELENGTHS_M, Measurements
from navstream.simulate.schedule import SET_S, Sets, UploadSchedule

INTERVALS_S = (1, 2, 3, 6, 30)
_DISPERSION = (WAVELENGTHS_M / WAVELENGTHS_M[0]) ** 2  # of the ionosphere's delay and the group delay
_FLIGHT_S = 0.075  # about
_BRIDGE_S = 120  # on each side of a cutover


class Observing(NamedTuple):
    interval_s: int = 6
    code_noise_m: float = 0.15  # in the zenith. A phase has a hundredth of it.
    slip_every_s: int = 7200  # 0: never


def measure(
    schedule: UploadSchedule,
    sets: Sets,
    prn: Integers,
    time_s: Integers,
    error_m: Floats,
    strength_dbhz: Floats,
    position: Position,
    settings: Observing,
    normal: Floats,
) -> Measurements:
    """Each array has a row for each measurement. `normal` has four columns of standard normal numbers."""
    place, up = np.split(np.array(look.horizon(position)), 2)
    before, after = (orbit.position_m(sets, time_s + side_s) for side_s in (-0.125, 0))
    velocity = (after - before) * 8
    flight_s = np.linalg.norm(after - velocity * _FLIGHT_S - place, axis=1, keepdims=True) / LIGHT_M_S
    xyz_m = after - velocity * flight_s
    distance_m = np.linalg.norm(xyz_m - place, axis=1)
    ray = (xyz_m - place) / distance_m[:, None]
    sine = (ray @ up).clip(0.02, 1)
    sagnac_m = EARTH_ROTATION_RAD_S / LIGHT_M_S * (xyz_m[:, 0] * place[1] - xyz_m[:, 1] * place[0])
    troposphere_m = 2.42 * np.exp(-position.height_m / 8000) / (sine + 0.00143 / (sine + 0.0445))
    own = zlib.crc32(place.round().tobytes())  # so that stations differ
    receiver_m = 30 * np.sin((time_s + own) / 500)
    error_m = error_m + np.einsum("ij,ij->i", ray, _bridge_m(schedule, prn, time_s, after))
    common_m = distance_m + sagnac_m + troposphere_m + receiver_m + error_m - LIGHT_M_S * orbit.clock_s(sets, time_s)

    afternoon = np.cos(2 * np.pi * (time_s % DAY_S / DAY_S + position.longitude_deg / 360 - 14 / 24))
    ionosphere_m = ((3 + 2 * afternoon) / np.sqrt(1 - 0.9 * (1 - sine**2)))[:, None] * _DISPERSION
    noise_m = normal * (settings.code_noise_m / (0.2 + 0.8 * sine))[:, None]
    code_m = common_m[:, None] + ionosphere_m + LIGHT_M_S * sets["tgd"][:, None] * _DISPERSION + noise_m[:, :2]
    arc, lock_s = np.divmod(time_s + own + 7919 * prn, settings.slip_every_s or 1 << 40)
    ambiguity = (arc + prn)[:, None] * np.array([17, 29]) % 41
    cycles = (common_m[:, None] - ionosphere_m + noise_m[:, 2:] / 100) / WAVELENGTHS_M + ambiguity
    doppler_hz = -np.einsum("ij,ij->i", ray, velocity) / WAVELENGTHS_M[0]
    return Measurements(prn, code_m[:, 0], doppler_hz, strength_dbhz, code_m[:, 1], cycles[:, 0], cycles[:, 1], lock_s)


def _bridge_m(schedule: UploadSchedule, prn: Integers, time_s: Integers, broadcast_m: Floats) -> Floats:
    """The true position minus the broadcast one. Around a cutover, the satellite glides from one orbit to the next.

    The message has no rate for the perigee, so two sets that J2 has moved lie up to 13 m apart in range. A receiver
    holds the old one for 18 s more, and would rightly raise an alarm if the satellite jumped.
    """
    cutover_s = (time_s + SET_S // 2) // SET_S * SET_S
    near, offset_m = np.flatnonzero(np.abs(time_s - cutover_s) < _BRIDGE_S), np.zeros_like(broadcast_m)
    if len(near):
        sets = (take(*schedule.on_air(prn[near], cutover_s[near] + side_s)) for side_s in (-1, 0))
        old_m, new_m = (orbit.position_m(each, time_s[near]) for each in sets)
        share = (time_s - cutover_s + _BRIDGE_S)[near, None] / (2 * _BRIDGE_S)
        offset_m[near] = old_m + share * (new_m - old_m) - broadcast_m[near]
    return offset_m
