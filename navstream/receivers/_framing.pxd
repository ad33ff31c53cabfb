from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy

cdef struct Sums:  # running checksums of the stream up to one offset
    uint16_t crc
    uint8_t a, b


cdef class Framer:
    cdef readonly int64_t skipped_bytes
    cdef readonly int64_t offset  # of the first byte not yet judged
    cdef int64_t frame_end  # during a callback: the offset just after the frame
    cdef bytearray held
    cdef Py_ssize_t wanted
    cdef Sums* sums
    cdef int64_t sums_end, doubt_end

    cdef int on_sbf(self, const uint8_t* block, int length) except -1
    cdef int on_ubx(self, int kind, const uint8_t* payload, int length) except -1
    cdef int push(self, const uint8_t[::1] data) except -1
    cdef int drain(self, bint final) except -1
    cdef Py_ssize_t scan(self, const uint8_t* data, Py_ssize_t size, bint final) except -1
    cdef int verify_in_doubt(self, const uint8_t* frame, int length, int64_t start) except -1


# Both protocols are little-endian and leave fields unaligned.
cdef inline uint32_t u2(const uint8_t* p) noexcept nogil:
    return p[0] | <uint32_t>p[1] << 8


cdef inline uint32_t u4(const uint8_t* p) noexcept nogil:
    return p[0] | <uint32_t>p[1] << 8 | <uint32_t>p[2] << 16 | <uint32_t>p[3] << 24


cdef inline double f8(const uint8_t* p) noexcept nogil:
    cdef unsigned long long bits = u4(p) | <unsigned long long>u4(p + 4) << 32
    cdef double value
    memcpy(&value, &bits, 8)
    return value
