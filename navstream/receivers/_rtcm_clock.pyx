"""Gives RTCM's epochs, which have only a time of week or of day, a full GPS time (docs/rtcm.md).

The first epoch lies nearest to a hint, and each later one nearest to the one before. The stream's own dates outrank
the hint, by a running majority, since a receiver may go on sending an old ephemeris.
"""

cimport cython
from libc.stdlib cimport llabs

from navstream.gnss._gpstime cimport DAY_MS, UNKNOWN, WEEK_MS, nearest

from navstream.gnss import leapseconds

cdef enum:
    HOUR_MS = 3600000
    STEP_BACK_MS = 60000  # a longer one is a new beginning
    MOSCOW_MS = 3 * HOUR_MS  # GLONASS time minus UTC
    BEIDOU_BEHIND_MS = 14000
    LEAD = 2
    MAX_LEAD = 16
    LEAP_EPOCHS = 3  # in a row; a lost message makes two epochs look like one
    MAX_LEAPS = 64

cdef int64_t ERA_MS = 1024 * <int64_t>WEEK_MS
cdef int64_t LEAP_DAYS_MS[MAX_LEAPS]
cdef int LEAPS = len(leapseconds.DAYS)
for index, day in enumerate(leapseconds.DAYS):
    LEAP_DAYS_MS[index] = day * DAY_MS


cdef inline int _leap_s(int64_t utc_ms) noexcept:
    cdef int count = LEAPS
    while count and utc_ms < LEAP_DAYS_MS[count - 1]:
        count -= 1
    return count


cdef inline int64_t _wrapped(int64_t offset, int64_t period) noexcept:
    return ((offset + period // 2) % period + period) % period - period // 2


@cython.final
cdef class EpochClock:
    def __init__(self):
        self.now_ms = self.first_ms = self.hint_ms = UNKNOWN

    def hint(self, int64_t time_ms):
        """A time within three days of the first epoch. It has no effect once there has been one."""
        if self.now_ms == UNKNOWN and time_ms > 0:
            self.hint_ms, self.dated = time_ms, True

    cpdef void resume(self, int64_t time_ms) noexcept:
        """After a gap: a time within three days of the next epoch."""
        if self.now_ms != UNKNOWN:
            self.now_ms, self.more_follow, self.lead, self.seen_leap_count = time_ms, False, 0, 0

    cdef int64_t gps_epoch(self, int64_t tow_ms, bint beidou, bint more_follow) noexcept:
        # Before the standard had BeiDou, receivers tagged it in GPS time, like the rest of the epoch.
        if beidou and not (self.more_follow and tow_ms == self.now_ms % WEEK_MS):
            tow_ms += BEIDOU_BEHIND_MS
        cdef int64_t time_ms = nearest(tow_ms, _reference_ms(self))
        _learn_weekday(self, time_ms)
        return self.advance(time_ms, False, more_follow)

    cdef int64_t glonass_epoch(self, int weekday, int64_t day_ms, bint more_follow) noexcept:
        """Weekday 7 is unknown. It is not asked while the time of day follows on from the last epoch."""
        cdef int64_t near_ms = _reference_ms(self)
        cdef int64_t utc_ms = near_ms + _wrapped(day_ms - MOSCOW_MS - near_ms, DAY_MS)
        if weekday < 7 and not (self.knows_weekday and llabs(utc_ms - near_ms) < HOUR_MS):
            utc_ms = nearest(weekday * <int64_t>DAY_MS + day_ms - MOSCOW_MS, near_ms)
            _learn_weekday(self, utc_ms)
        return self.advance(self.from_utc(utc_ms), True, more_follow)

    cdef int64_t from_utc(self, int64_t utc_ms) noexcept:
        return utc_ms + 1000 * (_leap_s(utc_ms) + self.leap_excess_s)

    cdef int64_t advance(self, int64_t time_ms, bint glonass, bint more_follow) noexcept:
        """Messages of one epoch show the leap seconds that the receiver uses, which our table may not know yet."""
        cdef int64_t short_ms = self.now_ms - time_ms if glonass else time_ms - self.now_ms
        cdef int leap_s
        if self.more_follow and glonass != self.was_glonass and llabs(short_ms) <= 10000 and short_ms % 1000 == 0:
            leap_s = _leap_s(time_ms) + self.leap_excess_s + short_ms // 1000
            self.seen_leap_count = min(self.seen_leap_count + 1, LEAP_EPOCHS) if leap_s == self.seen_leap_s else 1
            self.seen_leap_s = leap_s
            if self.seen_leap_count == LEAP_EPOCHS and short_ms:
                self.leap_excess_s += short_ms // 1000
                time_ms += short_ms * glonass
        if self.now_ms == UNKNOWN:
            self.first_ms = time_ms
        elif not -STEP_BACK_MS <= time_ms - self.now_ms <= HOUR_MS:
            self.lead, self.gaps = 0, self.gaps + 1
        self.now_ms, self.more_follow, self.was_glonass = time_ms, more_follow, glonass
        return time_ms

    cdef void hear_date(self, int64_t time_ms, bint whole_week, int64_t reach_ms, int voter, int weight) noexcept:
        """A message's own date, which counts if its time of week is within `reach_ms` of the latest epoch's."""
        if self.now_ms == UNKNOWN or time_ms < 0:
            return
        cdef int64_t period_ms = WEEK_MS if self.knows_weekday else DAY_MS
        cdef int64_t off_ms = _wrapped(time_ms - self.now_ms, period_ms), by_ms = time_ms - self.now_ms - off_ms
        if llabs(off_ms) > reach_ms:
            return
        if self.dated and by_ms % ERA_MS == 0:  # a receiver that is a whole era off is a common fault
            self.lead = min(self.lead + weight, MAX_LEAD)
            self.confirmed |= self.lead >= LEAD
            return
        if not whole_week:
            if self.seen_leap_count == LEAP_EPOCHS and 0 < self.seen_leap_s and (
                    self.seen_leap_s < LEAPS or not self.dated):  # no count of leap seconds has lasted an era
                time_ms = LEAP_DAYS_MS[min(self.seen_leap_s, LEAPS) - 1] + ERA_MS // 2
            elif self.dated:
                time_ms = self.now_ms
            else:
                return
            by_ms = time_ms + _wrapped(self.now_ms + by_ms - time_ms, ERA_MS) - self.now_ms
        if by_ms // DAY_MS != self.candidate:
            self.lead, self.candidate, self.voter = max(self.lead, 0), by_ms // DAY_MS, 0
        if voter != self.voter or weight >= LEAD:
            self.lead, self.voter = self.lead - weight, voter
        if self.lead <= -LEAD and min(self.first_ms, self.now_ms) + by_ms > 0:
            self.shift(by_ms)
            self.dated = self.confirmed = True
            self.lead, self.leap_excess_s = LEAD, 0

    cdef void shift(self, int64_t by_ms) noexcept:
        self.now_ms += by_ms
        if not (self.confirmed or self.gaps and self.dated):  # or else the stream has leapt since its beginning
            self.first_ms += by_ms


cdef inline int64_t _reference_ms(EpochClock self) noexcept:
    if self.now_ms != UNKNOWN:
        return max(self.now_ms, <int64_t>WEEK_MS)
    return max(self.hint_ms, <int64_t>WEEK_MS) if self.dated else LEAP_DAYS_MS[LEAPS - 1] + 10 * <int64_t>WEEK_MS


cdef inline void _learn_weekday(EpochClock self, int64_t time_ms) noexcept:
    """Epochs of GLONASS alone may have come first, and have been put on the hint's day."""
    cdef int64_t off_ms = time_ms - self.now_ms
    if not self.knows_weekday and self.now_ms != UNKNOWN and llabs(off_ms) > DAY_MS // 2:
        self.shift(off_ms - _wrapped(off_ms, DAY_MS))
    self.knows_weekday = True
