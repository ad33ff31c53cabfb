# Fields of Septentrio Binary Format blocks. Offsets count from the sync bytes.

from libc.stdint cimport int64_t, uint8_t

from navstream.gnss._gpstime cimport UNKNOWN, WEEK_MS
from navstream.receivers._framing cimport u2, u4

cdef enum:
    PVT_CARTESIAN = 4006
    PVT_GEODETIC = 4007
    GPS_RAW_CA = 4017
    POLARX2_GPS_RAW = 5895
    POLARX2_PVT_CARTESIAN = 5903
    POLARX2_PVT_GEODETIC = 5904


cdef inline int number(const uint8_t* block) noexcept nogil:
    return u2(block + 4) & 0x1FFF  # the rest is the revision, which only appends fields


cdef inline int64_t tow_ms(const uint8_t* block) noexcept nogil:
    return <int64_t>u4(block + 8) if u4(block + 8) < WEEK_MS else <int64_t>UNKNOWN


cdef inline int64_t time_ms(const uint8_t* block) noexcept nogil:
    """After power-up the week can be unknown (all ones, or zero) while the time of week is good."""
    cdef int64_t week = u2(block + 12)
    if tow_ms(block) == UNKNOWN or week == 0 or week == 0xFFFF:
        return UNKNOWN
    return week * WEEK_MS + tow_ms(block)
