"""Takes ranges, phases and one position out of SBF, UBX and NovAtel frames. `measurements.py` names the signals."""

from libc.math cimport M_PI, NAN, floor, llround
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy

from navstream.gnss._gpstime cimport WEEK_MS
from navstream.receivers cimport _sbf as sbf, _ubx as ubx
from navstream.receivers._framing cimport Framer, f8, u2, u4
from navstream.receivers._rows cimport Rows

cdef enum:
    UBX_KEYS = 64  # a key is an SBF signal number, or this + 16 x system + signal,
    NOVATEL_KEYS = 192  # or this + 32 x system + signal
    KEYS = 448
    HALF_CYCLE = 2  # flags: the phase may be half a cycle off, as in RINEX
    SHIFTED = 4  # the receiver has added half a cycle
    UBX_NOISE_MAX = 5  # in 0.004 cycles; noisier phases are left out, as RTKLIB does
    NO_CHANNEL = -128
    LAST_WEEK = 10000  # nanoseconds fit 63 bits
    RANGE = 43
    RANGECMP = 140
    BESTPOS = 42
    NOVATEL_HEADER = 28
    NOVATEL_RECORDS_MAX = 600

cdef double LIGHT_M_S = 299792458.0
cdef double ROLL_CYCLES = 8388608.0  # RANGECMP's phase wraps here
cdef uint32_t CRC32[256]

cdef packed struct Row:
    int64_t time_ns
    double range_m, phase, doppler_hz
    float strength_dbhz, lock_s
    uint16_t key, satellite
    int8_t channel  # GLONASS's frequency number
    uint8_t flags


cdef void _fill_table() noexcept:
    cdef uint32_t value, crc
    for value in range(256):
        crc = value
        for _ in range(8):
            crc = crc >> 1 ^ (0xEDB88320u if crc & 1 else 0)
        CRC32[value] = crc


_fill_table()


cdef inline float f4(const uint8_t* p) noexcept:
    cdef uint32_t bits = u4(p)
    cdef float value
    memcpy(&value, &bits, 4)
    return value


cdef inline int signed_bits(uint32_t value, int bits) noexcept:
    return <int32_t>(value << (32 - bits)) >> (32 - bits)


cdef class Decoder(Framer):
    """Reads SBF and UBX. `carriers_hz` has a frequency for each key; signals with 0 are left out."""

    cdef readonly Rows rows
    cdef readonly object fix  # the latest: (geodetic, x, y, z in m, or latitude and longitude in rad and height)
    cdef readonly set unread  # kinds of measurement that were seen and cannot be used
    cdef double carriers_hz[KEYS]
    cdef int64_t time_ns
    cdef Row ignored

    def __init__(self, carriers_hz):
        self.rows, self.unread = Rows(sizeof(Row)), set()
        for key in range(KEYS):
            self.carriers_hz[key] = carriers_hz[key]

    def feed(self, data):
        self.push(data)

    def finish(self):
        self.drain(True)

    cdef Row* add(self, int key, int satellite, bint wanted) except NULL:
        cdef Row* row = &self.ignored
        if wanted and self.carriers_hz[key]:
            row = <Row*>self.rows.add()
        row[0] = Row(self.time_ns, NAN, NAN, NAN, NAN, NAN, key, satellite, NO_CHANNEL, 0)
        return row

    cdef bint set_time(self, int64_t week, double tow_s) noexcept:
        if not (0 < week < LAST_WEEK and 0 <= tow_s < WEEK_MS // 1000):
            return False
        self.time_ns = week * WEEK_MS * 1000000 + llround(tow_s * 1e7) * 100
        return True

    cdef int on_sbf(self, const uint8_t* b, int length) except -1:
        cdef int number = sbf.number(b)
        if number == 4109:
            self.unread.add("Meas3")
        elif number == 5890:
            self.unread.add("ShortMeasEpoch")
        elif number in (4006, 4007) and length >= 40 and b[14] & 0xF and b[15] == 0:
            self.fix = (number == 4007, f8(b + 16), f8(b + 24), f8(b + 32))
        elif number in (5903, 5904) and length >= 44 and b[15] == 0:
            self.fix = (number == 5904, f8(b + 20), f8(b + 28), f8(b + 36))
        elif number in (4027, 5944, 5889) and length >= 20 and self.set_time(u2(b + 12), u4(b + 8) / 1e3):
            if number == 5889:
                self.old_epoch(b + 16, b + length, b[14], b[15])
            elif number == 4027 and b[17] & 0x80:
                self.unread.add("scrambled MeasEpoch")
            elif b[15] >= 20 and b[16] >= 12:
                self.epoch(b, b + length, number == 4027)
        return 0

    cdef Row* add_sbf(self, int kind, int info, int svid, int strength, bint modern) except NULL:
        cdef int key = kind & (31 if modern else 7)
        if key == 31:
            key = 32 + (info >> 3)
        cdef Row* row = self.add(key, svid, kind >> 5 == 0)  # the main antenna only
        if strength != 255:
            row.strength_dbhz = strength / 4.0 + (0 if key in (1, 2) else 10)
        if modern and info & 4:
            row.flags = HALF_CYCLE
        return row

    cdef double tune(self, Row* row, int channel) noexcept:
        """The carrier of an SBF signal. GLONASS's channels are 1/2848 of the band's centre apart."""
        if 8 <= row.key <= 11:
            row.channel = channel
            return self.carriers_hz[row.key] * (1 + channel / 2848.0)
        return self.carriers_hz[row.key]

    cdef int epoch(self, const uint8_t* b, const uint8_t* end, bint modern) except -1:
        """Block 4027, or the PolaRx2's 5944: main sub-blocks, each followed by extra ones that hold differences."""
        cdef const uint8_t* p = b + 20
        cdef const uint8_t* main
        cdef double range_m, doppler_share, carrier_hz
        cdef int i, j, offset
        cdef Row* row
        for i in range(b[14]):
            if p + b[15] > end or p + b[15] + p[19] * b[16] > end:
                break
            main, p = p, p + b[15]
            row = self.add_sbf(main[1], main[18], main[2], main[15], modern)
            carrier_hz = self.tune(row, (main[18] >> 3) - 8)
            range_m = row.range_m = ((main[3] & 0xF) * 4294967296.0 + u4(main + 4)) / 1e3 or NAN
            if u4(main + 8) != 0x80000000u:
                row.doppler_hz = <int32_t>u4(main + 8) / 1e4
            doppler_share = row.doppler_hz / carrier_hz if carrier_hz else NAN
            offset = <int8_t>main[14] * 65536 + <int>u2(main + 12)
            if offset != -128 * 65536:
                row.phase = range_m * carrier_hz / LIGHT_M_S + offset / 1e3
            if u2(main + 16) != 65535:
                row.lock_s = u2(main + 16)
            for j in range(main[19]):
                row = self.add_sbf(p[0], p[5], main[2], p[2], modern)
                carrier_hz = self.tune(row, (main[18] >> 3) - 8)
                offset = signed_bits(p[3], 3) * 65536 + <int>u2(p + 6)
                if offset != -4 * 65536:
                    row.range_m = range_m + offset / 1e3
                offset = signed_bits(p[3] >> 3, 5) * 65536 + <int>u2(p + 10)
                if offset != -16 * 65536:
                    row.doppler_hz = doppler_share * carrier_hz + offset / 1e4
                offset = <int8_t>p[4] * 65536 + <int>u2(p + 8)
                if offset != -128 * 65536:
                    row.phase = row.range_m * carrier_hz / LIGHT_M_S + offset / 1e3
                if p[1] != 255:
                    row.lock_s = p[1]
                p += b[16]
        return 0

    cdef int old_epoch(self, const uint8_t* p, const uint8_t* end, int count, int size) except -1:
        """The PolaRx2's block 5889: C/A, P1 and P2 of a satellite in one sub-block."""
        cdef int i, key
        cdef Row* row
        for i in range(min(count, (end - p) // size) if size >= 53 else 0):
            for key in range(3):
                row = self.add(key, p[46], p[52] >> 5 == 0)
                row.range_m = f8(p) + (f4(p + 4 + 4 * key) or NAN if key else 0)
                if <int16_t>u2(p + 40 + 2 * key) > 0:
                    row.strength_dbhz = u2(p + 40 + 2 * key) / 10.0
                if key != 1:
                    row.phase = f8(p + 16 + 4 * key)
                    if u4(p + 32 + 2 * key) != 0x80000000u:
                        row.doppler_hz = <int32_t>u4(p + 32 + 2 * key) / 1e4
                    row.lock_s = 0 if p[52] & (key or 1) else f4(p + 48)
            p += size
        return 0

    cdef int on_ubx(self, int kind, const uint8_t* p, int length) except -1:
        cdef const uint8_t* m
        cdef Row* row
        cdef int i
        if kind == ubx.RXM_RAWX and length >= 16 and self.set_time(u2(p + 8), f8(p)):
            for i in range(min(p[11], (length - 16) // 32)):
                m = p + 16 + 32 * i
                row = self.add(UBX_KEYS + (m[20] & 7) * 16 + (m[22] & 15), m[21], m[20] < 8 and m[22] < 16)
                if m[30] & 1:
                    row.range_m = f8(m)
                if m[30] & 2 and m[28] & 15 <= UBX_NOISE_MAX and f8(m + 8) != -0.5:  # zero, less the half cycle
                    row.phase = f8(m + 8)
                row.doppler_hz, row.strength_dbhz, row.lock_s = f4(m + 16), m[26], u2(m + 24) / 1e3
                row.flags = (0 if m[30] & 4 else HALF_CYCLE) | (SHIFTED if m[30] & 8 else 0)
                if m[20] == 6:
                    row.channel = m[23] - 7
        elif kind == ubx.RXM_RAW and length >= 8 and self.set_time(u2(p + 4), u4(p) / 1e3):
            for i in range(min(p[6], (length - 8) // 24)):
                m = p + 8 + 24 * i
                row = self.add(UBX_KEYS + (16 if m[20] >= 120 else 0), m[20], True)
                row.phase, row.range_m, row.doppler_hz, row.strength_dbhz = f8(m), f8(m + 8), f4(m + 16), m[22]
                row.lock_s, row.flags = 0 if m[23] & 1 else NAN, m[23] & HALF_CYCLE
        elif kind == ubx.NAV_PVT and length >= 84 and 3 <= p[20] <= 5 and p[21] & 1:
            self.fix = (True, <int32_t>u4(p + 28) * M_PI / 180e7, <int32_t>u4(p + 24) * M_PI / 180e7,
                        <int32_t>u4(p + 32) / 1e3)
        elif kind == ubx.NAV_SOL and length >= 52 and 3 <= p[10] <= 5 and p[11] & 1:
            self.fix = (False, <int32_t>u4(p + 12) / 1e2, <int32_t>u4(p + 16) / 1e2, <int32_t>u4(p + 20) / 1e2)
        return 0


cdef int _novatel_length(const uint8_t* p) noexcept:
    """Of the log that starts here, with its CRC, if it is one that is read and its lengths agree. Else 0."""
    cdef int kind = u2(p + 4), size = u2(p + 8)
    cdef uint32_t count = u4(p + NOVATEL_HEADER)
    if u4(p) != 0x1C1244AAu:
        return 0
    if kind in (RANGE, RANGECMP):
        if count > NOVATEL_RECORDS_MAX or size != 4 + <int>count * (44 if kind == RANGE else 24):
            return 0
    elif kind != BESTPOS or size != 72:
        return 0
    return NOVATEL_HEADER + size + 4


cdef class NovatelDecoder(Decoder):
    """Reads the binary logs of OEM4 to OEM7 receivers."""

    cdef Py_ssize_t scan(self, const uint8_t* data, Py_ssize_t size, bint final) except -1:
        cdef Py_ssize_t at = 0
        cdef int length, i
        cdef uint32_t crc
        self.wanted = NOVATEL_HEADER + 4
        while at + NOVATEL_HEADER + 4 <= size:
            length = _novatel_length(data + at) if data[at] == 0xAA else 0
            if length > size - at:
                if not final:
                    self.wanted = length
                    break
            elif length:
                crc = 0
                for i in range(length):
                    crc = crc >> 8 ^ CRC32[(crc ^ data[at + i]) & 0xFF]
                if crc == 0:
                    self.on_log(data + at)
                    at += length
                    continue
            elif u4(data + at) == 0x1C1244AAu and u2(data + at + 4) in (1273, 2050):
                self.unread.add("RANGECMP2 or RANGECMP4")
            at += 1
        return at

    cdef int on_log(self, const uint8_t* header) except -1:
        cdef const uint8_t* p = header + NOVATEL_HEADER
        cdef const uint8_t* m
        cdef int kind = u2(header + 4), i, system
        cdef uint32_t status
        cdef double phase
        cdef Row* row
        if header[6] & 1:  # the second antenna
            return 0
        if kind == BESTPOS:
            if u4(p) == 0:
                self.fix = (True, f8(p + 8) * M_PI / 180, f8(p + 16) * M_PI / 180, f8(p + 24) + f4(p + 32))
            return 0
        if header[13] == 20 or not self.set_time(u2(header + 14), u4(header + 16) / 1e3):  # 20: time unknown
            return 0
        for i in range(<int>u4(p)):
            m = p + 4 + i * (44 if kind == RANGE else 24)
            status = u4(m + 40) if kind == RANGE else u4(m)
            system = status >> 16 & 7
            row = self.add(NOVATEL_KEYS + system * 32 + (status >> 21 & 31), u2(m) if kind == RANGE else m[17], True)
            if kind == RANGE:
                row.range_m, phase, row.doppler_hz = f8(m + 4), -f8(m + 16), f4(m + 28)
                row.strength_dbhz, row.lock_s = f4(m + 32), f4(m + 36)
            else:
                row.doppler_hz = signed_bits(u4(m + 4), 28) / 256.0
                row.range_m = (m[7] >> 4) / 128.0 + u4(m + 8) / 8.0
                phase = -(<int32_t>u4(m + 12) / 256.0)
                phase += ROLL_CYCLES * floor(
                    (row.range_m * self.carriers_hz[row.key] / LIGHT_M_S - phase) / ROLL_CYCLES + 0.5)
                row.strength_dbhz, row.lock_s = (u2(m + 20) >> 5 & 31) + 20, (u4(m + 18) & 0x1FFFFF) / 32.0
            if system == 1:
                row.channel = (m[2] if kind == RANGE else m[21] >> 2) - 7
            if status & 1 << 10:
                row.phase = phase
            else:
                row.doppler_hz = NAN
            if not status & 1 << 12:
                row.range_m = NAN
            row.flags = (0 if status & 1 << 11 else HALF_CYCLE) | (SHIFTED if status & 1 << 28 else 0)
        return 0
