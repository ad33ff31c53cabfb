# Fields of u-blox UBX messages. Offsets count from the start of the payload.

from libc.stdint cimport int64_t, uint8_t

from navstream.gnss._gpstime cimport DAY_MS, UNKNOWN, WEEK_MS, nearest
from navstream.receivers._framing cimport f8, u2, u4

cdef enum:
    NAV_SOL = 0x0106
    NAV_PVT = 0x0107
    NAV_TIMEGPS = 0x0120
    RXM_RAW = 0x0210
    RXM_SFRB = 0x0211
    RXM_SFRBX = 0x0213
    RXM_RAWX = 0x0215


cdef inline bint is_gps_l1ca(int kind, const uint8_t* p, int length) noexcept nogil:
    """An RXM-SFRBX of system 0 and signal 0, with its ten words from offset 8."""
    return kind == RXM_SFRBX and length >= 48 and p[0] == 0 and p[2] == 0 and p[4] == 10


cdef inline int64_t _joined(int64_t week, int64_t tow_ms) noexcept nogil:
    """At a cold start the week is 0 and the time wrong."""
    if 0 < week < 0x8000 and tow_ms < WEEK_MS:
        return week * WEEK_MS + tow_ms
    return UNKNOWN


cdef inline int64_t _gps_day(int year, int month, int day) noexcept nogil:
    # Years counted from March end with their leap day.
    cdef int64_t y = year - (month <= 2)
    return y * 365 + y // 4 - y // 100 + y // 400 + (153 * ((month + 9) % 12) + 2) // 5 + day - 723126


cdef inline int64_t time_ms(int kind, const uint8_t* p, int length) noexcept nogil:
    """The GPS time in a message that has a full and valid one."""
    if kind == RXM_RAWX and length >= 16 and 0 <= f8(p) < WEEK_MS // 1000:
        return _joined(u2(p + 8), <int64_t>(f8(p) * 1000))
    if kind == RXM_RAW and length >= 8:
        return _joined(u2(p + 4), u4(p))
    if kind == NAV_TIMEGPS and length >= 16 and p[11] & 0x3 == 0x3:
        return _joined(u2(p + 8), u4(p))
    if kind == NAV_SOL and length >= 52 and p[11] & 0xC == 0xC:
        return _joined(u2(p + 8), u4(p))
    if kind == NAV_PVT and length >= 84 and p[11] & 0x3 == 0x3 and u4(p) < WEEK_MS and 1980 < u2(p + 4) < 2600:
        return nearest(u4(p), _gps_day(u2(p + 4), p[6], p[7]) * DAY_MS)  # the UTC date only picks the week
    return UNKNOWN


cdef inline int leap_s(int kind, const uint8_t* p) noexcept nogil:
    """GPS time minus UTC, if the receiver vouches for it in a message that has a valid time."""
    if (kind == RXM_RAWX and p[12] & 1) or (kind == NAV_TIMEGPS and p[11] & 4):
        return p[10]
    if kind == NAV_PVT and p[11] & 4 and u4(p) % 1000 == 0:  # fully resolved, and on a whole second
        return (u4(p) // 1000 + 120 - p[10]) % 60
    return UNKNOWN
