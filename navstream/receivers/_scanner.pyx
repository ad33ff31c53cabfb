"""Takes pages, C/N0 and position fixes out of SBF and UBX frames, without judging them."""

from libc.math cimport M_PI, cos, fabs, lround, sin, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport calloc, free

from navstream.gnss._gpstime cimport DAY_MS, SUBFRAME_MS, UNKNOWN
from navstream.receivers cimport _sbf as sbf, _ubx as ubx
from navstream.receivers._framing cimport Framer, f8, u4
from navstream.receivers._pages cimport (
    TIME_MARK, RawPage, take_sbf_pages, take_sbf_strengths, take_ubx_pages, take_ubx_strengths)
from navstream.receivers._rows cimport Rows

cdef enum:
    SBF_KEYS = 1 << 13
    KEYS = SBF_KEYS + (1 << 16)  # then UBX, by class and ID

cdef double RADIUS_M = 6378137.0
cdef double ECCENTRICITY2 = 6.69437999014e-3
cdef double UBX_ANGLE_RAD = 1e-7 * M_PI / 180


cdef class Scanner(Framer):
    """Reads one file. Its owner empties `pages` after each push, and sets `fixes` and `strengths` before it."""

    def __cinit__(self, int station, int max_days, bint count_blocks, bint all_strengths):
        self.pages = Rows(sizeof(RawPage))
        self.fix_days = []
        self.station, self.max_days = station, max_days
        self.receiver_ms = self.fix_day = self.epoch.time_ms = self.leap_s = UNKNOWN
        self.epoch.station, self.epoch.all_signals = station, all_strengths
        if count_blocks:
            self.tally = <int64_t*>calloc(KEYS, sizeof(int64_t))
            if self.tally == NULL:
                raise MemoryError

    def __dealloc__(self):
        free(self.tally)

    def blocks(self):
        """Counts by SBF block number ("4017") and by UBX class and ID ("02-13")."""
        cdef int key
        counts = {}
        for key in range(KEYS if self.tally else 0):
            if self.tally[key] and key < SBF_KEYS:
                counts[str(key)] = self.tally[key]
            elif self.tally[key]:
                counts[(key - SBF_KEYS).to_bytes(2, "big").hex("-").upper()] = self.tally[key]
        return counts

    @property
    def receiver(self):
        """What the receiver calls itself, or an empty text."""
        parts = (self.setup[at : at + 20].partition(b"\0")[0] for at in (0, 20)) if self.setup else ()
        return " ".join(part.decode("latin-1") for part in parts).strip()

    cdef int on_sbf(self, const uint8_t* block, int length) except -1:
        cdef int number = sbf.number(block)
        cdef int64_t time_ms = sbf.time_ms(block)
        if self.tally:
            self.tally[number] += 1
        if time_ms != UNKNOWN:
            self.receiver_ms = time_ms

        if number in (sbf.MEAS_EPOCH, sbf.POLARX2_MEAS_EPOCH, sbf.POLARX2_GEN_MEAS_EPOCH):
            if self.wants_strengths(time_ms):
                take_sbf_strengths(self.strengths, block, length, &self.epoch)
        elif number == sbf.RECEIVER_SETUP and length >= 216:
            self.setup = block[176:216]
        elif number == sbf.PVT_CARTESIAN or number == sbf.PVT_GEODETIC:
            if length >= 40 and block[14] & 0xF and block[15] == 0:  # a mode, and no error
                self.add_fix(time_ms, f8(block + 16), f8(block + 24), f8(block + 32), number == sbf.PVT_GEODETIC)
        elif number == sbf.POLARX2_PVT_CARTESIAN or number == sbf.POLARX2_PVT_GEODETIC:
            if length >= 44 and block[15] == 0:
                self.add_fix(time_ms, f8(block + 20), f8(block + 28), f8(block + 36),
                             number == sbf.POLARX2_PVT_GEODETIC)
        else:
            take_sbf_pages(self.pages, block, length, self.receiver_ms)
        return 0

    cdef int on_ubx(self, int kind, const uint8_t* p, int length) except -1:
        cdef int64_t time_ms = ubx.time_ms(kind, p, length)
        cdef RawPage* mark
        if self.tally:
            self.tally[SBF_KEYS + kind] += 1
        if time_ms != UNKNOWN:
            if ubx.leap_s(kind, p) != UNKNOWN:
                self.leap_s = ubx.leap_s(kind, p)
            if self.mark_wanted and time_ms != self.receiver_ms:
                mark = <RawPage*>self.pages.add()
                mark.signal, mark.receiver_ms, mark.leap_s, self.mark_wanted = TIME_MARK, time_ms, self.leap_s, False
            self.receiver_ms = time_ms

        if kind == ubx.RXM_SFRBX or kind == ubx.RXM_SFRB:
            take_ubx_pages(self.pages, kind, p, length, self.receiver_ms, self.leap_s)
            self.mark_wanted = True
        elif kind == ubx.RXM_RAWX or kind == ubx.RXM_RAW:
            if self.wants_strengths(time_ms):
                take_ubx_strengths(self.strengths, kind, p, length, &self.epoch)
        elif kind == ubx.NAV_PVT and time_ms != UNKNOWN and 2 <= p[20] <= 5 and p[21] & 1:
            self.add_fix(time_ms, <int32_t>u4(p + 28) * UBX_ANGLE_RAD, <int32_t>u4(p + 24) * UBX_ANGLE_RAD,
                         <int32_t>u4(p + 32) / 1e3, True)
        elif kind == ubx.NAV_SOL and time_ms != UNKNOWN and 2 <= p[10] <= 5 and p[11] & 1:
            self.add_fix(time_ms, <int32_t>u4(p + 12) / 1e2, <int32_t>u4(p + 16) / 1e2,
                         <int32_t>u4(p + 20) / 1e2, False)
        return 0

    cdef int wants_strengths(self, int64_t time_ms) except -1:
        """Only of the first epoch in each six seconds. Epochs fall a little off the whole second."""
        cdef int64_t slot_ms = (time_ms + 500) // SUBFRAME_MS * SUBFRAME_MS
        if time_ms == UNKNOWN or slot_ms == self.epoch.time_ms or not self.enter_day(slot_ms):
            return False
        self.epoch.time_ms = slot_ms
        return True

    cdef int enter_day(self, int64_t time_ms) except -1:
        if time_ms // DAY_MS != self.fix_day:
            if time_ms // DAY_MS not in self.fix_days:
                if len(self.fix_days) >= self.max_days:
                    return False
                self.fix_days.append(time_ms // DAY_MS)
            self.fix_day = time_ms // DAY_MS
        return True

    cdef int add_fix(self, int64_t time_ms, double a, double b, double c, bint geodetic) except -1:
        """a, b, c: x, y, z in metres, or latitude and longitude in radians and height in metres."""
        cdef double normal
        if geodetic:
            if not (fabs(a) <= M_PI / 2 and fabs(b) <= 2 * M_PI):
                return 0
            normal = RADIUS_M / sqrt(1 - ECCENTRICITY2 * sin(a) * sin(a))
            a, b, c = ((normal + c) * cos(a) * cos(b), (normal + c) * cos(a) * sin(b),
                       (normal * (1 - ECCENTRICITY2) + c) * sin(a))
        # This also drops NaN, zeros and the "do not use" value -2e10.
        if time_ms == UNKNOWN or not 6.3e6 < sqrt(a * a + b * b + c * c) < 6.5e6 or not self.enter_day(time_ms):
            return 0
        cdef Fix* fix = <Fix*>self.fixes.add()
        fix.time_ms = time_ms
        fix.station = self.station
        fix.xyz_m[0], fix.xyz_m[1], fix.xyz_m[2] = lround(a), lround(b), lround(c)
        return 0
