"""A quarter hour of evidence, with a margin on each side.

Nearly all of it is in order. So each rule first names the pairs of satellite and station that could break it, from
the distinct pages and from sets of stations, and only those pairs are laid out slot by slot.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream import _parity
from navstream.alarms.geometry import Geometry
from navstream.gnss import lnav
from navstream.gnss.gpstime import DAY_S
from navstream.gnss.lnav import SUBFRAME_S
from navstream.gnss.signals import GPS_L1CA
from navstream.voting.day import Day
from navstream.voting.reception import QUARTERS, SLOTS

Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]
Evidence = dict[str, Any]

SATELLITES = GPS_L1CA.satellites
MARGIN = 25  # slots; a whole number of frames, and more than any rule looks back or ahead
WIDTH = SLOTS + 2 * MARGIN
CORE = slice(MARGIN, MARGIN + SLOTS)
FRAME = 5  # slots
NONE = -1  # in place of a row; the tables end with a blank row, so that it can be looked up


class Condition(NamedTuple):
    """Where a kind of alarm holds. Only the core of the window counts."""

    kind: str
    pairs: "Pairs"
    seen: Flags  # by pair and slot
    contradicts: Callable[["Pairs"], Flags]  # the same, for all the stations of one satellite
    describe: Callable[[int, int], Evidence]  # of a pair and slot where it is seen
    firm: Flags | None = None  # as `seen`: where it may help to confirm an alarm, if not everywhere
    episode: Indices | None = None  # by satellite and slot: equal numbers are one alarm, across any gap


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
    """Satellites count from 0. Each distinct ballot and each failed page is a row of the tables."""

    def __init__(self, day: Day, quarter: int, stations: int) -> None:
        self.first_slot, self.stations = quarter * SLOTS - MARGIN, stations
        self.start_s = day.day * DAY_S + (self.first_slot + np.arange(WIDTH)) * SUBFRAME_S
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
        self._gather_stations(voters, failed["station"].astype(np.int64))

        # The parts of the three quarters' C/N0 that lie in the window, each with its first slot there.
        parts = {-1: (0, slice(-MARGIN, None)), 0: (MARGIN, slice(None)), 1: (CORE.stop, slice(MARGIN))}
        self.strengths = [
            (parts[q - quarter][0], day.reception.strengths(q, stations)[..., parts[q - quarter][1]]) for q in around
        ]
        self.geometry: Geometry | None = None

    def _gather_stations(self, voters: NDArray[np.uint64], failed_station: Indices) -> None:
        """Sets of stations have a bit for each. `heard` has one for each satellite and slot, `givers` for each row."""
        lanes, ballots = max(voters.shape[1], -(-self.stations // 64)), len(voters)
        self.givers = np.zeros((len(self.valid), lanes), np.uint64)
        self.givers[:ballots, : voters.shape[1]] = voters
        failed = ballots + np.arange(len(failed_station))
        self.givers[failed, failed_station >> 6] = np.uint64(1) << (failed_station & 63).astype(np.uint64)

        cell = self.satellite * WIDTH + self.slot
        is_first = np.diff(cell[:ballots], prepend=-1) != 0
        first, rivals = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        heard = np.zeros((SATELLITES * WIDTH, lanes), np.uint64)
        heard[cell[first]] = self.givers[first]
        if len(rivals):  # a station with two valid copies abstains, and the store keeps no third
            odd = heard.copy()
            np.bitwise_or.at(heard, cell[rivals], self.givers[rivals])
            np.bitwise_xor.at(odd, cell[rivals], self.givers[rivals])
            self.givers[:ballots] &= odd[cell[:ballots]]
        self.givers[failed] &= ~heard[cell[failed]]
        np.bitwise_or.at(heard, cell[failed], self.givers[failed])
        self.heard = heard.reshape(SATELLITES, WIDTH, lanes)
        self.first_row = np.full((SATELLITES, WIDTH), NONE)
        self.first_row.ravel()[cell[first]] = first
        further = np.r_[rivals, failed]
        rows, station = np.nonzero(self.members(self.givers[further]))
        self.further = further[rows], station  # each further row, once for each of its stations

    def members(self, sets: NDArray[np.uint64]) -> Flags:
        """Along the last axis, a flag for each station."""
        return np.unpackbits(sets.astype("<u8").view(np.uint8), -1, self.stations, "little").view(np.bool_)

    def pairs_with(self, rows: Flags) -> "Pairs":
        """Those that received any of these rows."""
        sets = np.zeros((SATELLITES, self.givers.shape[1]), np.uint64)
        np.bitwise_or.at(sets, self.satellite[rows], self.givers[rows])
        return Pairs(self, self.members(sets))

    def field(self, field: lnav.Field) -> NDArray[np.int64]:
        return lnav.read_integers(self.source, field)

    @functools.cached_property
    def votes(self) -> NDArray[np.int64]:
        """By row; 0 for a page that failed."""
        return np.where(self.valid, np.bitwise_count(self.givers).sum(axis=1, dtype=np.int64), 0)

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


class Pairs:
    """What some stations received of some satellites, by pair and slot. Pairs rise by satellite, then station."""

    def __init__(self, window: Window, chosen: Flags) -> None:
        """`chosen` is by satellite and station."""
        self.window, self.index = window, np.nonzero(chosen)
        self.satellite, self.station = self.index

    def __len__(self) -> int:
        return len(self.station)

    def _among(self, lanes: NDArray[np.uint64]) -> Flags:
        return (lanes >> (self.station & 63).astype(np.uint64)[:, None] & np.uint64(1)).astype(np.bool_)

    @functools.cached_property
    def heard(self) -> Flags:
        return self._among(self.window.heard[self.satellite, :, self.station >> 6])

    @functools.cached_property
    def page(self) -> Indices:
        """The row; NONE where nothing came, or two different valid copies."""
        window, first = self.window, self.window.first_row[self.satellite]
        page = np.where(self._among(window.givers[first, self.station[:, None] >> 6]), first, NONE)
        number = np.full((SATELLITES, window.stations), NONE)
        number[self.index] = np.arange(len(self))
        rows, station = window.further
        pair = number[window.satellite[rows], station]
        page[pair[pair != NONE], window.slot[rows[pair != NONE]]] = rows[pair != NONE]
        return page

    @property
    def valid(self) -> Flags:
        return np.asarray(self.window.valid[self.page])

    @functools.cached_property
    def elevation_deg(self) -> NDArray[np.float64]:
        """NaN where the position or the orbit is unknown."""
        assert self.window.geometry is not None
        return self.window.geometry.elevation_deg(self.satellite, self.station).repeat(FRAME, axis=1)

    @functools.cached_property
    def quarter_dbhz(self) -> NDArray[np.uint8]:
        result = np.zeros((len(self), WIDTH), np.uint8)
        for at, part in self.window.strengths:
            result[:, at : at + part.shape[2]] = part[self.station, self.satellite]
        return result

    @functools.cached_property
    def held_quarter_dbhz(self) -> NDArray[np.uint8]:
        """The last C/N0 of the past 30 s, for receivers that measure seldom."""
        held = self.quarter_dbhz
        for age in range(1, FRAME):
            held = np.where(held > 0, held, shifted(self.quarter_dbhz, age))
        return held

    def bits(self, pair: int, slot: int) -> Evidence:
        words = self.window.sent[self.page[pair, slot]].tolist()
        return {"bits": f"{sum(word << 30 * (9 - n) for n, word in enumerate(words)):075X}"}
