"""Moments as users write them, to milliseconds of GPS time. One with a UTC offset is UTC; any other is GPS time."""

import re
from datetime import UTC, date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from navstream.errors import printable
from navstream.gnss import leapseconds
from navstream.gnss.gpstime import DAY_MS

Moment = str | date | np.datetime64

EPOCH = np.datetime64("1980-01-06", "ms")
LAST_YEAR = 2200  # NumPy's nanosecond times end in 2262
EXAMPLE = "2025-01-01T12:00:00"

_TEXT = re.compile(
    r"(?P<year>\d{4})(?:-(?P<doy>\d{3})|(?P<mark>[-/]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d))"
    r"(?:(?:T| +)(?P<hour>\d\d|\d(?=:)):?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: *(?P<scale>Z|UTC|GMT|GPST?)| *(?P<sign>[-+\N{MINUS SIGN}])(?P<hours>\d\d)(?::?(?P<minutes>[0-5]\d))?)?)?",
    re.ASCII,
)


def parse_ms(moment: object) -> int:
    """Rounded up, which leaves the same bits between two moments. A ValueError says what is wrong."""
    if getattr(moment, "shape", None) == ():  # one element of an xarray variable
        moment = np.asarray(moment)[()]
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
    today, next_minute = (leapseconds.on_utc_day(ms // DAY_MS) for ms in (minute_ms, minute_ms + 60_000))
    if second == 60 and not (is_utc and next_minute > today):
        raise ValueError
    fraction = match["fraction"] or "0"
    fraction_ms = -(-int(fraction) * 1000 // 10 ** len(fraction))
    return int(minute_ms + (second + today * is_utc) * 1000 + fraction_ms)


def as_datetime(gps_ms: NDArray[np.int64]) -> NDArray[np.datetime64]:
    return np.asarray(EPOCH + gps_ms.astype("timedelta64[ms]"))


def iso(gps_ms: int) -> str:
    return str(EPOCH + np.timedelta64(gps_ms, "ms"))
