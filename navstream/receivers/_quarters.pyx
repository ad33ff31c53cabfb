"""Tells a recorder where a stream may be cut: after the first frame of a new quarter hour of receiver time."""

from libc.stdint cimport int64_t, uint8_t, uint32_t

from navstream._parity cimport FORM_A, FORM_C, VALID, how_count, lnav_verdict, restore, short_week, subframe_id
from navstream.gnss._gpstime cimport SUBFRAME_MS, UNKNOWN, from_short_week, nearest, within
from navstream.gnss._signals cimport GPS_L1CA
from navstream.receivers._format cimport Format
from navstream.receivers._rows cimport Rows
from navstream.receivers._scanner cimport Scanner
from navstream.receivers._sink cimport CONVENTION_C, CONVENTION_UNKNOWN, TIME_MARK, WITHOUT_PARITY, RawPage, Sink

from navstream.receivers import _rtcm

cdef enum:
    QUARTER_MS = 900000
    AGREE_MS = 60000
    JUMP_VOTES = 3  # frames in a row that make a jump in time believable


cdef bint _valid(const RawPage* page, uint32_t* sent) noexcept:
    cdef int first = FORM_C if page.packing == CONVENTION_C else FORM_A, reading
    for reading in range(first, 6 if page.packing == CONVENTION_UNKNOWN else first + 1):
        restore(page.words, reading % 3, reading // 3 * 2, sent)
        if lnav_verdict(page.prn, sent) == VALID:
            return True
    return False


cdef class QuarterFinder(Scanner):
    """Follows one run of a receiver's stream.

    `quarter` counts quarter hours since the GPS epoch. It steps forward with the first frame of the next one,
    ignores stragglers from the last one, and follows any other time only when several frames agree.
    """

    cdef readonly int64_t quarter
    cdef readonly int64_t dated_frames  # a count that grows while the stream carries a date
    cdef readonly int64_t latest_ms  # the last time seen in the present quarter
    cdef readonly int64_t pages, valid_pages  # of GPS L1 C/A, for an agent's health
    cdef readonly int64_t other_pages  # of any other signal, or without parity; they are not checked
    cdef readonly str protocol  # the extension for its files, if its format has one
    cdef readonly object rtcm
    cdef int64_t host_ms, piece_start
    cdef int64_t jump_ms, jump_votes
    cdef int64_t week_ms  # a recent full time, to date pages that carry only a time of week
    cdef int64_t claimed_ms  # by the last subframe 1
    cdef bint cut_wanted
    cdef list cuts, dated

    def __init__(self, int64_t week_ms=UNKNOWN):
        Scanner.__init__(self, Sink(), count_blocks=True)
        self.sink.pages, self.week_ms = Rows(sizeof(RawPage)), week_ms
        self.quarter = self.latest_ms = self.jump_ms = self.claimed_ms = UNKNOWN
        self.rtcm = _rtcm.switch_on(self, None)

    def feed(self, data, int64_t host_gps_s, bint cut_wanted):
        """Where to cut `data`: a list of (offset, quarter of what follows or -1).

        With `cut_wanted` there is also a cut after the first frame. The host clock only picks the era of a
        10-bit week, and RTCM's week until the stream gives one.
        """
        self.cuts = []
        self.host_ms = host_gps_s * 1000
        self.rtcm.clock.hint(self.host_ms if self.week_ms == UNKNOWN else self.week_ms)
        self.cut_wanted = cut_wanted
        self.piece_start = self.offset + len(self.held)
        self.push(data)
        return self.cuts

    def resume(self, double silence_s):
        """No time has come for so long. RTCM cannot tell by itself how many weeks that was."""
        if self.protocol == self.rtcm.extension:
            self.rtcm.clock.resume(self.latest_ms + <int64_t>(1000 * silence_s))
            self.quarter = UNKNOWN

    def times(self, data, int64_t host_gps_s):
        """Feeds `data`. For each dated frame, its offset in the stream and `latest_ms` after it."""
        self.dated = []
        self.feed(data, host_gps_s, False)
        return self.dated

    cdef int take(self, Format format, const uint8_t* frame, int length, int64_t start) except -1:
        Scanner.take(self, format, frame, length, start)
        cdef int64_t time_ms = self.sink.time_ms
        cdef const RawPage* page
        cdef uint32_t sent[10]
        cdef Py_ssize_t i
        if not format.aside:
            self.protocol = format.extension or self.protocol
        if time_ms != UNKNOWN:
            self.week_ms = time_ms
        for i in range(self.sink.pages.count):
            page = <RawPage*>self.sink.pages.data + i
            if page.signal == GPS_L1CA and page.packing != WITHOUT_PARITY:
                self.pages += 1
                if _valid(page, sent):
                    self.valid_pages += page.tag_tow_ms == UNKNOWN or within(
                        how_count(sent) * <int64_t>SUBFRAME_MS, page.tag_tow_ms, 2 * SUBFRAME_MS)
                    if time_ms == UNKNOWN and not format.tags_pages:
                        time_ms = self.page_time_ms(sent)
            elif page.signal != TIME_MARK:
                self.other_pages += 1
        self.sink.pages.count = 0
        return self.saw(time_ms, start, start + length)

    cdef int64_t page_time_ms(self, const uint32_t* sent) noexcept:
        cdef int64_t tow_ms = how_count(sent) * <int64_t>SUBFRAME_MS, claimed_ms
        if subframe_id(sent) == 1:
            claimed_ms = from_short_week(
                short_week(sent), tow_ms, self.host_ms if self.week_ms == UNKNOWN else self.week_ms)
            if self.claimed_ms != UNKNOWN and 0 <= claimed_ms - self.claimed_ms <= QUARTER_MS:
                self.week_ms = claimed_ms
            self.claimed_ms = claimed_ms
        return nearest(tow_ms, self.week_ms) if within(tow_ms, self.week_ms, QUARTER_MS) else <int64_t>UNKNOWN

    cdef int saw(self, int64_t time_ms, int64_t start, int64_t end) except -1:
        cdef int64_t quarter = time_ms // QUARTER_MS
        if time_ms >= 0:
            self.dated_frames += 1
            if self.quarter != UNKNOWN and -1 <= quarter - self.quarter <= 1:
                self.jump_votes = 0
                self.cut_wanted |= quarter > self.quarter
                self.quarter = max(self.quarter, quarter)
            else:
                self.jump_votes = self.jump_votes + 1 if -AGREE_MS <= time_ms - self.jump_ms <= AGREE_MS else 1
                self.jump_ms = time_ms
                if self.jump_votes >= JUMP_VOTES or self.quarter == UNKNOWN:
                    self.cut_wanted = True
                    self.quarter = quarter
            if quarter == self.quarter:
                self.latest_ms = time_ms
            if self.dated is not None:
                self.dated.append((start, self.latest_ms))
        # A frame that a false sync held back may lie in bytes already written; then the next one serves.
        if self.cut_wanted and end >= self.piece_start:
            self.cuts.append((end - self.piece_start, self.quarter))
            self.cut_wanted = False
        return 0
