"""RTCM 3 (docs/rtcm.md): observations, ephemerides, the station's position and its equipment. It has no pages.

Every scan counts its frames. They are decoded only after `switch_on`, and only while no other format shares the
stream, since they then repeat that format's observations or are a base station's.
"""

from libc.stdint cimport int64_t, uint8_t

from navstream.gnss._gpstime cimport DAY_MS, UNKNOWN, WEEK_MS, gps_day
from navstream.receivers._format cimport Crc, Format
from navstream.receivers._rtcm_clock cimport EpochClock
from navstream.receivers._rtcm_epoch cimport (
    BEIDOU, GLONASS, NO_CHANNEL, SATELLITES, HeldEpoch, bits, fineness, signed_field, system_of)
from navstream.receivers._sink cimport Sink

from navstream.config.installation import Installation

cdef enum:
    ALONE_FRAMES = 4096  # in a row, after which another format counts as switched off
    STATION_SILENCE_MS = 60000  # after which another station's number is followed
    GAP_MS = 3600000
    MAX_WAITING_BYTES = 4 << 20  # twice that in which a station sends each satellite's ephemeris
    ORBIT_REACH_MS = 4 * 3600000
    MAX_ORBITS = 200000  # a month of all systems
    MJD_OF_GPS_EPOCH = 44244

CHECKSUM = Crc(0x864CFB, 24)
_PRINTABLE = bytes([byte if 32 <= byte < 127 else 32 for byte in range(256)])
_TEXTS = ("antenna", "antenna_serial", "receiver", "receiver_firmware", "receiver_serial")


def switch_on(scanner, hint, channels=None, waits=False):
    """Before a scan's first byte. `hint` is a DateHint or None, and `channels` are GLONASS's, by slot.

    If it `waits`, what follows a gap is held back until the stream has given its date again.
    """
    cdef Rtcm rtcm = next((each for each in scanner.formats if isinstance(each, Rtcm)), None) or Rtcm()
    rtcm.clock, rtcm.epoch, rtcm.waits = EpochClock(), HeldEpoch(), waits
    if hint is not None:
        rtcm.clock.hint(hint.start_s * 1000 + hint.span_s * 500)
    for slot, channel in (channels or {}).items():
        if 0 < slot < SATELLITES and -7 <= channel <= 6:
            rtcm.epoch.channels[slot] = channel
    return rtcm


cdef class Rtcm(Format):
    cdef readonly EpochClock clock
    cdef public dict orbits  # by ephemeris message: GPS ms when first and last heard, or UNKNOWN, and its copies
    cdef readonly object installation
    cdef tuple xyz_m  # of the antenna's reference point
    cdef readonly int64_t used  # messages that were decoded
    cdef readonly int64_t misdated  # epochs that had been given when the stream corrected their date
    cdef readonly int leaps  # gaps after which the stream was not in the nearest week
    cdef int64_t unbroken  # epochs since the last gap
    cdef bint waits
    cdef bytearray waiting  # the frames since a gap
    cdef Rtcm scout  # reads those for their date alone
    cdef Sink scouts_sink
    cdef HeldEpoch epoch
    cdef dict described  # the latest message of each kind that describes the station
    cdef int64_t last_frame, alone_from  # as the sink counts frames
    cdef int station, described_station
    cdef int64_t epoch_ms
    cdef bint fix_waits  # for a time
    cdef int ends  # of the present epoch: messages which said that no more follow
    cdef bint ended, ends_once, ends_never  # the last two are of the epoch before

    def __init__(self):
        Format.__init__(self, "RTCM", b"\xd3", head=6, checksum=CHECKSUM, extension="rtcm3", gives_pages=False)
        self.installation, self.aside = Installation(), True
        self.described = {}
        self.station = self.described_station = self.epoch_ms = UNKNOWN

    @property
    def channels(self):
        channels = [(slot, self.epoch.channels[slot]) for slot in range(1, SATELLITES)]
        return {slot: channel for slot, channel in channels if channel != NO_CHANNEL}

    @property
    def unused(self):
        """What was read and not used: a count for each description."""
        return self.epoch.unused

    cdef int length(self, const uint8_t* frame) noexcept:
        cdef int size = frame[1] << 8 | frame[2], kind = frame[3] << 4 | frame[4] >> 4
        if size == 0:  # casters send these to keep a connection alive
            return 6
        return size + 6 if 2 <= size < 1024 and (0 < kind <= 100 or 1001 <= kind < 1400 or kind > 4000) else 0

    cdef int kind(self, const uint8_t* frame) noexcept:
        return frame[3] << 4 | frame[4] >> 4 if frame[1] or frame[2] else 0

    cdef int finish(self, Sink sink) except -1:
        if self.epoch is not None:
            self.end_wait(sink)
            self.epoch.release(sink)
        return 0

    cdef int decode(self, const uint8_t* frame, int length, Sink sink) except -1:
        sink.rtcm_frames += 1
        if self.epoch is None:
            return 0
        if sink.frame_count != self.last_frame + 1:
            self.end_wait(sink)
            self.alone_from = sink.frame_count + ALONE_FRAMES
            del self.epoch.held[:]
        self.last_frame, self.aside = sink.frame_count, sink.frame_count < self.alone_from
        if self.aside:
            return self.epoch.count("messages among another format's")
        return self.read(frame, length, sink) if self.scout is None else self.wait(frame, length, sink)

    cdef int begin_wait(self, const uint8_t* frame, int length, Sink sink) except -1:
        self.waiting, self.scout, self.scouts_sink = bytearray(), Rtcm(), Sink()
        self.scout.clock, self.scout.epoch = EpochClock(), HeldEpoch()
        self.scout.clock.hint(self.clock.now_ms)
        return self.wait(frame, length, sink)

    cdef int wait(self, const uint8_t* frame, int length, Sink sink) except -1:
        self.scout.read(frame, length, self.scouts_sink)
        if self.scout.clock.gaps:
            self.end_wait(sink)
            return self.read(frame, length, sink)
        self.waiting += frame[:length]
        return self.end_wait(sink) if self.scout.clock.confirmed or len(self.waiting) > MAX_WAITING_BYTES else 0

    cdef int end_wait(self, Sink sink) except -1:
        if self.scout is None:
            return 0
        cdef EpochClock found = self.scout.clock
        cdef const uint8_t* frames = self.waiting
        cdef Py_ssize_t at = 0
        if found.confirmed:
            if not -GAP_MS < found.first_ms - self.clock.now_ms < GAP_MS:
                self.leaps, self.clock.leap_excess_s = self.leaps + 1, found.leap_excess_s
            self.clock.resume(found.first_ms)
        self.scout, self.waits = None, False
        while at < len(self.waiting):
            self.read(frames + at, self.length(frames + at), sink)
            at += self.length(frames + at)
        self.waiting, self.waits = None, True
        return 0

    cdef int read(self, const uint8_t* frame, int length, Sink sink) except -1:
        cdef const uint8_t* p = frame + 3
        cdef int kind = self.kind(frame), size = length - 6
        if fineness(kind) and size >= 8:
            self.observations(p, size, kind, sink)
        elif size >= _orbit_bytes(kind) > 0:
            self.orbit(p, kind)
        elif kind == 1005 and size >= 19 or kind == 1006 and size >= 21:
            self.position(p, kind, sink)
        elif kind in (1007, 1008, 1033) and size >= 5:
            self.describe(p, size, kind, sink)
        elif kind == 1013 and size >= 9:
            self.hear_date(self.clock.from_utc(
                (<int64_t>bits(p, 24, 16) - MJD_OF_GPS_EPOCH) * DAY_MS + <int64_t>bits(p, 40, 17) * 1000),
                True, 3600000, kind, 2)
        else:
            if 1001 <= kind <= 1003 or 1009 <= kind <= 1011 or 1071 <= kind <= 1137 and 1 <= kind % 10 <= 3:
                sink.unread.add("RTCM MSM1 to MSM3" if kind > 1070 else "RTCM 1001 to 1003 or 1009 to 1011")
            return self.epoch.count(f"messages {kind}") if kind else 0
        self.used += 1
        return 0

    cdef void hear_date(self, int64_t time_ms, bint whole_week, int64_t reach_ms, int voter, int weight) noexcept:
        cdef int64_t before_ms = self.clock.now_ms
        self.clock.hear_date(time_ms, whole_week, reach_ms, voter, weight)
        if self.clock.now_ms != before_ms:
            self.misdated, self.unbroken = self.misdated + self.unbroken, 0

    cdef int observations(self, const uint8_t* p, int size, int kind, Sink sink) except -1:
        cdef int system = system_of(kind), station = bits(p, 12, 12), gaps = self.clock.gaps
        cdef bint more = bits(p, 51 if kind == 1012 else 54, 1)
        cdef int64_t time_ms = bits(p, 24, 27) if kind == 1012 else bits(p, 27, 27) if system == GLONASS else bits(
            p, 24, 30)
        if time_ms >= (DAY_MS + 1000 if system == GLONASS else WEEK_MS):
            return self.epoch.count("messages with an impossible time")
        if system == GLONASS:
            time_ms = self.clock.glonass_epoch(7 if kind == 1012 else bits(p, 24, 3), time_ms, more)
        else:
            time_ms = self.clock.gps_epoch(time_ms, system == BEIDOU, more)
        if self.waits and self.clock.gaps != gaps and self.clock.dated:
            return self.begin_wait(p - 3, size + 6, sink)
        if station != self.station != UNKNOWN and -STATION_SILENCE_MS < time_ms - self.epoch_ms < STATION_SILENCE_MS:
            return self.epoch.count("messages of a second station")
        if time_ms != self.epoch_ms:
            if self.epoch_ms != UNKNOWN:
                self.ends_once, self.ends_never = self.ended and self.ends == 1, self.ends == 0
            self.ends = 0
            if not -STATION_SILENCE_MS <= time_ms - self.epoch_ms <= GAP_MS:
                self.unbroken = 0
            self.unbroken += self.clock.dated
            sink.epochs += not self.clock.dated
        self.station, self.epoch_ms, self.ended, self.ends = station, time_ms, not more, self.ends + (not more)
        if not self.clock.dated:
            return self.epoch.count("messages without a date")
        self.epoch.add(p, size, time_ms, sink)
        if self.fix_waits:
            self.give_fix(sink)
        # A stream may end an epoch twice, once for each family of messages. Finer ones may then still come.
        if not more and (self.ends_once or fineness(kind) == 7):
            self.epoch.release(sink)
        if not more or self.ends_never:  # so that a recorder cuts between epochs
            sink.time_ms = time_ms
        return 0

    cdef int orbit(self, const uint8_t* p, int kind) except -1:
        cdef int satellite = bits(p, 12, 4 if kind == 1044 else 6)
        cdef int64_t week = UNKNOWN, toe_s = 0, now_ms = self.clock.now_ms
        if kind == 1020:
            if bits(p, 18, 5) <= 13:
                self.epoch.channels[satellite] = <int>bits(p, 18, 5) - 7
            if bits(p, 281, 1) and bits(p, 325, 5) and bits(p, 268, 11):  # N4 and NT: four-year period and day
                self.hear_date(self.clock.from_utc(
                    (gps_day(1992 + 4 * bits(p, 325, 5), 1, 1) + <int64_t>bits(p, 268, 11) - 1) * DAY_MS
                    + (<int64_t>bits(p, 41, 7) - 12) * 900000), True, ORBIT_REACH_MS, kind << 6 | satellite, 1)
        elif kind == 1019:
            week, toe_s = bits(p, 18, 10), bits(p, 288, 16) * 16
        elif kind == 1044:
            week, toe_s = bits(p, 446, 10), bits(p, 262, 16) * 16
        elif kind == 1042:
            week, toe_s = bits(p, 18, 13) + 1356, bits(p, 299, 17) * 8
        else:
            week, toe_s = bits(p, 18, 12) + 1024, bits(p, 294, 14) * 60
        # Senders differ on the week of a set that is sent in another week than that of its toe.
        if toe_s and -ORBIT_REACH_MS <= toe_s * 1000 - now_ms % WEEK_MS <= ORBIT_REACH_MS:
            self.hear_date(week * WEEK_MS + toe_s * 1000, kind != 1019 and kind != 1044, ORBIT_REACH_MS,
                           kind << 6 | satellite, 1)
        if self.orbits is not None:
            now_ms = self.clock.now_ms if self.clock.dated else <int64_t>UNKNOWN
            message = p[:_orbit_bytes(kind)]
            if kind == 1020:  # without tk, the time of the frame, or each copy would be new
                message = message[:3] + bytes([p[3] & 0xE0, p[4] & 1]) + message[5:]
            if (heard := self.orbits.get(message)) is not None:
                heard[:] = now_ms if heard[0] == UNKNOWN else heard[0], now_ms, heard[2] + 1
            elif len(self.orbits) < MAX_ORBITS:
                self.orbits[message] = [now_ms, now_ms, 1]
            else:
                self.epoch.count(f"ephemerides past the limit of {MAX_ORBITS:,}")
        return 0

    cdef int is_own(self, const uint8_t* p) except -1:
        """Some stations describe themselves under another number than that of their observations."""
        cdef int station = bits(p, 12, 12)
        if station != self.station == self.described_station != UNKNOWN:
            self.epoch.count("messages of a second station")
            return False
        self.described_station = station
        return True

    cdef int position(self, const uint8_t* p, int kind, Sink sink) except -1:
        cdef double x = signed_field(p, 34, 38) / 1e4, y = signed_field(p, 74, 38) / 1e4
        cdef double z = signed_field(p, 114, 38) / 1e4
        if not self.is_own(p) or not 6.3e6 ** 2 < x * x + y * y + z * z < 6.5e6 ** 2:
            return 0
        self.xyz_m = x, y, z
        if kind == 1006 and (height_m := bits(p, 152, 16) / 1e4) != self.installation.antenna_height_m:
            self.installation = self.installation._replace(antenna_height_m=height_m)
        return self.give_fix(sink)

    cdef int give_fix(self, Sink sink) except -1:
        x, y, z = self.xyz_m
        sink.time_ms = self.clock.now_ms if self.clock.dated else <int64_t>UNKNOWN
        self.fix_waits = sink.time_ms == UNKNOWN
        sink.add_fix(False, x, y, z, True)
        sink.time_ms = UNKNOWN
        return 0

    cdef int describe(self, const uint8_t* p, int size, int kind, Sink sink) except -1:
        cdef int at = 3, end
        if not self.is_own(p) or self.described.get(kind) == p[:size]:
            return 0
        self.described[kind], texts = p[:size], {}
        for name in _TEXTS[: 1 if kind == 1007 else 2 if kind == 1008 else 5]:
            if at >= size or at + 1 + p[at] > size:
                return self.epoch.count("messages whose length does not fit their content")
            end = at + 1 + p[at]
            if text := p[at + 1 : end].translate(_PRINTABLE).decode()[:31].strip():
                texts[name] = text
            at = end + (at == 3)  # the antenna's setup number follows its name
        self.installation = self.installation._replace(**texts)
        sink.receiver = f"{self.installation.receiver} {self.installation.receiver_firmware}".strip()
        return 0


cdef inline int _orbit_bytes(int kind) noexcept:
    if kind == 1019 or kind == 1044:
        return 61
    return 45 if kind == 1020 else 64 if kind == 1042 else 62 if kind == 1045 else 63 if kind == 1046 else 0
