"""Unpacks navigation pages and C/N0 from SBF blocks and UBX messages, so that both families give the same rows.

The receiver's own verdict on a page is ignored.
"""

from libc.stdint cimport int8_t, int16_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memset

from navstream._checks cimport D1, GPS_L1CA, INAV, LNAV, MAX_SIGNALS, SHAPES, STRING, SUBFRAME_2
from navstream.gnss._gpstime cimport UNKNOWN
from navstream.receivers cimport _sbf as sbf, _ubx as ubx
from navstream.receivers._framing cimport u2, u4
from navstream.receivers._rows cimport Rows

from navstream.gnss.signals import BY_NAME, SIGNALS, for_satellite
from navstream.receivers import sources

cdef struct Block:
    uint8_t offset, pages
    uint8_t signal[3]
    uint16_t first_bit[3]

cdef Block BLOCKS[1 << 13]
cdef int8_t SBF_SIGNAL[64]
cdef int8_t UBX_SIGNAL[8][16]
cdef uint8_t GEOSTATIONARY[MAX_SIGNALS]  # the signal that a geostationary satellite sends in place of this one
cdef char SYSTEM[256]  # by SVID
cdef uint8_t PRN[256]
cdef int QZS_L1CA = BY_NAME["QZS-L1CA"].number, SBAS_L1 = BY_NAME["SBAS-L1"].number
cdef int B1C_SF1 = BY_NAME["BDS-B1C-SF1"].number, B1C_SF3 = BY_NAME["BDS-B1C-SF3"].number


cdef int _fill_tables() except -1:
    memset(SBF_SIGNAL, UNKNOWN, sizeof(SBF_SIGNAL))
    memset(UBX_SIGNAL, UNKNOWN, sizeof(UBX_SIGNAL))
    for number, (offset, pages) in sources.SBF_PAGES.items():
        BLOCKS[number].offset, BLOCKS[number].pages = offset, len(pages)
        for i, (name, first_bit) in enumerate(pages.items()):
            BLOCKS[number].signal[i], BLOCKS[number].first_bit[i] = BY_NAME[name].number, first_bit
    for number, name in sources.SBF_SIGNALS.items():
        SBF_SIGNAL[number] = BY_NAME[name].number
    for system, names in sources.UBX_SIGNALS.items():
        for number, name in names.items():
            UBX_SIGNAL[system][number] = BY_NAME[name].number
    for system, first, last, prn in sources.SBF_SATELLITES:
        for svid in range(first, last + 1):
            SYSTEM[svid], PRN[svid] = ord(system), prn + svid - first
    for signal in SIGNALS:
        GEOSTATIONARY[signal.number] = for_satellite(signal, 1).number
    return 0


_fill_tables()


cdef inline int _sbf_prn(int signal, int svid) noexcept:
    """0 for a satellite of another system, or a GLONASS slot that is not yet known."""
    return PRN[svid] if SYSTEM[svid] == SHAPES[signal].system else 0


cdef inline int _ubx_prn(int signal, int number) noexcept:
    return max(number - 100, 0) if signal == SBAS_L1 else number


cdef inline int _as_sent_by(int signal, int prn) noexcept:
    return GEOSTATIONARY[signal] if prn <= 5 or prn >= 59 else signal


cdef inline RawPage* _add(Rows out, int signal, int prn, int64_t tag_tow_ms, int64_t receiver_ms) except NULL:
    cdef RawPage* page = <RawPage*>out.add()
    page.receiver_ms, page.tag_tow_ms = receiver_ms, tag_tow_ms
    page.signal, page.prn, page.packing, page.leap_s = _as_sent_by(signal, prn), prn, AS_SENT, UNKNOWN
    return page


cdef inline void _copy_words(RawPage* page, const uint8_t* integers, Packing packing) noexcept:
    cdef int i
    page.packing = packing
    for i in range(10):
        page.words[i] = u4(integers + 4 * i)


cdef inline void _copy_bits(uint32_t* words, const uint8_t* integers, int first, int count) noexcept:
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


cdef inline bint _holds(int size, int bits) noexcept:
    return size // 4 * 32 >= bits


cdef int take_sbf_pages(Rows out, const uint8_t* block, int length, int64_t receiver_ms) except -1:
    cdef int number = sbf.number(block), svid = block[14], signal, i
    cdef int64_t tag_ms = sbf.tow_ms(block)
    cdef const Block* layout = &BLOCKS[number]
    cdef RawPage* page
    if number == sbf.GPS_RAW_CA and length >= 60:
        _copy_words(_add(out, GPS_L1CA, svid, tag_ms, receiver_ms), block + 20, CONVENTION_C)
    elif number == sbf.POLARX2_GPS_RAW and length >= 56:
        _copy_words(_add(out, GPS_L1CA, svid, tag_ms, receiver_ms), block + 16, CONVENTION_UNKNOWN)
    elif number == 4066 and length >= 60:
        _copy_words(_add(out, QZS_L1CA, _sbf_prn(QZS_L1CA, svid), tag_ms, receiver_ms), block + 20, CONVENTION_C)
    elif number in (4023, 4026, 4047) and length > 20:
        signal = SBF_SIGNAL[block[17] & 31]
        if signal == UNKNOWN or SHAPES[signal].message != (INAV if number == 4023 else STRING if number == 4026 else D1):
            return 0
        if not _holds(length - 20, SHAPES[signal].bits):
            return 0
        # With bit 5 the halves of an I/NAV page come from two carriers, and neither signal sent it as it stands.
        page = _add(out, signal, _sbf_prn(signal, svid), NO_SLOT if block[17] & 32 else tag_ms, receiver_ms)
        if number == 4023:  # the even half lacks its tail
            _copy_bits(page.words, block + 20, 0, 114)
            _copy_bits(page.words + 4, block + 20, 114, 120)
        elif number == 4026:  # with a constant length, the compiler unrolls the copy
            _copy_bits(page.words, block + 20, 0, 85)
        else:
            _copy_bits(page.words, block + 20, 0, 300)
    elif number != 5898 or block[15] == 0:  # else the message came over the internet
        for i in range(layout.pages):
            signal = layout.signal[i]
            if _holds(length - layout.offset, layout.first_bit[i] + SHAPES[signal].bits):
                page = _add(out, signal, _sbf_prn(signal, svid), tag_ms, receiver_ms)
                _copy_bits(page.words, block + layout.offset, layout.first_bit[i], SHAPES[signal].bits)
    return 0


cdef int take_ubx_pages(Rows out, int kind, const uint8_t* p, int length, int64_t receiver_ms, int leap_s) except -1:
    cdef RawPage* page
    if kind == ubx.RXM_SFRB and length >= 42 and p[1] < 120:
        _copy_words(_add(out, GPS_L1CA, p[1], UNKNOWN, receiver_ms), p + 2, WITHOUT_PARITY)
    elif kind == ubx.RXM_SFRB and length >= 42:  # the last 26 bits sit at the low end of the eighth integer
        page = _add(out, SBAS_L1, _ubx_prn(SBAS_L1, p[1]), UNKNOWN, receiver_ms)
        _copy_bits(page.words, p + 2, 0, 224)
        page.words[7] |= u4(p + 30) >> 10 & 0xFFFF
        page.words[8] = (u4(p + 30) & 0x3FF) << 20
    if kind != ubx.RXM_SFRBX or length < 8 or length < 8 + 4 * p[4] or p[0] >= 8 or p[2] >= 16:
        return 0

    cdef int signal = UBX_SIGNAL[p[0]][p[2]], size = 4 * p[4]
    if signal == UNKNOWN:
        return 0
    if SHAPES[signal].message == SUBFRAME_2:  # each subframe of B1C has a message of its own
        signal = B1C_SF1 if p[4] == 3 else B1C_SF3 if p[4] == 9 else signal
    cdef int message = SHAPES[signal].message
    if not _holds(size, 248 if message == INAV else SHAPES[signal].bits) or (message == LNAV and p[4] != 10):
        return 0
    page = _add(out, signal, _ubx_prn(signal, p[1]), UNKNOWN, receiver_ms)
    page.leap_s = leap_s
    if message == LNAV or message == D1:
        _copy_words(page, p + 8, CONVENTION_C if message == LNAV else AS_SENT)
    elif message == INAV:
        _copy_bits(page.words, p + 8, 0, 120)
        _copy_bits(page.words + 4, p + 8, 128, 120)
    else:
        _copy_bits(page.words, p + 8, 0, SHAPES[signal].bits)
    return 0


cdef inline int _add_strength(Rows out, const Epoch* epoch, int signal, int prn, int quarter_dbhz) except -1:
    cdef Strength* row
    if (signal == GPS_L1CA or epoch.all_signals) and 1 <= prn <= SHAPES[signal].satellites and quarter_dbhz > 0:
        row = <Strength*>out.add()
        row.time_ms, row.station, row.spare = epoch.time_ms, epoch.station, 0
        row.signal, row.prn, row.quarter_dbhz = _as_sent_by(signal, prn), prn, min(quarter_dbhz, 255)
    return 0


cdef inline int _add_sbf_strength(Rows out, const Epoch* epoch, bint old, int svid, int kind, int info,
                                  int value) except -1:
    cdef int number = kind & 7 if old else 32 + (info >> 3) if kind & 31 == 31 else kind & 31
    cdef int signal = SBAS_L1 if old and SYSTEM[svid] == c'S' else SBF_SIGNAL[number]
    if signal != UNKNOWN and value != 255 and kind >> 5 == 0:  # the main antenna
        _add_strength(out, epoch, signal, _sbf_prn(signal, svid), value + 40)
    return 0


cdef int take_sbf_strengths(Rows out, const uint8_t* block, int length, const Epoch* epoch) except -1:
    cdef int number = sbf.number(block), at, svid, signal, _satellite, _extra
    cdef bint old = number == sbf.POLARX2_GEN_MEAS_EPOCH
    if number == sbf.POLARX2_MEAS_EPOCH:
        at = 16
        for _satellite in range(block[14] if block[15] >= 53 else 0):
            if at + 53 <= length and block[at + 52] >> 5 == 0:
                svid = block[at + 46]
                signal = SBAS_L1 if SYSTEM[svid] == c'S' else GPS_L1CA
                _add_strength(out, epoch, signal, _sbf_prn(signal, svid), (4 * <int16_t>u2(block + at + 40) + 5) // 10)
            at += block[15]
        return 0
    if length < 20 or block[15] < 20 or (block[16] < 12 and block[16]):
        return 0
    at = 20
    for _satellite in range(block[14]):
        if at + 20 > length:
            break
        svid = block[at + 2]
        _add_sbf_strength(out, epoch, old, svid, block[at + 1], block[at + 18], block[at + 15])
        number, at = block[at + 19] if block[16] else 0, at + block[15]
        for _extra in range(number):
            if at + 12 > length:
                return 0
            _add_sbf_strength(out, epoch, old, svid, block[at], block[at + 5], block[at + 2])
            at += block[16]
    return 0


cdef int take_ubx_strengths(Rows out, int kind, const uint8_t* p, int length, const Epoch* epoch) except -1:
    cdef const uint8_t* item
    cdef int i, signal
    if kind == ubx.RXM_RAW:
        for i in range(min(p[6], (length - 8) // 24)):
            item = p + 8 + 24 * i
            signal = SBAS_L1 if item[20] >= 120 else GPS_L1CA
            _add_strength(out, epoch, signal, _ubx_prn(signal, item[20]), 4 * <int8_t>item[22])
    else:
        for i in range(min(p[11], (length - 16) // 32)):
            item = p + 16 + 32 * i
            signal = UBX_SIGNAL[item[20]][item[22]] if item[20] < 8 and item[22] < 16 else UNKNOWN
            if signal != UNKNOWN:
                _add_strength(out, epoch, signal, _ubx_prn(signal, item[21]), 4 * item[26])
    return 0
