"""The one table of leap seconds (IERS Bulletin C), for times that users give in UTC, RTCM and the simulator.

Voting never uses it: it works in GPS time, and takes the leap seconds from the receiver.
"""

import bisect
from datetime import date
from typing import TYPE_CHECKING

from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_S

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

_JULY = (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_JANUARY = (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
# The UTC days that began after a leap second.
DAYS = sorted(gpstime.day_of(date(year, 7 if year in _JULY else 1, 1)) for year in _JULY + _JANUARY)
_STEPS_S = [day * DAY_S + n for n, day in enumerate(DAYS, 1)]


def count(gps_s: "ArrayLike") -> "NDArray[np.intp]":
    """GPS time minus UTC."""
    import numpy as np  # the agent uses this module, and has no NumPy

    return np.asarray(np.searchsorted(_STEPS_S, gps_s, "right"))


def on_utc_day(day: int) -> int:
    return bisect.bisect_right(DAYS, day)
