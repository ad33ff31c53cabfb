from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from navstream.receivers._sink cimport Sink

cdef enum:
    RING = 1 << 16  # more offsets than the longest frame has


cdef class Checksum:
    cdef uint32_t of(self, const uint8_t* p, int length) noexcept
    cdef uint32_t step(self, uint32_t total, uint8_t byte) noexcept
    cdef uint32_t between(self, uint32_t first, uint32_t last, int length) noexcept


cdef class Crc(Checksum):
    cdef uint32_t zeros[16][4][256]  # [k][j][v]: a register with v in its byte j, after 2^k zero bytes


cdef class Format:
    cdef readonly str name, extension
    cdef readonly bint gives_pages
    cdef bint tags_pages
    cdef bint aside  # its frames are only counted for now, and do not name a file
    cdef uint32_t sync, sync_mask  # of a frame's first four bytes
    cdef int head, sum_from, sum_tail
    cdef Checksum checksum

    cdef int length(self, const uint8_t* frame) noexcept
    cdef uint32_t stored_sum(self, const uint8_t* frame, int length) noexcept
    cdef int kind(self, const uint8_t* frame) noexcept
    cdef int64_t time_ms(self, const uint8_t* frame, int length) noexcept
    cdef int decode(self, const uint8_t* frame, int length, Sink sink) except -1
    cdef int finish(self, Sink sink) except -1

    # The scanner's notes on this format.
    cdef void* next_format  # with the same first byte, or NULL
    cdef int64_t* tally  # frames by kind
    cdef uint32_t* sums  # running, by offset modulo RING
    cdef int64_t sums_end, checked_end


# Little-endian fields at any alignment.
cdef inline uint32_t u2(const uint8_t* p) noexcept nogil:
    return p[0] | <uint32_t>p[1] << 8


cdef inline uint32_t u4(const uint8_t* p) noexcept nogil:
    return p[0] | <uint32_t>p[1] << 8 | <uint32_t>p[2] << 16 | <uint32_t>p[3] << 24


cdef inline float f4(const uint8_t* p) noexcept nogil:
    cdef uint32_t bits = u4(p)
    cdef float value
    memcpy(&value, &bits, 4)
    return value


cdef inline double f8(const uint8_t* p) noexcept nogil:
    cdef uint64_t bits = u4(p) | <uint64_t>u4(p + 4) << 32
    cdef double value
    memcpy(&value, &bits, 8)
    return value


cdef inline int signed_bits(uint32_t value, int bits) noexcept nogil:
    return <int>(value << (32 - bits)) >> (32 - bits)


cdef inline void copy_words(uint32_t* words, const uint8_t* integers) noexcept nogil:
    cdef int i
    for i in range(10):
        words[i] = u4(integers + 4 * i)


cdef inline void copy_bits(uint32_t* words, const uint8_t* integers, int first, int count) noexcept nogil:
    """From a string of bits whose first is bit 31 of the first integer. Nothing past its end is read."""
    cdef uint64_t window
    cdef int size
    while count > 0:
        size = min(count, 30)
        window = <uint64_t>u4(integers + 4 * (first >> 5)) << 32
        if (first & 31) + size > 32:
            window |= u4(integers + 4 * (first >> 5) + 4)
        words[0] = window << (first & 31) >> (64 - size) << (30 - size)
        words, first, count = words + 1, first + 30, count - 30
