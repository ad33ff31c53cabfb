cimport cython
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint32_t

from navstream.gnss._gpstime cimport UNKNOWN
from navstream.gnss._signals cimport MAX_WORDS, Shape
from navstream.receivers._rows cimport Rows

cdef enum Packing:
    AS_SENT  # 30 bits to an integer, as in the signal table
    CONVENTION_C
    CONVENTION_UNKNOWN  # the PolaRx2's integers, untouched
    WITHOUT_PARITY  # LNAV source words; of other signals, as sent but with zeros for the check bits
    REGENERATED  # as sent, but with parity that was computed from the data

cdef enum:
    TIME_MARK = 255  # in place of a signal: the row only tells the time
    NO_SLOT = -2  # in place of a tag: the page must not be placed
    LOST_LOCK = 1  # an observation's flags
    HALF_CYCLE = 2  # the phase may be half a cycle off, as in RINEX
    SHIFTED = 4  # the receiver has added half a cycle
    LIGHT_M_S = 299792458

cdef struct RawPage:
    int64_t receiver_ms  # the page's own tag, else the receiver's last word on the time, else UNKNOWN
    int32_t tag_tow_ms  # the page's own tag, or UNKNOWN
    uint8_t prn, signal, packing
    int8_t leap_s  # GPS time minus UTC, as the receiver last gave it; else UNKNOWN
    uint32_t words[MAX_WORDS]

cdef struct Strength:  # navstream.decoding.batch has the NumPy twins of this and the next
    int64_t time_ms
    int32_t station
    uint8_t prn, signal
    uint8_t quarter_dbhz  # C/N0 times 4, at least 1
    uint8_t spare

cdef struct Fix:
    int64_t time_ms
    int32_t station
    int32_t xyz_m[3]

cdef packed struct Observation:  # measurements.py has its NumPy twin
    int64_t time_ns
    double range_m, phase, doppler_hz
    float strength_dbhz, lock_s
    uint32_t code
    uint8_t prn, flags
    int8_t channel  # GLONASS's frequency number

cdef struct Code:  # what one of a maker's signal numbers means
    uint32_t name  # three letters such as G1C, the first highest: the system, and RINEX 3's band and attribute; or 0
    int signal  # whose pages it carries, or UNKNOWN
    double carrier_hz

cdef int fill_codes(Code* codes, int size, str names) except -1


@cython.final
cdef class Sink:
    cdef public Rows pages, strengths, fixes, observations  # None where they are not wanted
    cdef public dict frames  # by format and kind, a list for each that is wanted whole; or None
    cdef readonly dict unknown_signals  # measurements that have no RINEX code: their count by signal number
    cdef public int step_s  # if not 0, observations are wanted only within 50 ms of its multiples
    cdef readonly list fix_days
    cdef readonly set unread  # kinds of measurement that were seen and cannot be used
    cdef readonly dict unused  # page blocks that gave no page: their count by reason and kind
    cdef readonly (bint, double, double, double) fix  # the latest with a height, as `add_fix` got it; or zeros
    cdef str receiver  # its name and firmware
    cdef int64_t time_ms, earlier_ms  # of the present frame, and of the last one before it that had a time
    cdef int64_t frame_count  # of all formats, with the present one
    cdef int64_t epochs, rtcm_frames  # wanted or not
    cdef double counted_tow_s
    cdef bint sampling, observing  # whether the present epoch's C/N0 and observations are wanted
    cdef int64_t slot_ms, epoch_ns, fix_day
    cdef int station, max_days, systems
    cdef bint all_strengths
    cdef const Shape* shapes
    cdef RawPage unwanted_page
    cdef Observation unwanted

    cdef int begin_epoch(self, int64_t week, double tow_s) except -1
    cdef int add_strength(self, int signal, int prn, int quarter_dbhz) except -1
    cdef Observation* add_observation(self, const Code* code, int prn) except NULL
    cdef int add_fix(self, bint geodetic, double a, double b, double c, bint has_height) except -1
    cdef int skip_page(self, str reason, str kind, int number=*) except -1
    cdef int skip_measurement(self, str signal) except -1
    cdef int enter_day(self, int64_t time_ms) except -1

    cdef inline int as_sent_by(self, int signal, int prn) noexcept:
        return self.shapes[signal].geostationary if signal != TIME_MARK and (prn <= 5 or prn >= 59) else signal

    cdef inline RawPage* add_page(self, int signal, int prn, int64_t tag_tow_ms, Packing packing) except NULL:
        """The caller fills in the words. The tag is the time of week at the page's end."""
        cdef RawPage* page = &self.unwanted_page if self.pages is None else <RawPage*>self.pages.add()
        page.receiver_ms = self.earlier_ms if self.time_ms == UNKNOWN else self.time_ms
        page.tag_tow_ms, page.leap_s = tag_tow_ms, UNKNOWN
        page.signal, page.prn, page.packing = self.as_sent_by(signal, prn), prn, packing
        return page
