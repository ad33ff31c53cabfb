from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

from navstream.gnss._signals cimport MAX_WORDS, Shape

cdef struct Page:  # navstream.decoding.batch.page_dtype is its NumPy twin; a table holds only the words that it needs
    int64_t start_ms  # UNKNOWN where not even the day is known
    int32_t station
    uint8_t prn, signal, verdict
    uint8_t placed  # whether start_ms is the page's slot; else only its day counts
    uint32_t words[MAX_WORDS]

cdef enum:
    PAGE_HEAD = 16

cdef void add_check_bits(int signal, uint32_t* words) noexcept nogil
cdef uint8_t judge(int signal, int prn, uint32_t* words) noexcept nogil
cdef int64_t own_start_ms(const Shape* shape, const uint32_t* words) noexcept nogil
cdef int own_week(const Shape* shape, const uint32_t* words) noexcept nogil
cdef bint may_start_at(const Shape* shape, const uint32_t* words, int64_t tow_ms, int leap_s) noexcept nogil
