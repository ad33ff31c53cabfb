"""The leap seconds that page 18 announces. The rest of navstream needs none, and works in GPS time."""

import bisect
from datetime import date

import numpy as np
from numpy.typing import ArrayLike, NDArray

from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_S

_JULY = (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_JANUARY = (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
# The UTC days that began after a leap second.
_DAYS = sorted(gpstime.day_of(date(year, 7 if year in _JULY else 1, 1)) for year in _JULY + _JANUARY)
_STEPS_S = [day * DAY_S + n for n, day in enumerate(_DAYS, 1)]
_NOTICE_DAYS = 160  # the IERS gives six months, and the satellites follow within weeks


def count(time_s: ArrayLike) -> NDArray[np.intp]:
    """GPS time minus UTC."""
    return np.asarray(np.searchsorted(_STEPS_S, time_s, "right"))


def fields(time_s: int) -> dict[str, int]:
    """The coming leap second once it is known, and else the last."""
    announced = max(1, bisect.bisect_right(_DAYS, time_s // DAY_S + _NOTICE_DAYS))
    week, weekday = divmod(_DAYS[announced - 1] - 1, 7)  # the day at whose end it falls
    return {"delta_t_ls": int(count(time_s)), "wn_lsf": week, "dn": weekday + 1, "delta_t_lsf": announced}
