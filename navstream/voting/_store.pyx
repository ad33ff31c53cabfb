"""The multiplicity store: which stations gave which pattern, for each satellite and time of one day.

A cell is one satellite at one time. Its row holds the first pattern seen and the set of stations behind it,
as a bit for each. Rival patterns hang off it in further rows. Neither the order of ballots nor repeats
change a tally. The store knows a signal only by its shape.
"""

import numpy as np

from libc.math cimport isnan, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from navstream._parity cimport VALID, VERDICTS
from navstream.gnss._gpstime cimport DAY_MS

cdef extern from *:
    int __builtin_ctzll(unsigned long long) nogil
    int __builtin_popcountll(unsigned long long) nogil

cdef enum:
    HOUR_MS = 3600000
    UNUSED = 0  # in `rival`: the row holds no pattern yet
    LAST = -1  # in `rival`: no further pattern

# What became of a station's say in a cell. The order is that of OUTCOMES.
cdef enum:
    ACCEPTED, OUTVOTED, TIED, ABSTAINED, MASKED, NO_ORBIT, NO_POSITION

OUTCOMES = ("accepted", "outvoted", "tied", "abstained", "masked", "no_orbit", "no_position")


cdef class Hour:
    cdef uint32_t[:, ::1] patterns
    cdef uint64_t[:, ::1] voters
    cdef int32_t[::1] rival  # the row of the cell's next pattern
    cdef Py_ssize_t rows

    def __cinit__(self, Py_ssize_t cells, int words, int lanes):
        self.rows = cells
        self.patterns = np.zeros((cells, words), np.uint32)
        self.voters = np.zeros((cells, lanes), np.uint64)
        self.rival = np.zeros(cells, np.int32)

    cdef int grow(self, Py_ssize_t rows, int lanes) except -1:
        self.patterns = np.pad(self.patterns, ((0, rows), (0, 0)))
        self.voters = np.pad(self.voters, ((0, rows), (0, lanes)))
        self.rival = np.pad(self.rival, (0, rows))
        return 0

    cdef inline int cast(self, Py_ssize_t row, int station, const uint32_t* words) except -1:
        """Returns whether the ballot is new."""
        cdef size_t size = self.patterns.shape[1] * sizeof(uint32_t)
        cdef int lane = station >> 6, given = 0
        cdef uint64_t bit = <uint64_t>1 << (station & 63)
        cdef Py_ssize_t match = -1
        if self.rival[row] != UNUSED:
            while True:
                given += self.voters[row, lane] & bit != 0
                if memcmp(&self.patterns[row, 0], words, size) == 0:
                    match = row
                if self.rival[row] == LAST:
                    break
                row = self.rival[row]
            # A station with two patterns already abstains, so a third need not be kept.
            if given >= 2 or (match >= 0 and self.voters[match, lane] & bit):
                return False
            if match >= 0:
                self.voters[match, lane] |= bit
                return True
            if self.rows == self.rival.shape[0]:
                self.grow(self.rows // 8 + 1, 0)
            self.rival[row] = self.rows
            row = self.rows
            self.rows += 1
        memcpy(&self.patterns[row, 0], words, size)
        self.rival[row] = LAST
        self.voters[row, lane] = bit
        return True


cdef class Store:
    cdef readonly int64_t start_ms
    cdef int satellites, words, period_ms, lanes
    cdef list hours
    cdef readonly list changed_hours  # set here, and cleared by whoever keeps a picture of the store
    cdef int64_t[:, ::1] counts

    def __cinit__(self, int64_t day, signal):
        self.start_ms = day * DAY_MS
        self.satellites, self.words, self.period_ms = signal.satellites, signal.words, signal.period_ms
        self.hours = [None] * 24
        self.changed_hours = [True] * 24
        self.lanes = 1
        self.counts = np.zeros((64, VERDICTS), np.int64)

    @property
    def verdicts(self):
        """Pages by station and verdict."""
        return np.asarray(self.counts)

    def cast(self, pages):
        """Count the pages of this day, and enter the valid ones. Returns the number of new ballots."""
        cdef const int64_t[:] start_ms = pages["start_ms"]
        cdef const int32_t[:] station = pages["station"]
        cdef const uint16_t[:] prn = pages["prn"]
        cdef const uint16_t[:] verdict = pages["verdict"]
        cdef const uint32_t[:, :] words = pages["words"]
        if words.shape[1] != self.words:
            raise ValueError("these pages are of another signal")
        cdef Hour hour = None
        cdef Py_ssize_t i, new = 0
        cdef uint32_t offset_ms, slot, index = 24
        for i in range(start_ms.shape[0]):
            if not 0 <= start_ms[i] - self.start_ms < DAY_MS:
                continue
            if (station[i] < 0 or verdict[i] >= VERDICTS
                    or (verdict[i] == VALID and not 1 <= prn[i] <= self.satellites)):
                raise ValueError("this page has not been checked")
            if station[i] >= 64 * self.lanes:
                self.widen(station[i] // 64 + 1 - self.lanes)
            self.counts[station[i], verdict[i]] += 1
            if verdict[i] != VALID:
                continue
            offset_ms = start_ms[i] - self.start_ms
            if offset_ms // HOUR_MS != index:
                index = offset_ms // HOUR_MS
                if self.hours[index] is None:
                    self.hours[index] = Hour(HOUR_MS // self.period_ms * self.satellites, self.words, self.lanes)
                hour = self.hours[index]
                self.changed_hours[index] = True
            slot = offset_ms % HOUR_MS // <uint32_t>self.period_ms
            new += hour.cast(slot * self.satellites + prn[i] - 1, station[i], &words[i, 0])
        return new

    cdef int widen(self, int lanes) except -1:
        for hour in filter(None, self.hours):
            (<Hour>hour).grow(0, lanes)
        self.counts = np.pad(self.counts, ((0, 64 * lanes), (0, 0)))
        self.lanes += lanes
        return 0

    def withdraw(self, int station):
        """Forget all that one station gave."""
        if 0 <= station < 64 * self.lanes:
            self.counts[station, :] = 0
            self.changed_hours[:] = [True] * 24
            for hour in filter(None, self.hours):
                np.asarray((<Hour>hour).voters)[:, station >> 6] &= ~np.uint64(<uint64_t>1 << (station & 63))

    def cells(self, int64_t begin_ms=0, int64_t end_ms=DAY_MS):
        """The cells of a part of the day that hold a pattern, rising. A cell is slot x satellites + PRN - 1."""
        cdef int size = HOUR_MS // self.period_ms * self.satellites
        found = [np.empty(0, np.int64)]
        for index, hour in enumerate(self.hours):
            if hour is not None and begin_ms < (index + 1) * HOUR_MS and index * HOUR_MS < end_ms:
                found.append(np.flatnonzero(np.asarray((<Hour>hour).rival)[:size]) + index * size)
        cells = np.concatenate(found)
        first, end = np.searchsorted(cells, np.array([begin_ms, end_ms]) // self.period_ms * self.satellites)
        return cells[first:end]

    def tally(self, const double[:, ::1] satellites_m=None, const double[:, ::1] horizons=None,
              int64_t begin_ms=0, int64_t end_ms=DAY_MS):
        """Count the ballots in each of `cells(begin_ms, end_ms)`.

        Without places no mask applies. `satellites_m` has x, y, z for each cell, and `horizons` has for
        each station x, y, z, its up vector and the sine of its mask; NaN where unknown.
        Returns the winning words, their multiplicity (0: none, -1: a tie) and counts by station and outcome.
        """
        cdef const int64_t[::1] cells = self.cells(begin_ms, end_ms)
        cdef bint masking = satellites_m is not None
        if masking and (horizons is None or satellites_m.shape[0] != cells.shape[0] or satellites_m.shape[1] != 3
                        or horizons.shape[0] < 64 * self.lanes or horizons.shape[1] != 7):
            raise ValueError("expected a place for each cell and a horizon for each station")
        cdef uint32_t[:, ::1] winners = np.zeros((cells.shape[0], self.words), np.uint32)
        cdef int32_t[::1] multiplicity = np.zeros(cells.shape[0], np.int32)
        cdef int64_t[:, ::1] outcomes = np.zeros((64 * self.lanes, len(OUTCOMES)), np.int64)
        cdef uint64_t[::1] counted = np.zeros(self.lanes, np.uint64)
        cdef int size = HOUR_MS // self.period_ms * self.satellites
        cdef Hour hour
        cdef Py_ssize_t i, first, row, winner
        cdef int lane, votes, most
        cdef uint64_t once, twice
        cdef bint tie

        for i in range(cells.shape[0]):
            hour = self.hours[cells[i] // size]
            first = cells[i] % size
            for lane in range(self.lanes):
                once = twice = 0
                row = first
                while row != LAST:
                    twice |= once & hour.voters[row, lane]
                    once |= hour.voters[row, lane]
                    row = hour.rival[row]
                _credit(twice, &outcomes[64 * lane, ABSTAINED], outcomes.shape[1])
                counted[lane] = once & ~twice
                if masking:
                    counted[lane] = _above_mask(counted[lane], &satellites_m[i, 0], &horizons[64 * lane, 0],
                                                &outcomes[64 * lane, 0], outcomes.shape[1])

            most, tie, winner, row = 0, False, first, first
            while row != LAST:
                votes = _votes(&hour.voters[row, 0], &counted[0], self.lanes)
                if votes >= most:
                    most, tie, winner = votes, votes == most, row
                row = hour.rival[row]
            if most == 0:
                continue
            multiplicity[i] = -1 if tie else most
            if not tie:
                memcpy(&winners[i, 0], &hour.patterns[winner, 0], self.words * sizeof(uint32_t))

            row = first
            while row != LAST:
                votes = _votes(&hour.voters[row, 0], &counted[0], self.lanes)
                for lane in range(self.lanes):
                    _credit(hour.voters[row, lane] & counted[lane],
                            &outcomes[64 * lane, OUTVOTED if votes < most else TIED if tie else ACCEPTED],
                            outcomes.shape[1])
                row = hour.rival[row]
        return np.asarray(winners), np.asarray(multiplicity), np.asarray(outcomes)


cdef inline int _votes(const uint64_t* voters, const uint64_t* counted, int lanes) noexcept nogil:
    cdef int lane, votes = 0
    for lane in range(lanes):
        votes += __builtin_popcountll(voters[lane] & counted[lane])
    return votes


cdef inline void _credit(uint64_t stations, int64_t* column, Py_ssize_t stride) noexcept nogil:
    while stations:
        column[__builtin_ctzll(stations) * stride] += 1
        stations &= stations - 1


cdef uint64_t _above_mask(uint64_t stations, const double* satellite, const double* horizons,
                          int64_t* outcomes, Py_ssize_t stride) noexcept nogil:
    """Those of 64 stations that are not known to have the satellite at or below their mask."""
    cdef uint64_t left = stations
    cdef const double* site
    cdef double x, y, z
    cdef int station
    while left:
        station = __builtin_ctzll(left)
        left &= left - 1
        site = horizons + 7 * station
        x, y, z = satellite[0] - site[0], satellite[1] - site[1], satellite[2] - site[2]
        if isnan(site[0]):
            outcomes[station * stride + NO_POSITION] += 1
        elif isnan(satellite[0]):
            outcomes[station * stride + NO_ORBIT] += 1
        elif x * site[3] + y * site[4] + z * site[5] <= site[6] * sqrt(x * x + y * y + z * z):
            outcomes[station * stride + MASKED] += 1
            stations ^= <uint64_t>1 << station
    return stations
