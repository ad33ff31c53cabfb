"""Where every format puts its pages, C/N0, observations and fixes, so that all give the same rows."""

cimport cython
from libc.math cimport M_PI, NAN, cos, fabs, llround, lround, sin, sqrt

from navstream.gnss._gpstime cimport DAY_MS, SUBFRAME_MS, WEEK_MS
from navstream.gnss._signals cimport GPS_L1CA, SHAPES

from navstream.gnss.signals import BY_NAME

cdef enum:
    NO_CHANNEL = -128
    LAST_WEEK = 10000  # nanoseconds fit 63 bits

cdef double RADIUS_M = 6378137.0, ECCENTRICITY2 = 6.69437999014e-3

# Pages come from a signal's data component, and C/N0 often from its pilot.
_COMPONENTS = {
    "GPS-L1CA": "G1C", "GPS-L2C": "G2S G2L G2X", "GPS-L5": "G5I G5Q G5X", "GPS-L1C": "G1L",
    "QZS-L1CA": "J1C", "QZS-L1CB": "J1E", "QZS-L2C": "J2S J2L", "QZS-L5": "J5I J5Q", "QZS-L1C": "J1L",
    "GAL-E1": "E1B E1C E1X", "GAL-E5A": "E5I E5Q E5X", "GAL-E5B": "E7I E7Q E7X", "GAL-E6": "E6B E6C",
    "BDS-B1I": "C2I", "BDS-B2I": "C7I", "BDS-B3I": "C6I", "BDS-B1C": "C1D C1P", "BDS-B2A": "C5D C5P", "BDS-B2B": "C7D",
    "GLO-L1": "R1C", "GLO-L2": "R2C", "NAVIC-L5": "I5A", "SBAS-L1": "S1C", "SBAS-L5": "S5I",
}
_SIGNAL = {code: BY_NAME[name].number for name, codes in _COMPONENTS.items() for code in codes.split()}
_BANDS_MHZ = {"1": 1575.42, "2": 1227.6, "5": 1176.45, "6": 1278.75, "7": 1207.14, "8": 1191.795, "9": 2492.028}
_OWN_BANDS_MHZ = {"R1": 1602.0, "R2": 1246.0, "R3": 1202.025, "C2": 1561.098, "C6": 1268.52}


cdef int fill_codes(Code* codes, int size, str names) except -1:
    """`names` is like "0:G1C 3:G2L": a maker's signal numbers, and what they mean."""
    by_number = dict([entry.split(":") for entry in names.split()])
    for number in range(size):
        name = by_number.get(str(number), "")
        carrier_mhz = _OWN_BANDS_MHZ.get(name[:2]) or _BANDS_MHZ[name[1]] if name else 0
        codes[number] = Code(int.from_bytes(name.encode(), "big"), _SIGNAL.get(name, UNKNOWN), carrier_mhz * 1e6)
    return 0


@cython.final
cdef class Sink:
    """Fixes and C/N0 are taken of `max_days` days, and observations of the `systems` whose letters are given."""

    def __cinit__(self, int station=0, int max_days=0, bint all_strengths=False, str systems=""):
        self.station, self.max_days, self.all_strengths = station, max_days, all_strengths
        self.systems = sum({1 << (ord(letter) & 31) for letter in systems})
        self.fix_days, self.unread, self.receiver, self.shapes = [], set(), "", SHAPES
        self.unused, self.unknown_signals = {}, {}
        self.time_ms = self.earlier_ms = self.slot_ms = self.fix_day = UNKNOWN

    cdef int begin_epoch(self, int64_t week, double tow_s) except -1:
        """Whether anything of it is wanted. C/N0 is, of the first epoch in each six seconds."""
        cdef int64_t slot_ms = (self.time_ms + 500) // SUBFRAME_MS * SUBFRAME_MS  # epochs fall a little off the second
        self.epochs += tow_s != self.counted_tow_s or not self.epochs
        self.counted_tow_s = tow_s
        self.sampling = (self.strengths is not None and self.time_ms != UNKNOWN and slot_ms != self.slot_ms
                         and self.enter_day(slot_ms))
        if self.sampling:
            self.slot_ms = slot_ms
        self.observing = self.observations is not None and 0 < week < LAST_WEEK and 0 <= tow_s < WEEK_MS // 1000
        if self.observing:
            self.epoch_ns = week * WEEK_MS * 1000000 + llround(tow_s * 1e7) * 100
            self.observing = not self.step_s or llround(tow_s * 1000 + 50) % (1000 * self.step_s) <= 100
        return self.sampling or self.observing

    cdef int add_strength(self, int signal, int prn, int quarter_dbhz) except -1:
        if (self.sampling and (signal == GPS_L1CA or self.all_strengths and signal != UNKNOWN)
                and 1 <= prn <= SHAPES[signal].satellites and quarter_dbhz > 0):
            (<Strength*>self.strengths.add())[0] = Strength(
                self.slot_ms, self.station, prn, self.as_sent_by(signal, prn), min(quarter_dbhz, 255), 0)
        return 0

    cdef Observation* add_observation(self, const Code* code, int prn) except NULL:
        """The caller fills in the values that it has. A row with PRN 0 is not kept."""
        cdef Observation* row = &self.unwanted
        if self.observing and prn and self.systems >> (code.name >> 16 & 31) & 1:
            row = <Observation*>self.observations.add()
        row[0] = Observation(self.epoch_ns, NAN, NAN, NAN, NAN, NAN, code.name, prn, 0, NO_CHANNEL)
        return row

    cdef int add_fix(self, bint geodetic, double a, double b, double c, bint has_height) except -1:
        """a, b, c: x, y, z in metres, or latitude and longitude in radians and height in metres."""
        cdef double normal
        if has_height:
            self.fix = (geodetic, a, b, c)
        if self.fixes is None or self.time_ms == UNKNOWN:
            return 0
        if geodetic:
            if not (fabs(a) <= M_PI / 2 and fabs(b) <= 2 * M_PI):
                return 0
            normal = RADIUS_M / sqrt(1 - ECCENTRICITY2 * sin(a) * sin(a))
            a, b, c = ((normal + c) * cos(a) * cos(b), (normal + c) * cos(a) * sin(b),
                       (normal * (1 - ECCENTRICITY2) + c) * sin(a))
        # This also drops NaN, zeros and the "do not use" value -2e10.
        if not 6.3e6 < sqrt(a * a + b * b + c * c) < 6.5e6 or not self.enter_day(self.time_ms):
            return 0
        cdef Fix* fix = <Fix*>self.fixes.add()
        fix.time_ms, fix.station = self.time_ms, self.station
        fix.xyz_m[0], fix.xyz_m[1], fix.xyz_m[2] = lround(a), lround(b), lround(c)
        return 0

    cdef int skip_page(self, str reason, str kind, int number=UNKNOWN) except -1:
        """Counts a block that should hold a page and gives none. docs/receivers.md lists the reasons."""
        if self.pages is not None:
            key = reason, kind if number == UNKNOWN else f"{kind} {number}"
            self.unused[key] = self.unused.get(key, 0) + 1
        return 0

    cdef int skip_measurement(self, str signal) except -1:
        self.unknown_signals[signal] = self.unknown_signals.get(signal, 0) + 1
        return 0

    cdef int enter_day(self, int64_t time_ms) except -1:
        if time_ms // DAY_MS != self.fix_day:
            if time_ms // DAY_MS not in self.fix_days:
                if len(self.fix_days) >= self.max_days:
                    return False
                self.fix_days.append(time_ms // DAY_MS)
            self.fix_day = time_ms // DAY_MS
        return True
