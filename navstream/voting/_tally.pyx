"""The count of a store's ballots: in each cell, the pattern with the most stations that have their say there."""

import numpy as np

from libc.math cimport isnan, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from navstream.gnss._gpstime cimport DAY_MS
from navstream.voting._store cimport Hour, Row, Store

cdef extern from *:
    int __builtin_ctzll(unsigned long long) nogil
    int __builtin_popcountll(unsigned long long) nogil

# What became of a station's say in a cell. The order is that of OUTCOMES.
cdef enum:
    ACCEPTED, OUTVOTED, TIED, ABSTAINED, MASKED, NO_ORBIT, NO_POSITION

OUTCOMES = ("accepted", "outvoted", "tied", "abstained", "masked", "no_orbit", "no_position")


def tally(Store store not None, const double[:, ::1] satellites_m=None, const double[:, ::1] horizons=None,
          int64_t begin_ms=0, int64_t end_ms=DAY_MS, int prn=0):
    """Count the ballots in each of `store.cells(begin_ms, end_ms, prn)`.

    Without places no mask applies. `satellites_m` has x, y, z for each cell, and `horizons` has for
    each station x, y, z, its up vector and the sine of its mask; NaN where unknown.
    Returns the winning words, their multiplicity (0: none, -1: a tie) and counts by station and outcome.
    """
    cdef const int64_t[::1] cells = store.cells(begin_ms, end_ms, prn)
    cdef bint masking = satellites_m is not None
    if masking and (horizons is None or satellites_m.shape[0] != cells.shape[0] or satellites_m.shape[1] != 3
                    or horizons.shape[0] < 64 * store.lanes or horizons.shape[1] != 7):
        raise ValueError("expected a place for each cell and a horizon for each station")
    cdef uint32_t[:, ::1] winners = np.zeros((cells.shape[0], store.words), np.uint32)
    cdef int32_t[::1] multiplicity = np.zeros(cells.shape[0], np.int32)
    cdef int64_t[:, ::1] outcomes = np.zeros((64 * store.lanes, len(OUTCOMES)), np.int64)
    cdef uint64_t[::1] counted = np.zeros(store.lanes, np.uint64)
    cdef Hour* hour
    cdef Row* first
    cdef Row* row
    cdef Row* winner
    cdef Py_ssize_t i
    cdef int lane, votes, most
    cdef uint64_t once, twice
    cdef bint tie

    for i in range(cells.shape[0]):
        hour = store.hour_of(cells[i] // store.satellites, cells[i] % store.satellites)
        first = store.first_row(hour, cells[i] // store.satellites)
        for lane in range(store.lanes):
            once = twice = 0
            row = first
            while row:
                twice |= once & store.voters(row)[lane]
                once |= store.voters(row)[lane]
                row = store.next_row(hour, row)
            _credit(twice, &outcomes[64 * lane, ABSTAINED], outcomes.shape[1])
            counted[lane] = once & ~twice
            if masking:
                counted[lane] = _above_mask(counted[lane], &satellites_m[i, 0], &horizons[64 * lane, 0],
                                            &outcomes[64 * lane, 0], outcomes.shape[1])

        most, tie, winner, row = 0, False, first, first
        while row:
            votes = _votes(store.voters(row), &counted[0], store.lanes)
            if votes >= most:
                most, tie, winner = votes, votes == most, row
            row = store.next_row(hour, row)
        if most == 0:
            continue
        multiplicity[i] = -1 if tie else most
        if not tie:
            memcpy(&winners[i, 0], winner.words, 4 * store.words)

        row = first
        while row:
            votes = _votes(store.voters(row), &counted[0], store.lanes)
            for lane in range(store.lanes):
                _credit(store.voters(row)[lane] & counted[lane],
                        &outcomes[64 * lane, OUTVOTED if votes < most else TIED if tie else ACCEPTED],
                        outcomes.shape[1])
            row = store.next_row(hour, row)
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
