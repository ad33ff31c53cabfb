"""What pyrtcm and convbin read in RTCM 3, and what we do, each as {(time in ms, satellite, type): value}."""

import io
import math
import subprocess

import numpy as np
from pyrtcm import RTCMReader

from navstream.formats.obs_file import ObservationFile
from navstream.receivers import observations
from tests.support.tools import program

LIGHT_M_S, WEEK_MS, DAY_MS = 299_792_458, 604_800_000, 86_400_000
_MHZ = {"1": 1575.42, "2": 1227.6, "5": 1176.45, "6": 1278.75, "7": 1207.14, "8": 1191.795}
_MHZ |= {"C2": 1561.098, "C6": 1268.52}
_TIME = {"G": "DF004", "R": "DF034", "E": "DF248", "S": "DF004", "J": "DF428", "C": "DF427"}
# Range, phase and C/N0, with the values that mark the first two as invalid.
_CELL = {
    False: ("DF400", "DF401", "DF403", -(2**-10), -(2**-8)),
    True: ("DF405", "DF406", "DF408", -(2**-10), -(2**-8)),
}


def tables(path, **options):
    file, parts = ObservationFile(path, observations.SYSTEMS, ".[CLDS]..", **options), {}
    for system, table in file.tables():
        parts.setdefault(system, []).append(table)
    return {system: observations.join(each) for system, each in parts.items()}, file


def values(by_system):
    found = {}
    for system, table in by_system.items():
        for name in (name for name in table if name[0] in "CLDS"):
            rows = np.isfinite(table[name])
            columns = (table["time_ns"][rows] // 10**6, table["prn"][rows], table[name][rows])
            for time_ms, prn, value in zip(*(column.tolist() for column in columns), strict=True):
                found[time_ms, f"{system}{prn:02d}", name] = value
    return found


def convbin(path, start, folder):
    """Its files of observations and of ephemerides. `start` is like 2018-07-14T23:50:00."""
    outputs = folder / "convbin.obs", folder / "convbin.nav"
    options = ["-r", "rtcm3", "-v", "3.04", "-od", "-os", "-f", "6", "-tr", *start.replace("-", "/").split("T")]
    command = [program("faketime"), start[:10], program("convbin"), *options, "-o", outputs[0], "-n", outputs[1], path]
    subprocess.run(command, check=True, capture_output=True)
    return outputs


def messages(data):
    return [message for _, message in RTCMReader(io.BytesIO(data), quitonerror=0) if message]


def _per_m(system, code, channel):
    if system == "R":
        return 1e6 * (1602 + 0.5625 * channel if code[0] == "1" else 1246 + 0.4375 * channel) / LIGHT_M_S
    return 1e6 * (_MHZ.get(system + code[0]) or _MHZ[code[0]]) / LIGHT_M_S


def _field(message, name, nth, invalid=None):
    value = getattr(message, f"{name}_{nth:02d}", math.nan)
    return math.nan if invalid is not None and math.isclose(value, invalid) else value


def _msm(message, system, channels):
    range_name, phase_name, strength_name, no_range, no_phase = _CELL[int(message.identity[3]) >= 6]
    places = {_field(message, "PRN", nth): nth for nth in range(1, message.NSat + 1)}
    for cell in range(1, message.NCell + 1):
        nth, code = places[number := _field(message, "CELLPRN", cell)], _field(message, "CELLSIG", cell)
        code = "1Z" if system == "J" and not code[0].isdigit() else code  # pyrtcm has no name for QZSS's L1S
        prn = int(number) - {"S": 100, "J": 192}.get(system, 0)
        channel = _field(message, "DF419", nth, 15) - 7
        per_m = _per_m(system, code, channels.get(prn, math.nan) if math.isnan(channel) else channel)
        rough_ms = _field(message, "DF397", nth, 255) + _field(message, "DF398", nth)
        range_m = (rough_ms + _field(message, range_name, cell, no_range)) * LIGHT_M_S / 1000
        phase_m = (rough_ms + _field(message, phase_name, cell, no_phase)) * LIGHT_M_S / 1000
        rate_m_s = _field(message, "DF399", nth, -8192) + _field(message, "DF404", cell, -1.6384)
        strength = _field(message, strength_name, cell, 0)
        yield f"{system}{prn:02d}", code, (range_m, phase_m * per_m, -rate_m_s * per_m, strength)


def _legacy(message, system):
    first = 9 if system == "G" else 38
    for nth in range(1, (message.DF006 if system == "G" else message.DF035) + 1):
        fields = [_field(message, f"DF{first + n:03d}", nth) for n in range(12 + (system == "R"))]
        channel = fields.pop(2) - 7 if system == "R" else 0
        prn, code_1, range_m, ahead_1, _, whole, strength_1, code_2, longer_m, ahead_2, _, strength_2 = fields
        range_m += whole * LIGHT_M_S / 1000 * (1 + (system == "R"))
        own = "S" if prn >= 40 else system
        second = math.nan if math.isclose(longer_m, -163.84) else range_m + longer_m
        bands = [("1" + "CP"[code_1], range_m, ahead_1, strength_1)]
        bands += [("2" + ("XPDW" if system == "G" else "CP")[code_2], second, ahead_2, strength_2)]
        for code, metres, ahead_m, strength in bands:
            phase = math.nan if math.isclose(ahead_m, -262.144) else (range_m + ahead_m) * _per_m(own, code, channel)
            if math.isfinite(metres) or math.isfinite(phase):
                yield f"{own}{prn - 20 * (own == 'S'):02d}", code, (metres, phase, math.nan, strength or math.nan)


def pyrtcm(parsed, start_ms, leap_s, beidou_behind_s=14):
    """Where an epoch has a satellite's band in both families of messages, that of MSM."""
    channels = {each.DF038: each.DF040 - 7 for each in parsed if each.identity == "1020"}
    found, bands = {}, set()
    for is_msm in (True, False):
        for message in parsed:
            if not (message.ismsm if is_msm else message.identity in ("1004", "1012")):
                continue
            system = "GRESJC"[int(message.identity[:3]) - 107] if is_msm else "GR"[message.identity == "1012"]
            ahead_s = {"R": leap_s - 10_800, "C": beidou_behind_s}.get(system, 0)
            time_ms = getattr(message, _TIME[system]) + 1000 * ahead_s
            time_ms = start_ms + (time_ms - start_ms) % (DAY_MS if system == "R" else WEEK_MS)
            for satellite, code, four in _msm(message, system, channels) if is_msm else _legacy(message, system):
                if is_msm or (time_ms, satellite, code[0]) not in bands:
                    named = zip("CLDS", four, strict=True)
                    found |= {(time_ms, satellite, kind + code): x for kind, x in named if math.isfinite(x)}
                if is_msm:
                    bands.add((time_ms, satellite, code[0]))
    return found
