"""The binary logs of NovAtel's OEM4 to OEM7 receivers. Offsets count from the start of the body.

The header's time is the start of a page, where other makers give its end. Most logs of pages lack the check bits.
"""

from libc.math cimport M_PI, NAN, floor
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

from navstream.gnss._gpstime cimport DAY_MS, SUBFRAME_MS, UNKNOWN, WEEK_MS, nearest, week_offset
from navstream.gnss._signals cimport GPS_L1CA, SHAPES
from navstream.receivers._format cimport Crc, Format, f4, f8, signed_bits, u2, u4
from navstream.receivers._sink cimport (
    AS_SENT, HALF_CYCLE, LIGHT_M_S, SHIFTED, WITHOUT_PARITY, Code, Observation, Packing, RawPage, Sink, fill_codes)

from navstream.gnss.signals import BY_NAME

cdef enum:
    RAWGPSSUBFRAME = 25
    RAWEPHEM = 41
    BESTPOS = 42
    RANGE = 43
    TIME = 101
    RANGECMP = 140
    BESTXYZ = 241
    RAWWAASFRAME = 287
    RAWGPSWORD = 407
    RAWSBASFRAME = 973
    RAWCNAVFRAME = 1066
    RANGECMP2 = 1273
    QZSSRAWSUBFRAME = 1330
    QZSSRAWEPHEM = 1331
    GALFNAVRAWPAGE = 1413
    QZSSCNAVRAWMESSAGE = 1530
    BDSRAWNAVSUBFRAME = 1695
    RANGECMP4 = 2050

cdef enum:
    HEADER = 28
    RECORDS_MAX = 600
    BODY_MAX = 1 << 15
    COARSE = 100  # the lowest status of a time that comes from the satellites
    WORD_MS = 600
    TRAVEL_MS = 250  # the most by which a word's tag may lie after its start
    QUARTER_MS = 900000
    ALL_WORDS = 0x3FF

cdef struct Assembly:  # one satellite's subframe, from RAWGPSWORD
    int64_t end_ms
    uint32_t have  # a bit for each word
    uint32_t words[10]

cdef double ROLL_CYCLES = 8388608.0  # RANGECMP's phase wraps here
cdef Code CODES[8][32]  # by system and signal

for index, names in enumerate([
    "0:G1C 5:G2P 9:G2W 14:G5Q 16:G1L 17:G2S", "0:R1C 1:R2C 5:R2P 6:R3Q", "0:S1C 6:S5I",
    "2:E1C 6:E6B 7:E6C 12:E5Q 17:E7Q 20:E8Q", "0:C2I 1:C7I 2:C6I 4:C2I 5:C7I 6:C6I 7:C1P 9:C5P 11:C7D",
    "0:J1C 14:J5Q 16:J1L 17:J2S 27:J6L", "0:I5A", "",
]):
    fill_codes(CODES[index], 32, names)

cdef int QZS_L1CA, SBAS_L1, GAL_E5A
cdef int CNAV[2][2]  # by GPS or QZSS, and L5 or L2C
cdef int BEIDOU[3]  # by the high half of the source
QZS_L1CA, SBAS_L1, GAL_E5A = [BY_NAME[name].number for name in ("QZS-L1CA", "SBAS-L1", "GAL-E5A")]
CNAV[0][:], CNAV[1][:] = [[BY_NAME[f"{system}-{band}"].number for band in ("L5", "L2C")] for system in ("GPS", "QZS")]
BEIDOU[:] = [BY_NAME[f"BDS-B{band}I"].number for band in "123"]

_PAGE_LOGS = {  # the name, and the bytes up to the end of the page
    RAWGPSSUBFRAME: ("RAWGPSSUBFRAME", 42), RAWEPHEM: ("RAWEPHEM", 102), RAWGPSWORD: ("RAWGPSWORD", 8),
    RAWCNAVFRAME: ("RAWCNAVFRAME", 50), QZSSRAWSUBFRAME: ("QZSSRAWSUBFRAME", 38), QZSSRAWEPHEM: ("QZSSRAWEPHEM", 102),
    QZSSCNAVRAWMESSAGE: ("QZSSCNAVRAWMESSAGE", 50), GALFNAVRAWPAGE: ("GALFNAVRAWPAGE", 35),
    BDSRAWNAVSUBFRAME: ("BDSRAWNAVSUBFRAME", 44), RAWWAASFRAME: ("RAWWAASFRAME", 41), RAWSBASFRAME: ("RAWSBASFRAME", 41),
}
_LEFT_LOGS = {  # docs/receivers.md says why
    721: ("no_time", "GLORAWFRAME"), 722: ("no_time", "GLORAWSTRING"), 792: ("no_time", "GLORAWEPHEM"),
    1414: ("incomplete", "GALINAVRAWWORD"), 2105: ("not_supported", "NAVICRAWSUBFRAME"),
    2185: ("not_supported", "RAWSBASFRAME2"), 2239: ("no_time", "GALCNAVRAWPAGE"),
    2373: ("not_supported", "BDSBCNAV1RAWMESSAGE"), 2374: ("not_supported", "BDSBCNAV2RAWMESSAGE"),
    2411: ("not_supported", "BDSBCNAV3RAWMESSAGE"),
}
_OPEN_SUBFRAMES = "incomplete", "NovAtel RAWGPSWORD"

CHECKSUM = Crc(0xEDB88320, 32, reflected=True)


cdef inline int64_t _tag_ms(const uint8_t* log) noexcept:
    if log[13] < COARSE or not 0 < u2(log + 14) < 0x8000 or u4(log + 16) >= WEEK_MS:
        return UNKNOWN
    return u2(log + 14) * <int64_t>WEEK_MS + u4(log + 16)


cdef class Novatel(Format):
    cdef Assembly assemblies[33]  # by PRN

    def __init__(self):
        Format.__init__(self, "NovAtel", b"\xaa\x44\x12\x1c", head=10, checksum=CHECKSUM)

    cdef int length(self, const uint8_t* log) noexcept:
        return HEADER + u2(log + 8) + 4 if u2(log + 8) <= BODY_MAX else 0

    cdef int kind(self, const uint8_t* log) noexcept:
        return u2(log + 4)

    cdef int64_t time_ms(self, const uint8_t* log, int length) noexcept:
        """Other logs carry the time at which their content last changed."""
        cdef int kind = u2(log + 4), prn
        cdef uint32_t completed = 0
        cdef int64_t time_ms = _tag_ms(log)
        if time_ms == UNKNOWN:
            return UNKNOWN
        if kind == RAWGPSWORD:
            if time_ms % SUBFRAME_MS < SUBFRAME_MS - WORD_MS or u2(log + 8) < 8:
                return time_ms
            time_ms, completed = time_ms - time_ms % SUBFRAME_MS + SUBFRAME_MS, u4(log + HEADER)
        elif kind in (RAWGPSSUBFRAME, QZSSRAWSUBFRAME):
            time_ms += SUBFRAME_MS
        elif kind not in (BESTPOS, BESTXYZ, TIME, RANGE, RANGECMP, RANGECMP2, RANGECMP4):
            return UNKNOWN
        # A recorder cuts after the first time of a quarter hour, and each file decodes alone. So that time is
        # withheld until every subframe that ends there has its last word.
        if time_ms % QUARTER_MS < WORD_MS:
            for prn in range(1, 33):
                if (prn != <int>completed and self.assemblies[prn].have == ALL_WORDS >> 1
                        and self.assemblies[prn].end_ms == time_ms - time_ms % QUARTER_MS):
                    return UNKNOWN
        return time_ms

    cdef int decode(self, const uint8_t* log, int length, Sink sink) except -1:
        cdef const uint8_t* p = log + HEADER
        cdef int kind = u2(log + 4), size = u2(log + 8), step = 44 if kind == RANGE else 24, i
        if kind in (RANGECMP2, RANGECMP4):
            sink.unread.add("RANGECMP2 or RANGECMP4")
        elif sink.pages is not None and kind in _LEFT_LOGS:
            sink.skip_page(_LEFT_LOGS[kind][0], f"NovAtel {_LEFT_LOGS[kind][1]}")
        elif sink.pages is not None and kind in _PAGE_LOGS:
            if size < _PAGE_LOGS[kind][1]:
                return _skip(sink, "too_short", kind)
            if _tag_ms(log) == UNKNOWN:
                return _skip(sink, "no_time", kind)
            return _word(self, sink, p, _tag_ms(log)) if kind == RAWGPSWORD else _pages(sink, kind, p, _tag_ms(log))
        elif log[6] & 1:  # the second antenna
            return 0
        elif kind == BESTPOS and size == 72 and u4(p) == 0:
            sink.add_fix(True, f8(p + 8) * M_PI / 180, f8(p + 16) * M_PI / 180, f8(p + 24) + f4(p + 32), True)
        elif kind in (RANGE, RANGECMP) and u4(p) <= RECORDS_MAX and size == 4 + <int>u4(p) * step:
            if log[13] != 20 and sink.begin_epoch(u2(log + 14), u4(log + 16) / 1e3):  # 20: the time is unknown
                for i in range(<int>u4(p)):
                    _record(sink, p + 4 + i * step, kind == RANGECMP)
        return 0


cdef int _skip(Sink sink, str reason, int kind) except -1:
    return sink.skip_page(reason, f"NovAtel {_PAGE_LOGS[kind][0]}")


cdef inline uint32_t _bits(const uint8_t* p, int first, int count) noexcept:
    """Up to 30, from bytes whose top bit was sent first."""
    cdef int64_t window = 0
    cdef int at
    for at in range(first >> 3, (first + count + 7) >> 3):
        window = window << 8 | p[at]
    return window >> (-(first + count) & 7) & ((1 << count) - 1)


cdef uint32_t* _add(Sink sink, int signal, int64_t prn, int64_t start_ms, Packing packing) except NULL:
    """Gives the page's words, all zero."""
    cdef RawPage* page = sink.add_page(signal, prn if 0 < prn < 256 else 0, UNKNOWN, packing)
    page.receiver_ms = start_ms + SHAPES[page.signal].period_ms
    page.tag_tow_ms = page.receiver_ms % WEEK_MS
    memset(page.words, 0, sizeof(page.words))
    return page.words


cdef void _copy(uint32_t* words, const uint8_t* p, int count) noexcept:
    cdef int first, size
    for first in range(0, count, 30):
        size = min(30, count - first)
        words[first // 30] = _bits(p, first, size) << (30 - size)


cdef int _subframe(Sink sink, bint qzss, int64_t prn, const uint8_t* p, int64_t start_ms) except -1:
    cdef uint32_t* words = _add(sink, QZS_L1CA if qzss else <int>GPS_L1CA, prn - 192 * qzss, start_ms, WITHOUT_PARITY)
    cdef int i
    for i in range(10):
        words[i] = _bits(p, 24 * i, 24)
    return 0


cdef int _pages(Sink sink, int kind, const uint8_t* p, int64_t tag_ms) except -1:
    cdef int64_t prn = u4(p + 4), start_ms, length_ms
    cdef bint qzss = kind in (QZSSRAWEPHEM, QZSSCNAVRAWMESSAGE)
    cdef uint32_t* words
    cdef int i
    if kind == RAWGPSSUBFRAME:
        _subframe(sink, False, prn, p + 12, tag_ms)
    elif kind == QZSSRAWSUBFRAME:
        _subframe(sink, True, u4(p), p + 8, tag_ms)
    elif kind in (RAWEPHEM, QZSSRAWEPHEM):
        for i in range(12, 102, 30):  # they need not be from one frame, so each goes by its own HOW
            start_ms = nearest(_bits(p + i, 24, 17) * <int64_t>SUBFRAME_MS, tag_ms) - SUBFRAME_MS
            if start_ms < sink.earlier_ms - DAY_MS:  # from the receiver's memory; it would reopen a day long past
                _skip(sink, "too_old", kind)
            else:
                _subframe(sink, qzss, u4(p), p + i, start_ms)
    elif kind in (RAWCNAVFRAME, QZSSCNAVRAWMESSAGE):
        # The log names no signal. The message's count gives its end, 6 s after its start on L5 and 12 s on L2C.
        length_ms = week_offset(_bits(p + 12, 20, 17) * <int64_t>SUBFRAME_MS, tag_ms)
        if length_ms != 6000 and length_ms != 12000:
            return _skip(sink, "unknown_signal", kind)
        _copy(_add(sink, CNAV[qzss][length_ms == 12000], prn - 192 * qzss, tag_ms, AS_SENT), p + 12, 300)
    elif kind == GALFNAVRAWPAGE:
        _copy(_add(sink, GAL_E5A, prn, tag_ms, WITHOUT_PARITY), p + 8, 214)
    elif kind == BDSRAWNAVSUBFRAME:
        if u2(p + 10) > 2:
            return _skip(sink, "unknown_signal", kind)
        words = _add(sink, BEIDOU[u2(p + 10)], prn, tag_ms, WITHOUT_PARITY)
        words[0] = _bits(p + 16, 0, 26) << 4
        for i in range(1, 10):
            words[i] = _bits(p + 16, 4 + 22 * i, 22) << 8
    else:
        _copy(_add(sink, SBAS_L1, prn - 100, tag_ms, WITHOUT_PARITY), p + 12, 226)
    return 0


cdef int _word(Novatel receiver, Sink sink, const uint8_t* p, int64_t tag_ms) except -1:
    """The tag is the arrival of the word's first bit. A subframe counts as unused until it is whole."""
    if not 1 <= u4(p) <= 32:
        return _skip(sink, "unknown_signal", RAWGPSWORD)
    if tag_ms % WORD_MS > TRAVEL_MS:
        return _skip(sink, "no_time", RAWGPSWORD)
    cdef Assembly* assembly = &receiver.assemblies[u4(p)]
    cdef int64_t start_ms = tag_ms - tag_ms % SUBFRAME_MS
    cdef int number = tag_ms % SUBFRAME_MS // WORD_MS
    if assembly.end_ms != start_ms + SUBFRAME_MS:
        assembly.end_ms, assembly.have = start_ms + SUBFRAME_MS, 0
        sink.skip_page(_OPEN_SUBFRAMES[0], _OPEN_SUBFRAMES[1])
    if assembly.have >> number & 1:  # again, from a second channel
        return 0
    assembly.have |= 1 << number
    assembly.words[number] = u4(p + 4) & 0x3FFFFFFF
    if assembly.have == ALL_WORDS:
        memcpy(_add(sink, GPS_L1CA, u4(p), start_ms, AS_SENT), assembly.words, sizeof(assembly.words))
        if (others := sink.unused.pop(_OPEN_SUBFRAMES) - 1):
            sink.unused[_OPEN_SUBFRAMES] = others
    return 0


cdef inline int _prn(int system, int number) noexcept:
    if system == 1:
        return number - 37 if 38 <= number <= 61 else 0
    if system == 2:
        return number - 100 if 120 <= number <= 158 else 0
    if system == 5:
        return number - 192 if 193 <= number <= 202 else 0
    return number if number <= 63 else 0


cdef int _record(Sink sink, const uint8_t* m, bint compressed) except -1:
    cdef uint32_t status = u4(m) if compressed else u4(m + 40)
    cdef int system = status >> 16 & 7
    cdef const Code* code = &CODES[system][status >> 21 & 31]
    cdef int prn = _prn(system, m[17] if compressed else u2(m))
    cdef Observation* row = sink.add_observation(code, prn)
    cdef double phase
    if sink.observing and not code.name and system != 7:  # 7 has the beams of corrections
        sink.skip_measurement(f"NovAtel system {system} signal {status >> 21 & 31}")
    if compressed:
        row.doppler_hz = signed_bits(u4(m + 4), 28) / 256.0
        row.range_m = (m[7] >> 4) / 128.0 + u4(m + 8) / 8.0
        phase = -(<int32_t>u4(m + 12) / 256.0)
        phase += ROLL_CYCLES * floor((row.range_m * code.carrier_hz / LIGHT_M_S - phase) / ROLL_CYCLES + 0.5)
        row.strength_dbhz, row.lock_s = (u2(m + 20) >> 5 & 31) + 20, (u4(m + 18) & 0x1FFFFF) / 32.0
    else:
        row.range_m, phase, row.doppler_hz = f8(m + 4), -f8(m + 16), f4(m + 28)
        row.strength_dbhz, row.lock_s = f4(m + 32), f4(m + 36)
    if 0 < row.strength_dbhz < 100:
        sink.add_strength(code.signal, prn, <int>(4 * row.strength_dbhz + 0.5))
    if system == 1:
        row.channel = (m[21] >> 2 if compressed else m[2]) - 7
    if status & 1 << 10:
        row.phase = phase
    else:
        row.doppler_hz = NAN
    if not status & 1 << 12:
        row.range_m = NAN
    row.flags = (0 if status & 1 << 11 else HALF_CYCLE) | (SHIFTED if status & 1 << 28 else 0)
    return 0
