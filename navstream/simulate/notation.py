"""Times, durations and satellites as users write them. Each function raises ValueError with advice."""

import re

from navstream.errors import printable
from navstream.gnss.gpstime import DAY_S, HOUR_S, WEEK_S

MAX_DAYS = 31
MAX_SEED = 2**32 - 1
_UNITS_S = {"d": DAY_S, "h": HOUR_S, "m": 60, "s": 1}
_PART = r"(\d{1,9}(?:\.\d{1,9})?) ?(d|h|m(?:in)?|s) ?"


def time_s(text: str) -> int:
    from navstream.gnss import moments  # it loads NumPy, which `navstream --help` must not

    if (seconds := moments.parse_ms(text) // 1000) < WEEK_S:  # receivers give week 0 when they know none
        raise ValueError("must not lie before 1980-01-13")
    return seconds


def offset_s(text: str) -> int:
    clean = text.strip().lower()
    if not re.fullmatch(f"({_PART}){{1,4}}", clean, re.ASCII):
        raise ValueError(f"'{printable(text, 40)}' is no duration like 90s, 15m, 1h30m or 2d")
    return round(sum(float(number) * _UNITS_S[unit[0]] for number, unit in re.findall(_PART, clean)))


def duration_s(text: str) -> int:
    if not 6 <= (seconds := offset_s(text)) <= MAX_DAYS * DAY_S:
        raise ValueError(f"must be from 6 s to the limit of {MAX_DAYS} days")
    return seconds


def prn(text: str) -> int:
    match = re.fullmatch(r"G? ?(\d\d?)", text.strip().upper(), re.ASCII)
    if not match or not 1 <= int(match[1]) <= 32:
        raise ValueError(f"'{printable(text, 40)}' is no GPS satellite; they run from G01 to G32")
    return int(match[1])
