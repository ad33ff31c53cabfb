"""Real ephemerides, and networks of stations and faults derived from them."""

import functools
import struct

import numpy as np

from tests import streams
from tests.tools import decode, real


def rinex(name):
    """By its name in expected.json, which leaves out .gz and .Z."""
    return next(real("rinex").glob(f"{name}*"))


def seconds(iso):
    return int((np.datetime64(iso) - np.datetime64("1980-01-06")) / np.timedelta64(1, "s"))


def real_stream(hours):
    """Hours of 2025-02-15 as one receiver heard them, in SBF."""
    data = bytearray()
    for hour in hours:
        for line in real(f"lnav/046{hour}_gpslnav.txt").read_text().splitlines():
            week, end_s, prn, _, _, words = line.split()
            body = struct.pack("<6B10I", int(prn), 1, 0, 0, 0, 0, *struct.unpack(">10I", bytes.fromhex(words)))
            data += streams.sbf(4017, int(week) * streams.WEEK + int(end_s), body)
    return bytes(data)


@functools.cache
def real_tracks(hours):
    """{PRN: (start times, words)}."""
    pages = decode(real_stream(hours))[0].pages
    pages = pages[np.argsort(pages["start_ms"], kind="stable")]
    own = {int(prn): pages[pages["prn"] == prn] for prn in np.unique(pages["prn"])}
    return {prn: (rows["start_ms"] // 1000, rows["words"]) for prn, rows in own.items()}
