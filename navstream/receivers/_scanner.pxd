from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

from navstream.receivers._framing cimport Framer
from navstream.receivers._rows cimport Rows

cdef struct RawPage:
    int64_t receiver_ms  # the page's own tag, else the receiver's last word on the time, else UNKNOWN
    int32_t tag_tow_ms  # the page's own tag, or UNKNOWN
    uint8_t prn
    uint8_t form_known  # false for the PolaRx2; the others all use convention C in bits 0-29
    uint32_t words[10]

cdef struct Fix:  # navstream.voting.batch.FIX is its NumPy twin
    int64_t time_ms
    int32_t station
    int32_t xyz_m[3]


cdef class Scanner(Framer):
    cdef Rows pages, fixes
    cdef readonly list fix_days
    cdef bytes setup  # the receiver's name and firmware, 20 bytes each
    cdef int station, max_days
    cdef int64_t fix_day
    cdef int64_t receiver_ms
    cdef int64_t* tally  # frames by kind, or NULL

    cdef int add_page(self, int prn, const uint8_t* words, int64_t tag_tow_ms, bint form_known) except -1
    cdef int add_fix(self, int64_t time_ms, double a, double b, double c, bint geodetic) except -1
