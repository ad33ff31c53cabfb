"""A quarter hour of evidence with a margin on each side, as arrays by satellite, station and slot."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream import _parity
from navstream.gnss import lnav
from navstream.gnss.gpstime import DAY_S
from navstream.gnss.lnav import SUBFRAME_S
from navstream.gnss.signals import GPS_L1CA
from navstream.voting.day import Day
from navstream.voting.reception import QUARTERS, SLOTS

Flags = NDArray[np.bool_]
Evidence = dict[str, Any]

SATELLITES = GPS_L1CA.satellites
MARGIN = 25  # slots; a whole number of frames, and more than any rule looks back or ahead
WIDTH = SLOTS + 2 * MARGIN
CORE = slice(MARGIN, MARGIN + SLOTS)
FRAME = 5  # slots
NONE = -1  # in `page`; the tables end with a blank row, so that it can be looked up


class Condition(NamedTuple):
    """Where a kind of alarm holds. Only the core of the window counts."""

    kind: str
    seen: Flags
    contradicted: Flags
    describe: Callable[[int, int, int], Evidence]  # of a satellite, station and slot where it is seen
    episode: NDArray[np.int64] | None = None  # by satellite and slot: equal numbers are one alarm, across any gap


def shifted(values: NDArray[Any], slots: int, fill: Any = 0) -> NDArray[Any]:
    """In each slot, the value from so many slots earlier; or later, if negative."""
    result = np.full_like(values, fill)
    if slots > 0:
        result[..., slots:] = values[..., :-slots]
    else:
        result[..., :slots] = values[..., -slots:]
    return result


def lasting(flags: Flags, length: int) -> Flags:
    """Those that are part of a run of at least this length."""
    ends = functools.reduce(np.logical_and, (shifted(flags, n) for n in range(1, length)), flags)
    return functools.reduce(np.logical_or, (shifted(ends, -n) for n in range(1, length)), ends)


class Window:
    """Satellites count from 0. Each distinct page is a row of the tables, and `page` says which a station received."""

    def __init__(self, day: Day, quarter: int, stations: int) -> None:
        self.first_slot = quarter * SLOTS - MARGIN
        self.start_s = day.day * DAY_S + (self.first_slot + np.arange(WIDTH)) * SUBFRAME_S
        self.shape = (SATELLITES, stations, WIDTH)
        around = [q for q in range(quarter - 1, quarter + 2) if 0 <= q < QUARTERS]

        begin_ms = self.first_slot * GPS_L1CA.period_ms
        cells, words, voters = day.store.patterns(begin_ms, begin_ms + WIDTH * GPS_L1CA.period_ms)
        failed = np.concatenate([day.reception.failed(q) for q in around])
        failed_slot = (failed["start_ms"] // 1000 - self.start_s[0]) // SUBFRAME_S
        inside = (failed_slot >= 0) & (failed_slot < WIDTH)
        failed, failed_slot = failed[inside], failed_slot[inside]
        # A receiver that has not resolved the carrier's half cycle gives a good page upside down.
        upright = failed["words"] ^ np.uint32(0x3FFFFFFF)
        inverted = np.frombuffer(_parity.check(np.ascontiguousarray(failed["prn"]), upright), np.uint8) == 0

        self.sent = np.vstack([words, np.where(inverted[:, None], upright, failed["words"]), np.zeros((1, 10), "u4")])
        self.source = lnav.to_source(self.sent)
        self.valid = np.r_[np.ones(len(cells), bool), inverted, False]
        self.satellite = np.r_[cells % SATELLITES, failed["prn"].astype(np.int64) - 1, 0]
        self.slot = np.r_[cells // SATELLITES - self.first_slot, failed_slot, 0]
        self.subframe = self.slot % FRAME + 1

        self.page = np.full(self.shape, NONE, np.int32)
        rows = len(cells) + np.arange(len(failed))
        self.page[self.satellite[rows], failed["station"], failed_slot] = rows
        rows, station = np.nonzero(np.unpackbits(voters.copy().view(np.uint8), 1, stations, "little"))
        places = self.satellite[rows], station, self.slot[rows]
        self.page[places] = rows
        self.heard = self.page != NONE
        abstains = self.page[places] != rows  # two different valid copies
        self.page[tuple(index[abstains] for index in places)] = NONE

        self.quarter_dbhz = np.zeros((SATELLITES, stations, 3 * SLOTS), np.uint8)
        for q in around:
            at = (q - quarter + 1) * SLOTS
            self.quarter_dbhz[..., at : at + SLOTS] = day.reception.strengths(q, stations)[:stations].swapaxes(0, 1)
        self.quarter_dbhz = self.quarter_dbhz[..., SLOTS - MARGIN : 2 * SLOTS + MARGIN]

    def field(self, field: lnav.Field) -> NDArray[np.int64]:
        return lnav.read_integers(self.source, field)

    @functools.cached_property
    def votes(self) -> NDArray[np.int64]:
        """By row; 0 for a page that failed."""
        return np.where(self.valid, np.bincount(self.page[self.page != NONE], minlength=len(self.valid)), 0)

    @functools.cached_property
    def winner(self) -> NDArray[np.int64]:
        """By satellite and slot: the row with most votes, or NONE if there is none or a tie."""
        cell, most = self.satellite * WIDTH + self.slot, np.zeros(SATELLITES * WIDTH, np.int64)
        np.maximum.at(most, cell, self.votes)
        leaders = np.flatnonzero((self.votes == most[cell]) & (self.votes > 0))
        winner = np.full(len(most), NONE)
        winner[cell[leaders]] = leaders
        winner[np.bincount(cell[leaders], minlength=len(most)) > 1] = NONE
        return winner.reshape(SATELLITES, WIDTH)

    @functools.cached_property
    def held_quarter_dbhz(self) -> NDArray[np.uint8]:
        """The last C/N0 of the past 30 s, for receivers that measure seldom."""
        held = self.quarter_dbhz
        for age in range(1, FRAME):
            held = np.where(held > 0, held, shifted(self.quarter_dbhz, age))
        return held

    def bits(self, satellite: int, station: int, slot: int) -> Evidence:
        words = self.sent[self.page[satellite, station, slot]].tolist()
        return {"bits": f"{sum(word << 30 * (9 - n) for n, word in enumerate(words)):075X}"}
