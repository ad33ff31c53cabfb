cimport cython
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t

from navstream.receivers._sink cimport Observation, Sink

cdef enum:
    GPS, GLONASS, GALILEO, SBAS, QZSS, BEIDOU, NAVIC, SYSTEMS  # in the order of the MSM numbers

cdef enum:
    SATELLITES = 65  # places, by the number in a message
    NO_CHANNEL = -128

cdef struct Rollover:
    int32_t cycles  # phase minus range, unrolled
    uint8_t lock


@cython.final
cdef class HeldEpoch:
    cdef int64_t time_ms
    cdef bytearray held  # messages, each after two bytes of length
    cdef int8_t channels[SATELLITES]
    cdef int64_t given_ms[SYSTEMS]  # the latest epoch that the sink got
    cdef uint32_t given[SYSTEMS][SATELLITES]  # its signals, a bit for each
    cdef Rollover rollovers[2][SATELLITES][2]  # by system and band
    cdef Observation spare  # for what the sink must not get
    cdef readonly dict unused

    cdef int add(self, const uint8_t* message, int size, int64_t time_ms, Sink sink) except -1
    cdef int release(self, Sink sink) except -1
    cdef int count(self, str what, int number=*) except -1


cdef inline uint64_t bits(const uint8_t* p, int first, int count) noexcept nogil:
    """Up to 56 of them, the highest first. Nothing past the last is read."""
    cdef uint64_t window = 0
    cdef int i
    for i in range(first >> 3, (first + count + 7) >> 3):
        window = window << 8 | p[i]
    return window >> (-(first + count) & 7) & ((<uint64_t>1 << count) - 1)


cdef inline int64_t signed_field(const uint8_t* p, int first, int count) noexcept nogil:
    return <int64_t>(bits(p, first, count) << 64 - count) >> 64 - count


cdef inline int fineness(int kind) noexcept nogil:
    """4 to 7 for those MSM, 3 for 1004 and 1012, and 0 for any message that is not read as observations."""
    if kind == 1004 or kind == 1012:
        return 3
    return kind % 10 if 1071 <= kind <= 1137 and 4 <= kind % 10 <= 7 else 0


cdef inline int system_of(int kind) noexcept nogil:
    return GPS if kind == 1004 else GLONASS if kind == 1012 else (kind - 1070) // 10
