"""A file of RTCM 3: its date, which its epochs lack, and its ephemerides (docs/rtcm.md)."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import NamedTuple

from navstream.formats import rtcm_orbits
from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_S, DateHint
from navstream.inputs import packing, pieces, text
from navstream.inputs.text import OtherKindError
from navstream.link.names import RawName
from navstream.receivers import _rtcm
from navstream.receivers._scanner import Scanner
from navstream.receivers._sink import Sink
from navstream.storage.cutter import MIXED_BYTES

NO_DATE = "it is RTCM 3, and neither its messages nor its name give the date; give that with --date YYYY-MM-DD"
MISDATED = (
    "about {:,} epoch(s) were put in the wrong week before its messages gave the right one. If it joins recordings "
    "that lie weeks apart, give them as separate files, with a new folder for the results"
)
MAX_AHEAD_BYTES = 32 << 20  # several hours of a stream
_USUAL_AHEAD_BYTES = 2 << 20  # in which a station sends each satellite's ephemeris
_CALENDAR = re.compile(r"(?<!\d)(20\d\d)([-_.]?)(\d\d)\2(\d\d)(?:\d\d){0,3}(?!\d)", re.ASCII)
_ORDINAL = re.compile(r"(?<!\d)(20\d\d)[-_.]?(\d{3})(?:\d{4})?(?!\d)", re.ASCII)
_NO_OBSERVATIONS = re.compile(r"messages (?!100[1-39]$|101[01]$|1(0[7-9]|1[0-3])[1-3]$)\d+")
_SHORT = re.compile(r"(?i)\w{4}(\d{3})[a-x0](?:\d\d)?\.(\d\d)(?!\d)", re.ASCII)


class Beginning(NamedTuple):
    """What a file's first epochs need, and only its later messages tell."""

    hint: DateHint | None
    channels: dict[int, int]
    leap_excess_s: int

    def switch_on(self, scanner: Scanner, channels: Mapping[int, int] | None = None) -> _rtcm.Rtcm:
        """`channels` serve where the file gives none."""
        rtcm = _rtcm.switch_on(scanner, self.hint, {**(channels or {}), **self.channels}, waits=True)
        rtcm.clock.leap_excess_s = self.leap_excess_s
        return rtcm


def hint_in_name(path: Path) -> DateHint | None:
    name = packing.bare_name(path)
    if raw := RawName.parse(name):
        return raw.hint
    days = []
    if match := _CALENDAR.search(name):
        with contextlib.suppress(ValueError):
            days.append(gpstime.day_of(date(int(match[1]), int(match[3]), int(match[4]))))
    with contextlib.suppress(ValueError):
        if match := _ORDINAL.search(name):
            days.append(gpstime.from_year_and_doy(int(match[1]), int(match[2])))
        elif match := _SHORT.match(name):
            days.append(gpstime.from_year_and_doy(2000 + int(match[2]), int(match[1])))
    return DateHint(days[0] * DAY_S, DAY_S) if days else None


def is_mixed(beginning: bytes) -> bool:
    """Whether a file begins with another format's frames, or with RTCM among them. Its RTCM is then not used."""
    scanner = Scanner(Sink(), count_blocks=True)
    scanner.push(beginning[:MIXED_BYTES])
    return any(not isinstance(each, _rtcm.Rtcm) for each in scanner.formats_seen())


def look_ahead(content: Iterator[bytes], path: Path, when: DateHint | None) -> tuple[Beginning | None, Iterator[bytes]]:
    """None unless the file begins with RTCM alone; and all of the content again."""
    raw, first = RawName.parse(packing.bare_name(path)), b""
    while len(first) < MIXED_BYTES and (piece := next(content, None)) is not None:
        first += piece
    content = itertools.chain([first], content)
    if (raw and raw.extension not in ("rtcm3", "raw")) or is_mixed(first):  # its recorder has seen more of the stream
        return None, content
    scanner, held, size, hint = Scanner(Sink()), [], 0, hint_in_name(path) or when
    rtcm = _rtcm.switch_on(scanner, hint)
    for piece in content:
        held.append(piece)
        scanner.push(piece)
        size += len(piece)
        if size >= (_USUAL_AHEAD_BYTES if rtcm.clock.confirmed or not scanner.rtcm_frames else MAX_AHEAD_BYTES):
            break
    scanner.finish()
    if rtcm.clock.dated and rtcm.clock.first_ms >= 0:
        hint = DateHint(rtcm.clock.first_ms // 1000, 0)
    beginning = Beginning(hint, rtcm.channels, rtcm.clock.leap_excess_s)
    return beginning if scanner.rtcm_frames else None, itertools.chain(held, content)


def leaps_weeks(beginning: Beginning, content: Iterator[bytes]) -> bool:
    """Whether some epochs lie in another week than the nearest to those before them."""
    rtcm = beginning.switch_on(scanner := Scanner(Sink()))
    for piece in content:
        scanner.push(piece)
    scanner.finish()
    return bool(rtcm.leaps or rtcm.misdated)


class Logged(NamedTuple):
    orbits: dict[bytes, list[int]]
    near_s: int | None  # None if nothing dates the file

    def times_s(self, near_s: int) -> dict[bytes, tuple[int, int]]:
        """When each message first and last came. In a stream without epochs, that is when its set became valid."""
        near_s, messages = self.near_s or near_s, list(self.orbits)
        if any(last_ms >= 0 for _, last_ms, _ in self.orbits.values()):
            return {
                message: (first_ms // 1000, last_ms // 1000) if first_ms >= 0 else (near_s, near_s)
                for message, (first_ms, last_ms, _) in self.orbits.items()
            }
        return {
            messages[place]: (time_s, time_s)
            for sets in rtcm_orbits.ephemerides(self.orbits, near_s).parts.values()
            for place, time_s in zip(sets["line"].tolist(), sets["first_s"].tolist(), strict=True)
        }


def orbits(path: Path, when: DateHint | None) -> Logged | None:
    """None for a file of another kind. Damage at its end is passed over."""
    beginning, content = look_ahead(pieces.read(path, lambda problem: None), path, when)
    if beginning is None:
        return None
    scanner, found = Scanner(Sink()), dict[bytes, list[int]]()
    beginning.switch_on(scanner).orbits = found
    for piece in content:
        scanner.push(piece)
    scanner.finish()
    return Logged(found, beginning.hint.start_s + beginning.hint.span_s // 2 if beginning.hint else None)


def as_navigation_file(path: Path, when: DateHint | None) -> Logged | None:
    """As `orbits`, for a file that is given for its ephemerides alone."""
    logged = orbits(path, when) if path.is_file() else None
    if logged and not logged.orbits:
        raise OtherKindError(text.label(path), None, "it is RTCM 3 without ephemerides")
    return logged


def remarks(unused: Mapping[str, int]) -> list[str]:
    """On what was left out, without the kinds of message that hold no observations."""
    lost = {what: count for what, count in unused.items() if not _NO_OBSERVATIONS.fullmatch(what)}
    listed = ", ".join(f"{count:,} {what}" for what, count in sorted(lost.items()))
    return [f"of RTCM, these are left out: {listed}"] if lost else []
