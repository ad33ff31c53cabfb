"""The observations of RTCM 3: MSM4 to MSM7, 1004 and 1012. Offsets count bits from the message's number.

An epoch's messages are held until it is whole, and read with the finest first, so that each signal stands once.
"""

cimport cython
from libc.math cimport NAN, ldexp, lround
from libc.string cimport memset

from navstream.gnss._gpstime cimport UNKNOWN, WEEK_MS
from navstream.receivers._format cimport u2, u4
from navstream.receivers._sink cimport HALF_CYCLE, LIGHT_M_S, Code, Observation, fill_codes

cdef extern from *:
    int __builtin_popcountll(unsigned long long) nogil
    uint64_t __builtin_bswap64(uint64_t) nogil

cdef enum:
    HELD_BYTES = 1 << 15  # all systems as both MSM4 and MSM7 take 5 kB
    REPEAT_MS = 60000  # a longer step back is a new beginning
    MASKS_END = 169
    ROLL_CYCLES = 1500
    L1_SIGNALS = 0x7E  # as bits of `given`
    L2_SIGNALS = 0x1FF81
    G2D = 0  # only 1004 has this signal, so it takes a number that MSM lacks

cdef double LIGHT_M_MS = LIGHT_M_S / 1000.0
cdef Code CODES[SYSTEMS][33]
cdef int LAST_SATELLITE[SYSTEMS]
cdef int LEGACY_L2[2][4]
LAST_SATELLITE[:] = [63, 32, 50, 39, 10, 63, 14]
LEGACY_L2[GPS][:] = [17, 9, G2D, 10]
LEGACY_L2[GLONASS][:] = [8, 9, 8, 9]

for index, names in enumerate([
    "0:G2D 2:G1C 3:G1P 4:G1W 8:G2C 9:G2P 10:G2W 15:G2S 16:G2L 17:G2X 22:G5I 23:G5Q 24:G5X 30:G1S 31:G1L 32:G1X",
    "2:R1C 3:R1P 8:R2C 9:R2P",
    "2:E1C 3:E1A 4:E1B 5:E1X 6:E1Z 8:E6C 9:E6A 10:E6B 11:E6X 12:E6Z 14:E7I 15:E7Q 16:E7X 18:E8I 19:E8Q 20:E8X "
    "22:E5I 23:E5Q 24:E5X",
    "2:S1C 22:S5I 23:S5Q 24:S5X",
    "2:J1C 6:J1Z 9:J6S 10:J6L 11:J6X 15:J2S 16:J2L 17:J2X 22:J5I 23:J5Q 24:J5X 30:J1S 31:J1L 32:J1X",
    "2:C2I 3:C2Q 4:C2X 8:C6I 9:C6Q 10:C6X 14:C7I 15:C7Q 16:C7X 22:C5D 23:C5P 24:C5X 25:C7D 30:C1D 31:C1P 32:C1X",
    "8:I9A 22:I5A",
]):
    fill_codes(CODES[index], 33, names)


cdef inline uint64_t _field(const uint8_t* p, int first, int count) noexcept:
    """As `bits`, but it reads eight bytes, for which `release` pads the messages."""
    p += first >> 3
    return __builtin_bswap64(u4(p) | <uint64_t>u4(p + 4) << 32) << (first & 7) >> 64 - count


@cython.final
cdef class HeldEpoch:
    def __init__(self):
        self.time_ms, self.held, self.unused = UNKNOWN, bytearray(), {}
        memset(self.channels, NO_CHANNEL, sizeof(self.channels))

    cdef int add(self, const uint8_t* message, int size, int64_t time_ms, Sink sink) except -1:
        cdef uint8_t length[2]
        if time_ms != self.time_ms or len(self.held) > HELD_BYTES:
            self.release(sink)
        self.time_ms = time_ms
        if sink.observations is None and sink.strengths is None:
            return sink.begin_epoch(time_ms // WEEK_MS, time_ms % WEEK_MS / 1e3)  # which counts it
        length[0], length[1] = size & 255, size >> 8
        self.held += length[:2]
        self.held += message[:size]
        return 0

    cdef int release(self, Sink sink) except -1:
        if not self.held:
            return 0
        cdef int end = len(self.held)
        self.held += bytes(8)
        cdef const uint8_t* held = self.held
        cdef const uint8_t* message
        cdef int wanted, at, size, kind
        cdef int64_t frame_ms = sink.time_ms
        sink.time_ms = self.time_ms
        cdef bint is_wanted = sink.begin_epoch(self.time_ms // WEEK_MS, self.time_ms % WEEK_MS / 1e3)
        sink.time_ms = frame_ms
        for wanted in range(7, 2, -1):
            at = 0
            while is_wanted and at < end:
                size, message = u2(held + at), held + at + 2
                kind, at = _field(message, 0, 12), at + 2 + size
                if fineness(kind) != wanted:
                    continue
                if not _begin(self, system_of(kind)):
                    self.count("messages of an epoch that has passed")
                elif not (_legacy if wanted == 3 else _msm)(self, message, 8 * size, kind, sink):
                    self.count("messages whose length does not fit their content")
        del self.held[:]
        return 0

    cdef int count(self, str what, int number=1) except -1:
        self.unused[what] = self.unused.get(what, 0) + number
        return 0


cdef inline bint _begin(HeldEpoch self, int system) noexcept:
    if 0 < self.given_ms[system] - self.time_ms <= REPEAT_MS:
        return False
    if self.given_ms[system] != self.time_ms:
        self.given_ms[system] = self.time_ms
        memset(self.given[system], 0, sizeof(self.given[system]))
    return True


cdef inline Observation* _row(
        HeldEpoch self, int system, int satellite, int signal, uint32_t alike, Sink sink) except NULL:
    """The spare row if the epoch already has one of the signals in `alike`."""
    if not CODES[system][signal].name or not 1 <= satellite <= LAST_SATELLITE[system]:
        if sink.observing:
            sink.skip_measurement(f"RTCM system {'GRESJCI'[system]} " + (
                f"satellite {satellite}" if CODES[system][signal].name else f"signal {signal}"))
        return &self.spare
    if self.given[system][satellite] & alike:
        return &self.spare
    self.given[system][satellite] |= <uint32_t>1 << max(signal - 1, 0)
    return sink.add_observation(&CODES[system][signal], satellite + 19 * (system == SBAS))


cdef inline int _strength(HeldEpoch self, Observation* row, const Code* code, double dbhz, Sink sink) except -1:
    row.strength_dbhz = dbhz if dbhz else NAN
    return 0 if row == &self.spare else sink.add_strength(code.signal, row.prn, <int>(4 * dbhz + 0.5))


cdef inline double _cycles_per_m(int system, int signal, int channel) noexcept:
    cdef double carrier_hz = CODES[system][signal].carrier_hz
    if system == GLONASS:  # both bands are 2848 channels wide of zero
        carrier_hz *= NAN if channel == NO_CHANNEL else 1 + channel / 2848.0
    return carrier_hz / LIGHT_M_S


cdef inline double _value(const uint8_t* p, int first, int count) noexcept:
    """The lowest number of a signed field marks it as invalid."""
    cdef int64_t value = <int64_t>(_field(p, first, count) << 64 - count) >> 64 - count
    return NAN if value == -(<int64_t>1 << count - 1) else <double>value


cdef inline double _msm_lock_s(int indicator, bint fine) noexcept:
    """The least that DF402 or DF407 allows."""
    cdef int doublings = max(indicator // 32 - 1, 0)
    if fine:
        return (indicator - 32 * doublings << min(doublings, 21)) * 1e-3 if indicator <= 704 else NAN
    return (16 << indicator) * 1e-3 if indicator else 0


cdef int _msm(HeldEpoch self, const uint8_t* p, int size_bits, int kind, Sink sink) except -1:
    """Each field stands for all satellites, or all cells, before the next field begins."""
    if size_bits < MASKS_END:
        return False
    cdef uint64_t satellite_mask = _field(p, 73, 32) << 32 | _field(p, 105, 32), signal_mask = _field(p, 137, 32)
    cdef int satellites = __builtin_popcountll(satellite_mask), places = satellites * __builtin_popcountll(signal_mask)
    if places > 64 or size_bits < MASKS_END + places:
        return False
    cdef int system = system_of(kind), cells = 0, place, satellite, signal, channel, nth = 0, cell = 0, no_channel = 0
    for place in range(places):
        cells += _field(p, MASKS_END + place, 1)
    cdef bint fine = kind % 10 >= 6, rates = kind & 1
    cdef int range_bits = 20 if fine else 15, phase_bits = 24 if fine else 22
    cdef int lock_bits = 10 if fine else 4, strength_bits = 10 if fine else 6
    cdef int whole_at = MASKS_END + places, info_at = whole_at + 8 * satellites
    cdef int part_at = info_at + 4 * satellites * rates, rough_rate_at = part_at + 10 * satellites
    cdef int range_at = rough_rate_at + 14 * satellites * rates, phase_at = range_at + range_bits * cells
    cdef int lock_at = phase_at + phase_bits * cells, half_at = lock_at + lock_bits * cells
    cdef int strength_at = half_at + cells, rate_at = strength_at + strength_bits * cells
    if size_bits < rate_at + 15 * cells * rates:
        return False
    cdef double rough_ms, per_m, phase_ms, strength
    cdef double range_unit_ms = ldexp(1, -29 if fine else -24), phase_unit_ms = ldexp(1, -31 if fine else -29)
    cdef Observation* row
    cdef int signals[32]
    cdef int signal_count = 0
    for signal in range(1, 33):
        signals[signal_count] = signal
        signal_count += signal_mask >> 32 - signal & 1
    place = MASKS_END
    for satellite in range(1, 65):
        if not satellite_mask >> 64 - satellite & 1:
            continue
        rough_ms = _field(p, whole_at + 8 * nth, 8)
        rough_ms = NAN if rough_ms == 255 else rough_ms + _field(p, part_at + 10 * nth, 10) / 1024.0
        if system == GLONASS and rates and _field(p, info_at + 4 * nth, 4) <= 13:
            self.channels[satellite] = <int>_field(p, info_at + 4 * nth, 4) - 7
        channel = self.channels[satellite] if system == GLONASS else NO_CHANNEL
        for signal in signals[:signal_count]:
            place += 1
            if not _field(p, place - 1, 1):
                continue
            row = _row(self, system, satellite, signal, <uint32_t>1 << signal - 1, sink)
            per_m, row.channel = _cycles_per_m(system, signal, channel), channel
            row.range_m = (rough_ms + _value(p, range_at + range_bits * cell, range_bits) * range_unit_ms) * LIGHT_M_MS
            phase_ms = rough_ms + _value(p, phase_at + phase_bits * cell, phase_bits) * phase_unit_ms
            row.phase = phase_ms * LIGHT_M_MS * per_m
            no_channel += row != &sink.unwanted and row != &self.spare and per_m != per_m and phase_ms == phase_ms
            row.lock_s = _msm_lock_s(_field(p, lock_at + lock_bits * cell, lock_bits), fine)
            row.flags = HALF_CYCLE * _field(p, half_at + cell, 1)
            strength = _field(p, strength_at + strength_bits * cell, strength_bits)
            _strength(self, row, &CODES[system][signal], strength / 16 if fine else strength, sink)
            if rates:
                row.doppler_hz = -per_m * (
                    _value(p, rough_rate_at + 14 * nth, 14) + _value(p, rate_at + 15 * cell, 15) * 1e-4)
            cell += 1
        nth += 1
    if no_channel:
        self.count("GLONASS phases without a frequency number", no_channel)
    return True


cdef inline int _legacy_lock_s(int indicator) noexcept:
    """DF013: the step doubles after every 24 values."""
    cdef int doublings = indicator // 24
    return 937 if indicator == 127 else (24 + indicator % 24 << doublings) - 24


cdef inline double _unrolled(Rollover* last, double cycles, int lock) noexcept:
    """When phase and range drift too far apart for the field, the sender takes 1500 cycles off."""
    if cycles == cycles:
        if lock >= last.lock > 0:
            cycles += ROLL_CYCLES * lround((last.cycles - cycles) / ROLL_CYCLES)
        last.cycles, last.lock = lround(cycles), lock
    return cycles


cdef int _legacy(HeldEpoch self, const uint8_t* p, int size_bits, int kind, Sink sink) except -1:
    cdef bint glonass = kind == 1012
    cdef int first = 61 if glonass else 64, step = 130 if glonass else 125, satellites = _field(p, first - 9, 5)
    if size_bits < first + satellites * step:
        return False
    cdef int nth, at, system, number, satellite, channel, signal, band, lock, strength
    cdef double first_m, range_m, per_m, ahead_m
    cdef Observation* row
    for nth in range(satellites):
        at = first + nth * step
        number, signal, channel = _field(p, at, 6), 2 + _field(p, at + 6, 1), NO_CHANNEL
        system, satellite = <int>SBAS if number >= 40 else system_of(kind), number - 39 * (number >= 40)
        if system == SBAS and not _begin(self, SBAS):
            continue
        if glonass:
            first_m = _field(p, at + 12, 25) * 0.02 + _field(p, at + 64, 7) * 2 * LIGHT_M_MS
            if system == GLONASS and _field(p, at + 7, 5) <= 13:
                channel = <int>_field(p, at + 7, 5) - 7
        else:
            first_m = _field(p, at + 7, 24) * 0.02 + _field(p, at + 58, 8) * LIGHT_M_MS
        at += 37 if glonass else 31
        for band in range(2):
            if band:
                at += 42 if glonass else 43
                signal, range_m = LEGACY_L2[glonass][_field(p, at, 2)], first_m + _value(p, at + 2, 14) * 0.02
                at += 16
                strength = _field(p, at + 27, 8)
            else:
                range_m, strength = first_m, _field(p, at + (34 if glonass else 35), 8)
            ahead_m, lock = _value(p, at, 20) * 0.0005, _field(p, at + 20, 7)
            if range_m != range_m and ahead_m != ahead_m:
                continue
            # These messages name a signal only roughly, so any MSM signal of the band replaces theirs.
            row = _row(self, system, satellite, signal, L2_SIGNALS if band else L1_SIGNALS, sink)
            per_m = _cycles_per_m(system, signal, channel)
            row.range_m, row.lock_s = range_m, _legacy_lock_s(lock)
            row.phase = first_m * per_m + _unrolled(&self.rollovers[glonass][number][band], ahead_m * per_m, lock)
            _strength(self, row, &CODES[system][signal], strength / 4.0, sink)
            if channel != NO_CHANNEL and ahead_m == ahead_m:  # a sender that lacks it puts -7, and no phase
                row.channel = self.channels[satellite] = channel
    return True
