from libc.stdint cimport uint8_t, uint32_t

cdef enum Form:
    FORM_A = 0  # as transmitted
    FORM_B = 1  # data bits upright, parity as transmitted
    FORM_C = 2  # all 30 bits inverted after a word that ends in 1

# Why a page casts no ballot. The order is that of navstream.gnss.signals.CHECKS.
cdef enum Verdict:
    VALID = 0
    BAD_PRN = 1
    BAD_PARITY = 2
    BAD_PREAMBLE = 3
    BAD_ZERO_BITS = 4
    BAD_SUBFRAME_ID = 5
    BAD_TIME = 6
    NO_WEEK = 7
    NO_PARITY = 8
    VERDICTS = 9

cdef void restore(const uint32_t* stored, int form, int shift, uint32_t* sent) noexcept nogil
cdef void add_parity(uint32_t* words) noexcept nogil
cdef bint parity_holds(const uint32_t* sent) noexcept nogil
cdef uint8_t lnav_verdict(int prn, const uint32_t* sent) noexcept nogil


cdef inline uint32_t source_bits(const uint32_t* sent, int word) noexcept nogil:
    """d1..d24 of a word after the first."""
    return ((sent[word] >> 6) ^ (0u - (sent[word - 1] & 1))) & 0xFFFFFF


cdef inline int how_count(const uint32_t* sent) noexcept nogil:
    return source_bits(sent, 1) >> 7


cdef inline int subframe_id(const uint32_t* sent) noexcept nogil:
    return (source_bits(sent, 1) >> 2) & 7


cdef inline int short_week(const uint32_t* sent) noexcept nogil:
    """The week modulo 1024; only subframe 1 has it."""
    return source_bits(sent, 2) >> 14
