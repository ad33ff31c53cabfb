"""Assembles one satellite's data sets from the pages that make them up, and tells when each began.

Sets come in the order in which they became usable. Their columns, with all times in GPS seconds, are:

    rows                 sets x parts: where the first copy of each part stands in the input
    sent_s               sets x parts: the start of that copy
    sent_earliest_s      sets x parts: the earliest that each can have been sent. It equals sent_s unless a gap
                         precedes that copy, and is UNKNOWN if no older version of the part was received.
    usable_s             the end of the last of those copies
    usable_earliest_s    likewise, from sent_earliest_s
    first_s, last_s      the starts of the first page of the set, and of the last one received while it was current
    copies, stations     of the set's weakest part: how often it came, and its best multiplicity

A change of any field, such as the health, makes a new set even under the same issue number.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.gnss import fields
from navstream.gnss.columns import Columns, join, take
from navstream.gnss.fields import Integers, Page, Unit, Words
from navstream.gnss.gpstime import HOUR_S

UNKNOWN = -1
STALE_S = 2 * HOUR_S  # pages further apart are not joined: issue numbers come round again


class Heard(NamedTuple):
    """One satellite's pages of one signal, in rising GPS time."""

    start_ms: Integers
    words: Words
    multiplicity: NDArray[Any]

    @classmethod
    def joined(cls, pieces: Iterable["Heard"]) -> "Heard":
        return cls(*(np.concatenate(column) for column in zip(*pieces, strict=True)))

    def equals(self, other: "Heard") -> bool:
        return (
            np.array_equal(self.start_ms, other.start_ms)
            and np.array_equal(self.words, other.words)
            and np.array_equal(self.multiplicity, other.multiplicity)
        )


class PartPages(NamedTuple):
    """The pages that hold one part of a data set, in rising time."""

    rows: Integers
    content: NDArray[Any]  # a row for each page, which tells versions of the part apart
    issue: Integers  # the parts of a set agree in it


class _Copies(NamedTuple):
    """The believable copies of one part, in rising time."""

    rows: Integers
    issue: Integers
    first: Integers  # for each copy, the first one of its version
    repeats: Integers  # of its version
    stations: Integers  # of its version


def assemble(heard: Heard, parts: Sequence[PartPages], page_ms: int, cycle_s: int) -> Columns:
    """A page lasts `page_ms`, and a part comes again no sooner than `cycle_s` later."""
    start_s, page_s = heard.start_ms // 1000, -(-page_ms // 1000)
    copies = [_copies(part, heard.multiplicity.astype(np.int64)) for part in parts]
    held, last = _held(start_s, copies)

    def by_part(column: str, back: int = 0) -> Integers:
        return np.column_stack([getattr(each, column)[held[:, n] - back] for n, each in enumerate(copies)])

    rows = by_part("rows")
    earliest = np.where(held > 0, np.minimum(start_s[by_part("rows", 1)] + cycle_s, start_s[rows]), UNKNOWN)
    bound_s = earliest.max(axis=1)
    return {
        "rows": rows,
        "sent_s": start_s[rows],
        "sent_earliest_s": earliest,
        "usable_s": start_s[rows].max(axis=1) + page_s,
        "usable_earliest_s": np.where(bound_s == UNKNOWN, UNKNOWN, bound_s + page_s),
        "first_s": start_s[rows].min(axis=1),
        "last_s": start_s[last],
        "copies": by_part("repeats").min(axis=1),
        "stations": by_part("stations").min(axis=1),
    }


def versions(content: NDArray[Any]) -> tuple[Integers, Integers, Integers]:
    """Of the distinct rows: where each comes first, each row's number among them, and how often each comes."""
    keys = np.ascontiguousarray(content).view(f"V{content.shape[1] * content.itemsize}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True, return_counts=True)[1:]


def _copies(part: PartPages, multiplicity: Integers) -> _Copies:
    first, version, count = versions(part.content)
    stations = np.zeros(len(first), np.int64)
    np.maximum.at(stations, version, multiplicity[part.rows])
    # Errors can pass a check. What one station heard once yields to a repeated version with the same issue number.
    lone = (count[version] == 1) & (stations[version] < 2)
    keep = ~(lone & np.isin(part.issue, part.issue[~lone]))
    version, place = version[keep], np.cumsum(keep) - 1
    return _Copies(part.rows[keep], part.issue[keep], place[first[version]], count[version], stations[version])


def _held(start_s: Integers, copies: list[_Copies]) -> tuple[Integers, Integers]:
    """Follows a receiver that holds the latest copy of each part.

    For each set that it comes to hold: the first copies of its versions, and the last row at which it held them.
    """
    if not all(len(each.rows) for each in copies):
        return np.zeros((0, len(copies)), np.int64), np.zeros(0, np.int64)
    rows = np.sort(np.concatenate([each.rows for each in copies]))
    rows = rows[rows >= max(each.rows[0] for each in copies)]
    latest = [np.searchsorted(each.rows, rows, "right") - 1 for each in copies]
    held = np.column_stack([each.first[at] for each, at in zip(copies, latest, strict=True)])
    issues = np.column_stack([each.issue[at] for each, at in zip(copies, latest, strict=True)])
    oldest = np.min([each.rows[at] for each, at in zip(copies, latest, strict=True)], axis=0)
    whole = (issues == issues[:, :1]).all(axis=1) & (start_s[rows] - start_s[oldest] <= STALE_S)

    starts = np.flatnonzero(np.r_[True, (held[1:] != held[:-1]).any(axis=1) | (whole[1:] != whole[:-1])])
    ends, whole = np.r_[starts[1:], len(rows)] - 1, whole[starts]
    # If a satellite reuses the issue number at a cutover, the mixtures on the way look whole too.
    passing = (ends - starts < len(copies) - 1) & np.r_[False, whole[:-1]] & np.r_[whole[1:], False]
    runs = np.flatnonzero(whole & ~passing)
    first, version, _ = versions(held[starts[runs]])
    last = np.zeros(len(first), np.int64)
    np.maximum.at(last, version, rows[ends[runs]])
    return held[starts[runs[np.sort(first)]]], last[np.argsort(first)]


@dataclass(frozen=True)
class Recipe:
    """How the pages of a message that is stored as plain bits make a data set.

    One of two things ties the parts. The field `issue` is in every part, or a part without it takes that of the
    page before it, at most `follows_s` earlier. Or nothing does: then the parts must be of one frame, in which they
    start `frame_step_ms` apart. Any other field that stands in several parts is split over them, high bits first.
    """

    page_type: Callable[[Words], Integers]
    units: Mapping[str, Unit]
    parts: Sequence[Sequence[Page]]  # each part may come in pages of several layouts
    page_ms: int
    cycle_s: int
    follows_s: int = 0
    frame_step_ms: int = 0
    orbit_parts: Sequence[int] = ()  # of a frame: those that change with every set
    passing: Collection[str] = ()  # fields that change while a set stays; they are given as in its first copy

    def data_sets(self, heard: Heard) -> Columns:
        types = self.page_type(heard.words)
        read = [self._read(heard.words, types, pages) for pages in self.parts]
        sets = assemble(heard, self._tied(heard, read), self.page_ms, self.cycle_s)
        found, widths = dict[str, Integers](), dict[str, int]()
        for n, (pages, columns) in enumerate(zip(self.parts, read, strict=True)):
            at = np.searchsorted(columns["row"], sets["rows"][:, n])
            for name, bits in pages[0].layout.items():
                if name not in found or name not in ("issue", *self.passing):
                    found[name] = found.get(name, np.int64(0)) << len(bits) | columns[name][at]
                    widths[name] = widths.get(name, 0) + len(bits)
        sets |= {name: fields.scaled(found[name], widths[name], self.units.get(name, Unit())) for name in found}
        return self._unmixed(sets) if self.frame_step_ms else sets

    def _read(self, words: Words, types: Integers, pages: Sequence[Page]) -> Columns:
        rows = [np.flatnonzero(np.isin(types, list(page.types))) for page in pages]
        columns = join(fields.read(words[at], page.layout) | {"row": at} for at, page in zip(rows, pages, strict=True))
        return take(columns, np.argsort(columns["row"]))

    def _tied(self, heard: Heard, read: list[Columns]) -> list[PartPages]:
        issue, parts = np.full(len(heard.start_ms), UNKNOWN), []
        for columns in read:
            issue[columns["row"]] = columns.get("issue", UNKNOWN)
        known = np.flatnonzero(issue != UNKNOWN)
        for n, columns in enumerate(read):
            rows, content = columns["row"], [c for name, c in columns.items() if name not in ("row", *self.passing)]
            own, usable = issue[rows], np.ones(len(rows), bool)
            if self.frame_step_ms:
                own = heard.start_ms[rows] - n * self.frame_step_ms
            elif "issue" not in columns:
                before = np.r_[known, 0][np.searchsorted(known, rows) - 1]
                age_ms, own = heard.start_ms[rows] - heard.start_ms[before[: len(rows)]], issue[before[: len(rows)]]
                usable = (own != UNKNOWN) & (age_ms > 0) & (age_ms <= 1000 * self.follows_s)
                # With each new issue the part counts as new, even if it says the same.
                content.append(np.zeros_like(own))
                content[-1][usable] = np.cumsum(np.diff(own[usable], prepend=UNKNOWN) != 0)
            parts.append(PartPages(rows[usable], np.column_stack(content)[usable], own[usable]))
        return parts

    def _unmixed(self, sets: Columns) -> Columns:
        """A frame in which the set changed, or a page was wrong, shares some of its orbit with another set.

        If the change fell between the clock and the orbit, the frame has no part that is its alone.
        """
        same = sets["rows"][:, None] == sets["rows"][None]
        orbit = same[:, :, self.orbit_parts]
        suspect = (orbit.any(axis=2) & ~orbit.all(axis=2)).any(axis=1) | (same.sum(axis=1) > 1).all(axis=1)
        once = sets["last_s"] < sets["usable_s"] + self.cycle_s // 2
        return take(sets | {"first_s": sets["sent_s"][:, self.orbit_parts].min(axis=1)}, ~(suspect & once))
