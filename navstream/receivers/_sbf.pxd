# Fields of Septentrio Binary Format blocks. Offsets count from the sync bytes.

from libc.stdint cimport int64_t, uint8_t

from navstream.gnss._gpstime cimport UNKNOWN, WEEK_MS
from navstream.receivers._framing cimport u2, u4

cdef enum:
    PVT_CARTESIAN = 4006
    PVT_GEODETIC = 4007
    GPS_RAW_CA = 4017
    MEAS_EPOCH = 4027
    POLARX2_MEAS_EPOCH = 5889
    POLARX2_GPS_RAW = 5895
    RECEIVER_SETUP = 5902
    POLARX2_PVT_CARTESIAN = 5903
    POLARX2_PVT_GEODETIC = 5904
    POLARX2_GEN_MEAS_EPOCH = 5944


cdef inline int number(const uint8_t* block) noexcept nogil:
    return u2(block + 4) & 0x1FFF  # the rest is the revision, which only appends fields


cdef inline bint is_current(int number) noexcept nogil:
    """Whether a block is stamped with the present. Decoded ephemerides and almanacs can be hours older."""
    return (
        number in (4017, 4018, 4019, 4020, 4021, 4022, 4023, 4024, 4026, 4047, 4066, 4067, 4068, 4069, 4093)  # pages
        or number in (4218, 4219, 4221, 4227, 4242, 5895, 5898, 5947)  # more pages
        or number in (4000, 4027, 4109, 5889, 5890, 5944)  # measurements
        or number in (4006, 4007, 5903, 5904, 5914, 5921, 5922)  # fixes, time, ends of epochs
        or number in (4013, 4014, 5912, 5913)  # status
    )


cdef inline int64_t tow_ms(const uint8_t* block) noexcept nogil:
    return <int64_t>u4(block + 8) if u4(block + 8) < WEEK_MS else <int64_t>UNKNOWN


cdef inline int64_t time_ms(const uint8_t* block) noexcept nogil:
    """The receiver's present time. After power-up the week can be unknown: all ones, or zero."""
    cdef int64_t week = u2(block + 12)
    if tow_ms(block) == UNKNOWN or week == 0 or week == 0xFFFF or not is_current(number(block)):
        return UNKNOWN
    return week * WEEK_MS + tow_ms(block)
