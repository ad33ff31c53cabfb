"""The count of a store's ballots: in each cell, the pattern with the most stations that have their say there."""

import numpy as np

from libc.math cimport isnan, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from navstream.gnss._gpstime cimport DAY_MS
from navstream.voting._store cimport LAST, UNUSED, Hour, Row, Store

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
    cdef uint64_t twice
    cdef bint tie

    for i in range(cells.shape[0]):
        hour = store.hour_of(cells[i] // store.satellites, cells[i] % store.satellites)
        first = store.first_row(hour, cells[i] // store.satellites)
        for lane in range(store.lanes):
            counted[lane] = _with_one_pattern(store, hour, first, lane, &twice)
            _credit(twice, &outcomes[64 * lane, ABSTAINED], outcomes.shape[1])
            if masking:
                counted[lane] = _above_mask(counted[lane], &satellites_m[i, 0], &horizons[64 * lane, 0],
                                            &outcomes[64 * lane, 0], outcomes.shape[1])

        winner = _winner(store, hour, first, &counted[0], &most)
        if most == 0:
            continue
        tie = winner == NULL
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


def count_bins(Store store not None, int64_t begin_ms, int64_t bin_ms, int bins):
    """The ballots that won, the pages, and those of two or more stations. Each goes by bin, then by satellite.

    No mask applies. Unlike `tally` it does not go through the stations one by one, so a large network costs little.
    """
    if begin_ms < 0 or bin_ms <= 0 or begin_ms + bins * bin_ms > DAY_MS:
        raise ValueError("these bins are not within the day")
    cdef int64_t[:, :, ::1] sums = np.zeros((3, bins, store.satellites), np.int64)
    cdef uint64_t[::1] counted = np.zeros(store.lanes, np.uint64)
    cdef Hour* hour
    cdef Row* first
    cdef int64_t slot, first_slot, end_slot
    cdef int at, satellite, lane, most
    cdef uint64_t twice
    for at in range(bins):
        first_slot = (begin_ms + at * bin_ms) // store.grid_ms
        end_slot = (begin_ms + (at + 1) * bin_ms) // store.grid_ms
        for satellite in range(store.satellites):
            for slot in range(first_slot, end_slot):
                hour = store.hour_of(slot, satellite)
                first = store.first_row(hour, slot) if hour.data else NULL
                if first == NULL or first.rival == UNUSED:
                    continue
                if first.rival == LAST:
                    most = _votes(store.voters(first), store.voters(first), store.lanes)
                else:
                    for lane in range(store.lanes):
                        counted[lane] = _with_one_pattern(store, hour, first, lane, &twice)
                    if _winner(store, hour, first, &counted[0], &most) == NULL:
                        continue
                sums[0, at, satellite] += most
                sums[1, at, satellite] += most >= 1
                sums[2, at, satellite] += most >= 2
    return np.asarray(sums)


cdef inline uint64_t _with_one_pattern(Store store, Hour* hour, Row* row, int lane, uint64_t* twice) noexcept:
    """Those of 64 stations that gave a cell one pattern. `twice` gets those that gave it more, and so abstain."""
    cdef uint64_t once = 0
    twice[0] = 0
    while row:
        twice[0] |= once & store.voters(row)[lane]
        once |= store.voters(row)[lane]
        row = store.next_row(hour, row)
    return once & ~twice[0]


cdef inline Row* _winner(Store store, Hour* hour, Row* row, const uint64_t* counted, int* most) noexcept:
    """NULL in a tie, and if no station counts. `most` gets the highest number of votes."""
    cdef Row* winner = NULL
    cdef int votes
    most[0] = 0
    while row:
        votes = _votes(store.voters(row), counted, store.lanes)
        if votes >= most[0]:
            winner = row if votes > most[0] else NULL
            most[0] = votes
        row = store.next_row(hour, row)
    return winner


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
