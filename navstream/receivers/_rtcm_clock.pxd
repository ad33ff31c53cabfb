cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class EpochClock:
    cdef readonly int64_t now_ms, first_ms  # of the latest and the first epoch, or UNKNOWN
    cdef int64_t hint_ms
    cdef readonly bint dated  # until then the times lie in a week that stands in for the true one
    cdef readonly bint confirmed  # by the stream's own messages
    cdef int gaps  # steps in time that may have lasted weeks
    cdef bint knows_weekday, more_follow, was_glonass
    cdef int lead, candidate, voter
    cdef public int leap_excess_s  # of the stream over our table
    cdef int seen_leap_s, seen_leap_count

    cpdef void resume(self, int64_t time_ms) noexcept
    cdef int64_t gps_epoch(self, int64_t tow_ms, bint beidou, bint more_follow) noexcept
    cdef int64_t glonass_epoch(self, int weekday, int64_t day_ms, bint more_follow) noexcept
    cdef int64_t from_utc(self, int64_t utc_ms) noexcept
    cdef void hear_date(self, int64_t time_ms, bint whole_week, int64_t reach_ms, int voter, int weight) noexcept
    cdef int64_t advance(self, int64_t time_ms, bint glonass, bint more_follow) noexcept
    cdef void shift(self, int64_t by_ms) noexcept
