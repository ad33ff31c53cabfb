"""The checks on arguments that the commands and the Python functions share."""

import contextlib
import datetime
import re
from collections.abc import Iterable

from navstream.errors import UsageError, printable
from navstream.gnss import gpstime


def day(when: object) -> int:
    """A GPS day from a date, a datetime, a NumPy time, or text such as 2022-01-01 or 2022-001."""
    match = re.fullmatch(r"(\d{4})-(\d\d?)-(\d\d?)(?:[T ][\d:.]+)?|(\d{4})-(\d{3})", str(when).strip(), re.ASCII)
    number = -1
    with contextlib.suppress(ValueError):
        if match and match[1]:
            number = gpstime.day_of(datetime.date(int(match[1]), int(match[2]), int(match[3])))
        elif match:
            number = gpstime.from_year_and_doy(int(match[4]), int(match[5]))
    if not 0 <= number < 80_000:
        raise UsageError(f"'{printable(str(when), 40)}' is not a day of GPS time, such as 2022-01-01 or 2022-001")
    return number


def date_hint(when: object) -> gpstime.DateHint | None:
    return None if when is None else gpstime.DateHint(day(when) * gpstime.DAY_S, gpstime.DAY_S)


def days(start: object, end: object) -> range | None:
    if start is None and end is not None:
        raise UsageError("an end needs a start")
    return None if start is None else span(start, end)


def span(start: object, end: object) -> range:
    """The end is included, and is the start if not given."""
    found = range(day(start), day(start if end is None else end) + 1)
    if not found:
        raise UsageError("the end lies before the start")
    return found


def check_purify(paths: bool, archive: bool, download: bool, include_merged: bool) -> None:
    if archive and (paths or download or include_merged):
        raise UsageError("an archive is used alone: leave out the paths, --download and --include-merged")
    if not (paths or archive or download):
        raise UsageError("give navigation files, --download or --archive")


def check_screen(nav: bool, sp3: bool, archive: bool, download: bool, span: bool, needs_sp3: bool = False) -> None:
    if download and not (nav or sp3 or span):
        raise UsageError("--download needs the days: give --start, or a file")
    if not download and not (nav or archive):
        raise UsageError("give the broadcast messages with --nav or --archive, or use --download")
    if not download and not sp3 and needs_sp3:
        raise UsageError("clocks, antennas, limits and plots need precise orbits: give --sp3, or use --download")
    if not (nav or sp3 or span):
        raise UsageError("an archive needs the days: give --start, or precise orbits with --sp3")


def limits_m(given: Iterable[tuple[object, object]]) -> dict[str, float]:
    """From pairs of a system and metres."""
    from navstream.archive.queries import system_letters

    found: dict[str, float] = {}
    for system, metres in given:
        limit_m = 0.0
        with contextlib.suppress(ValueError):
            limit_m = float(str(metres))
        if not 0 < limit_m < 1e9:
            shown = printable(f"{system}={metres}".rstrip("="), 40)
            raise UsageError(f"'{shown}' is no limit in metres, such as E=12.5")
        found |= dict.fromkeys(system_letters(system), limit_m)
    return found
