"""Moments as users write them, to milliseconds of GPS time. One with a UTC offset is UTC; any other is GPS time."""

import bisect
import re
from datetime import UTC, date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from navstream.errors import printable

Moment = str | date | np.datetime64

EPOCH = np.datetime64("1980-01-06", "ms")
LAST_YEAR = 2200  # NumPy's nanosecond times end in 2262
EXAMPLE = "2025-01-01T12:00:00"

# The UTC months at whose start GPS - UTC rose by a second (IERS Bulletin C).
_LEAPS = [
    np.datetime64(month, "ms")
    for months in (
        ("1981-07", "1982-07", "1983-07", "1985-07", "1988-01", "1990-01", "1991-01", "1992-07", "1993-07"),
        ("1994-07", "1996-01", "1997-07", "1999-01", "2006-01", "2009-01", "2012-07", "2015-07", "2017-01"),
    )
    for month in months
]
_LEAPS_MS = [int((leap - EPOCH).astype(np.int64)) for leap in _LEAPS]
LEAP_DAYS = [leap_ms // 86_400_000 for leap_ms in _LEAPS_MS]  # counted like GPS days
_TEXT = re.compile(
    r"(?P<year>\d{4})(?:-(?P<doy>\d{3})|(?P<mark>[-/]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d))"
    r"(?:(?:T| +)(?P<hour>\d\d|\d(?=:)):?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: *(?P<scale>Z|UTC|GMT|GPST?)| *(?P<sign>[-+\N{MINUS SIGN}])(?P<hours>\d\d)(?::?(?P<minutes>[0-5]\d))?)?)?",
    re.ASCII,
)


def leap_seconds(gps_ms: int) -> int:
    """GPS - UTC."""
    return sum(gps_ms >= leap_ms + 1000 * count for count, leap_ms in enumerate(_LEAPS_MS, 1))


def parse_ms(moment: object) -> int:
    """Rounded up, which leaves the same bits between two moments. A ValueError says what is wrong."""
    if isinstance(moment, np.datetime64) and not np.isnat(moment):
        moment = str(np.datetime_as_string(moment, None if np.datetime_data(moment.dtype)[0][-1] == "s" else "s"))
    elif isinstance(moment, date):
        moment = moment.isoformat()
    match = _TEXT.fullmatch(moment.strip().upper()) if isinstance(moment, str) and len(moment) < 100 else None
    shown = f"'{printable(str(moment), 50)}'"
    if match is None:
        raise ValueError(f"{shown} is no time; write GPS time like {EXAMPLE}, or UTC like {EXAMPLE}Z")
    try:
        time_ms = _from_text(match)
    except (ValueError, OverflowError):
        raise ValueError(f"{shown} is a time that does not exist") from None
    if time_ms < 0 or int(match["year"]) > LAST_YEAR:
        raise ValueError(f"{shown} must lie between 1980-01-06, when GPS time began, and the year {LAST_YEAR}")
    return time_ms


def _from_text(match: re.Match[str]) -> int:
    year, month, day, doy, hour, minute, second, hours, minutes = (
        int(match[name] or 0)
        for name in ("year", "month", "day", "doy", "hour", "minute", "second", "hours", "minutes")
    )
    when = date(year, 1, 1) + timedelta(days=doy - 1) if match["doy"] else date(year, month, day)
    if when.year != year or hour * 3600 + minute * 60 + second > 86_400 or minute > 59 or second > 60 or hours > 23:
        raise ValueError
    offset = timedelta(hours=hours, minutes=minutes) * (1 if match["sign"] == "+" else -1)
    clock = datetime(year, when.month, when.day, tzinfo=UTC) + timedelta(hours=hour, minutes=minute) - offset
    minute_ms = (clock - datetime(1980, 1, 6, tzinfo=UTC)) // timedelta(milliseconds=1)
    is_utc = bool(match["sign"]) or match["scale"] in ("Z", "UTC", "GMT")
    if second == 60 and not (is_utc and minute_ms + 60_000 in _LEAPS_MS):
        raise ValueError
    fraction = match["fraction"] or "0"
    fraction_ms = -(-int(fraction) * 1000 // 10 ** len(fraction))
    leaps = bisect.bisect_right(_LEAPS_MS, minute_ms) if is_utc else 0
    return int(minute_ms + (second + leaps) * 1000 + fraction_ms)


def as_datetime(gps_ms: NDArray[np.int64]) -> NDArray[np.datetime64]:
    return np.asarray(EPOCH + gps_ms.astype("timedelta64[ms]"))


def iso(gps_ms: int) -> str:
    return str(EPOCH + np.timedelta64(gps_ms, "ms"))
