"""The check of each signal's pages, and what a page says of its own satellite and time.

A page is a string of bits, 30 to an integer; bits count from 0, the first sent. tests/support/twin.py has plain twins.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from navstream._parity cimport (
    BAD_PARITY, BAD_PREAMBLE, BAD_PRN, BAD_SUBFRAME_ID, BAD_ZERO_BITS, VALID, add_parity, how_count, lnav_verdict,
    short_week, subframe_id)
from navstream.gnss._gpstime cimport UNKNOWN, WEEK_MS
from navstream.gnss._signals cimport (
    B1C_1, B2A, B2B, CNAV, D1, D2, FNAV, INAV, L1C_3, LNAV, NAVIC, SBAS_L1, SHAPES, STRING, Message)

from navstream.gnss import gpstime

cdef extern from *:
    int __builtin_parity(unsigned int) nogil

cdef int BEIDOU_BEHIND_S = gpstime.BEIDOU_BEHIND_S, BEIDOU_FIRST_WEEK = 1356

cdef uint32_t CRC[3][1024]  # CRC-24Q of each third of a word
cdef uint8_t BCH[2048]  # the parity of BCH(15,11), by data
cdef uint32_t HAMMING[8][3]  # the bits of a GLONASS string that each of its eight sums covers
cdef uint32_t INAV_SECONDS[2][64]  # by E5b or E1, and word type: the seconds of 30 at which the word may start


cdef uint32_t _remainder(uint64_t value, uint64_t polynomial, int degree) noexcept:
    cdef int bit
    for bit in range(63, degree - 1, -1):
        if value >> bit & 1:
            value ^= polynomial << (bit - degree)
    return value


cdef int _fill_tables() except -1:
    cdef int i, j
    for i in range(3 * 1024):
        CRC[i >> 10][i & 1023] = _remainder(<uint64_t>(i & 1023) << (24 + 10 * (i >> 10)), 0x1864CFB, 24)
    for i in range(2048):
        BCH[i] = _remainder(i << 4, 0b10011, 4)
    # From the string's end: seven check bits, the overall parity, then data at the numbers that are no power of two.
    for j, number in enumerate([1, 2, 4, 8, 16, 32, 64, 0] + [n for n in range(3, 85) if n & (n - 1)]):
        for i in range(8):
            if (number | 128) >> i & 1:
                HAMMING[i][(84 - j) // 30] |= 1 << (29 - (84 - j) % 30)
    # The nominal order of I/NAV words (Galileo OS SIS ICD). Any other word may come at any time.
    for i, order in enumerate(({1: 0, 3: 2, 7: 6, 9: 6, 8: 8, 10: 8, 2: 20, 4: 22},
                               {2: 1, 4: 3, 7: 7, 9: 7, 8: 9, 10: 9, 17: 11, 18: 11, 19: 13, 20: 13, 1: 21, 3: 23})):
        for j in range(64):
            INAV_SECONDS[i][j] = 1 << order[j] if j in order else 0x3FFFFFFF
    INAV_SECONDS[1][16] = 1 << 15 | 1 << 29
    return 0


_fill_tables()


cdef inline uint32_t _bits(const uint32_t* words, int first, int count) noexcept nogil:
    cdef int end = first % 30 + count
    cdef uint64_t window = <uint64_t>words[first // 30] << 30 | (words[first // 30 + 1] if end > 30 else 0)
    return window >> (60 - end) & ((1u << count) - 1)


cdef inline uint32_t _crc(uint32_t x) noexcept nogil:
    return CRC[2][x >> 20] ^ CRC[1][x >> 10 & 1023] ^ CRC[0][x & 1023]


cdef bint _crc_holds(const Shape* shape, const uint32_t* words) noexcept nogil:
    """Zeros before and after a code word leave it one, so only the gap inside an I/NAV page needs care."""
    cdef uint32_t crc = 0
    cdef int i
    for i in range(shape.words):
        crc = _crc(words[i] >> 6 ^ crc if shape.message == INAV and i == 3 else words[i] ^ crc << 6)
    return crc == 0


cdef bint _is_sequence(const uint32_t* words, int first, int length, int order, uint32_t taps) noexcept nogil:
    """A code word of B1C's subframe 1 is the output of a shift register that starts with the data."""
    cdef int i
    for i in range(first, first + length - order):
        if __builtin_parity(_bits(words, i, order + 1) & (taps << 1 | 1)):
            return False
    return True


cdef bint _code_holds(const Shape* shape, const uint32_t* words) noexcept nogil:
    cdef int i
    if shape.message == STRING:
        for i in range(8):
            if __builtin_parity(words[0] & HAMMING[i][0] ^ words[1] & HAMMING[i][1] ^ words[2] & HAMMING[i][2]):
                return False
        return True
    if shape.message == D1 or shape.message == D2:
        for i in range(1, 10):
            if BCH[words[i] >> 19] << 4 | BCH[words[i] >> 8 & 0x7FF] != <int>(words[i] & 0xFF):
                return False
        return BCH[words[0] >> 4 & 0x7FF] == words[0] & 0xF
    if shape.message == B1C_1:
        return _is_sequence(words, 0, 21, 6, 0b111010) and _is_sequence(words, 21, 51, 8, 0b11111001)
    return _crc_holds(shape, words)


cdef void add_check_bits(int signal, uint32_t* words) noexcept nogil:
    """For a page that came without: LNAV as source words, and D1, D2, F/NAV or SBAS L1 with zeros in their place."""
    cdef Message message = SHAPES[signal].message
    cdef int covered = 214 if message == FNAV else 226, i
    cdef uint32_t crc = 0
    if message == LNAV:
        add_parity(words)
    elif message == D1 or message == D2:
        words[0] |= BCH[words[0] >> 4 & 0x7FF]
        for i in range(1, 10):
            words[i] |= BCH[words[i] >> 19 & 0x7FF] << 4 | BCH[words[i] >> 8 & 0x7FF]
    elif message == FNAV or message == SBAS_L1:
        crc = _crc(_bits(words, 0, covered % 30))
        for i in range(covered // 30):
            crc = _crc(_bits(words, covered % 30 + 30 * i, 30) ^ crc << 6)
        for i in range(24):
            words[(covered + i) // 30] |= (crc >> (23 - i) & 1) << (29 - (covered + i) % 30)


cdef inline int _sbas_second(const uint32_t* words) noexcept nogil:
    """The preamble's three parts take turns, the first at whole multiples of 3 s."""
    cdef uint32_t part = words[0] >> 22
    return 0 if part == 0x53 else 1 if part == 0x9A else 2 if part == 0xC6 else UNKNOWN


cdef inline int _inav_type(const uint32_t* words) noexcept nogil:
    return _bits(words, 2, 6) if _bits(words, 1, 1) == 0 else 63  # an alert page has no word type


cdef int _own_prn(const Shape* shape, const uint32_t* words, int otherwise) noexcept nogil:
    cdef Message message = shape.message
    if message == CNAV:
        return _bits(words, 8, 6)  # QZSS leaves off the top bits, 192
    if message == L1C_3:
        return _bits(words, 0, 8) - (192 if shape.system == c'J' else 0)
    if message == B1C_1 or message == B2A:
        return _bits(words, 0, 6)
    if message == STRING and _bits(words, 1, 4) == 4:
        return _bits(words, 70, 5)
    if message == INAV and _inav_type(words) == 4:
        return _bits(words, 18, 6)
    if message == FNAV and _bits(words, 0, 6) == 1:
        return _bits(words, 6, 6)
    return otherwise


cdef uint8_t judge(int signal, int prn, uint32_t* words) noexcept nogil:
    """Zeroes all bits of MAX_WORDS that no check protects. Gives the first check that the page fails, or VALID."""
    cdef const Shape* shape = &SHAPES[signal]
    cdef Message message = shape.message
    cdef bint beidou = message == D1 or message == D2
    cdef uint32_t protected[MAX_WORDS]  # a copy cannot overlap the page, so the loop becomes vector code
    memcpy(protected, shape.protected, sizeof(protected))
    cdef uint32_t ones = 0
    cdef uint8_t verdict
    cdef int i
    for i in range(MAX_WORDS):
        words[i] &= protected[i]
        ones |= words[i]
    if message == LNAV:
        verdict = lnav_verdict(1, words)
        if verdict != VALID:
            return verdict
    elif not _code_holds(shape, words):
        return BAD_PARITY
    elif not ones:  # which every linear code accepts
        return BAD_ZERO_BITS
    if ((message == CNAV and words[0] >> 22 != 0x8B) or (beidou and words[0] >> 19 != 0x712)
            or (message == SBAS_L1 and _sbas_second(words) == UNKNOWN)
            or (message == INAV and (words[0] >> 29 or not words[4] >> 29))):
        return BAD_PREAMBLE
    if (beidou and not 1 <= _bits(words, 15, 3) <= 5) or (message == STRING and not 1 <= _bits(words, 0, 5) <= 15):
        return BAD_SUBFRAME_ID
    return VALID if 1 <= prn <= shape.satellites and _own_prn(shape, words, prn) == prn else BAD_PRN


cdef int64_t own_start_ms(const Shape* shape, const uint32_t* words) noexcept nogil:
    """The GPS time of week at which a valid page says that it began, or UNKNOWN."""
    cdef Message message = shape.message
    cdef int64_t second = UNKNOWN
    cdef int kind, later_ms = 0
    if message == LNAV:
        second, later_ms = 6 * how_count(words), -shape.period_ms
    elif message == CNAV:
        second, later_ms = 6 * _bits(words, 20, 17), -shape.period_ms
    elif message == NAVIC:
        second, later_ms = 12 * _bits(words, 8, 17), -shape.period_ms
    elif message == INAV:
        kind = _inav_type(words)
        if kind == 0 and _bits(words, 8, 2) == 2:
            second = _bits(words, 110, 4) << 16 | _bits(words, 122, 16)
        elif kind == 5:
            second = _bits(words, 87, 20)
        elif kind == 6:
            second = _bits(words, 107, 7) << 13 | _bits(words, 122, 13)
    elif message == FNAV:
        kind = _bits(words, 0, 6)
        if 1 <= kind <= 4:
            second = _bits(words, 167 if kind == 1 else 194 if kind == 2 else 186 if kind == 3 else 189, 20)
    elif message == D1 or message == D2:
        second = (_bits(words, 18, 8) << 12 | _bits(words, 30, 12)) + BEIDOU_BEHIND_S
        later_ms = 600 * (_bits(words, 15, 3) - 1) if message == D2 else 0
    elif message == B2A:
        second = 3 * _bits(words, 12, 18) + BEIDOU_BEHIND_S
    elif message == B2B and _bits(words, 12, 6) in (10, 30, 40):
        second = _bits(words, 18, 20) + BEIDOU_BEHIND_S
    return <int64_t>UNKNOWN if second == UNKNOWN else (1000 * second + later_ms + WEEK_MS) % WEEK_MS


cdef int own_week(const Shape* shape, const uint32_t* words) noexcept nogil:
    """The GPS week, modulo 1024, in which a valid page says that it began, or UNKNOWN. Galileo's began at 1024."""
    cdef int kind
    if shape.message == LNAV and subframe_id(words) == 1:
        return short_week(words)
    if shape.message == INAV:
        kind = _inav_type(words)
        if kind == 5 or (kind == 0 and _bits(words, 8, 2) == 2):
            return _bits(words, 75 if kind == 5 else 98, 12) & 1023
    elif shape.message == FNAV:
        kind = _bits(words, 0, 6)
        if 1 <= kind <= 3:
            return _bits(words, 155 if kind == 1 else 182 if kind == 2 else 174, 12) & 1023
    elif shape.message == D1 and _bits(words, 15, 3) == 1:
        return (_bits(words, 60, 13) + BEIDOU_FIRST_WEEK) & 1023
    return UNKNOWN


cdef bint may_start_at(const Shape* shape, const uint32_t* words, int64_t tow_ms, int leap_s) noexcept nogil:
    """Whether a valid page's place in its message's cycle allows this start, which must lie on the signal's grid."""
    cdef int64_t second = tow_ms // 1000 + WEEK_MS // 1000  # every cycle divides a week
    cdef Message message = shape.message
    if message == STRING:
        return leap_s != UNKNOWN and (second - leap_s) % 30 == 2 * (_bits(words, 1, 4) - 1)
    if message == SBAS_L1:
        return second % 3 == _sbas_second(words)
    if message == INAV:
        return INAV_SECONDS[second & 1][_inav_type(words)] >> (second % 30) & 1
    if message == FNAV and 1 <= _bits(words, 0, 6) <= 6:
        return second % 50 == 10 * (min(<int>_bits(words, 0, 6), 5) - 1)
    if message == B1C_1:
        return (second - BEIDOU_BEHIND_S) % 3600 == 18 * _bits(words, 21, 8)
    return True
