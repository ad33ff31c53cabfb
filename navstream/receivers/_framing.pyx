"""Finds SBF blocks and UBX frames in a stream that may hold anything else between them.

The frames found do not depend on how the stream is cut into pieces. After a bad length or checksum the
search goes on from the next byte, since the claimed length may cover good frames. Time is linear in the
input, and at most one frame is held back.
"""

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport calloc, free

from navstream.gnss._gpstime cimport WEEK_MS

cdef extern from "_clmul.h":
    bint has_clmul() nogil
    uint16_t clmul_crc(const uint8_t* p, int length) nogil

cdef enum:
    SBF_SYNC = 0x4024  # "$@"
    UBX_SYNC = 0x62B5
    SBF_MIN = 16  # header, time of week and week
    SBF_USUAL_MAX = 4096
    UBX_PAYLOAD_MAX = 8192  # RXM-RAWX with 255 measurements has 8176
    HEADER = 12  # enough to judge the length of any frame
    RING = 1 << 16  # more offsets than the longest frame has
    CHEAP = 64  # a frame this short is simply summed again
    POLYNOMIAL = 0x11021

cdef bint CLMUL = has_clmul()
cdef uint16_t CRC[8][256]  # CRC[k][v]: the CRC of byte v followed by k zeros
cdef uint16_t SHIFT[RING]  # x^(8n) modulo the polynomial


cdef inline uint16_t _crc_step(uint16_t crc, uint8_t byte) noexcept nogil:
    return <uint16_t>(crc << 8) ^ CRC[0][(crc >> 8) ^ byte]


cdef uint16_t _multiply(uint16_t a, uint16_t b) noexcept nogil:
    cdef uint32_t product = 0
    cdef int bit
    for bit in range(15, -1, -1):
        product = (product << 1) ^ (POLYNOMIAL * (product >> 15)) ^ (a * ((b >> bit) & 1))
    return product


cdef void _fill_tables() noexcept:
    cdef int k, value
    for value in range(256):
        CRC[0][value] = _multiply(value, POLYNOMIAL & 0xFFFF)
    for k in range(1, 8):
        for value in range(256):
            CRC[k][value] = _crc_step(CRC[k - 1][value], 0)
    SHIFT[0] = 1
    for k in range(1, RING):
        SHIFT[k] = _crc_step(SHIFT[k - 1], 0)


_fill_tables()


cdef inline uint16_t _crc(const uint8_t* p, int length) noexcept nogil:
    """CRC-16/XMODEM, eight bytes a step. The length is a multiple of 4."""
    cdef uint16_t crc = 0
    if CLMUL and length >= 16:
        return clmul_crc(p, length)
    while length >= 8:
        crc = (CRC[7][p[0] ^ (crc >> 8)] ^ CRC[6][p[1] ^ (crc & 0xFF)]
               ^ (CRC[5][p[2]] ^ CRC[4][p[3]] ^ CRC[3][p[4]] ^ CRC[2][p[5]] ^ CRC[1][p[6]] ^ CRC[0][p[7]]))
        p += 8
        length -= 8
    if length:
        crc = CRC[3][p[0] ^ (crc >> 8)] ^ CRC[2][p[1] ^ (crc & 0xFF)] ^ CRC[1][p[2]] ^ CRC[0][p[3]]
    return crc


cdef inline uint32_t _fletcher(const uint8_t* p, int length) noexcept nogil:
    cdef uint32_t a = 0, b = 0
    cdef int i
    for i in range(length):
        a += p[i]
        b += a
    return (a & 0xFF) | (b & 0xFF) << 8


cdef inline int _claimed_length(const uint8_t* p, Py_ssize_t available) noexcept nogil:
    """The length of the frame that may start here, 0 if none can, or HEADER if it is too early to say."""
    cdef int length
    if available < 2:
        return HEADER
    if u2(p) == SBF_SYNC:
        if available < HEADER:
            return HEADER
        length = u2(p + 6)
        # A false sync with a long claim would hold back live data, so it must also carry a possible time.
        if length > SBF_USUAL_MAX and WEEK_MS <= u4(p + 8) < 0xFFFFFFFFu:
            return 0
        return length if length >= SBF_MIN and length % 4 == 0 else 0
    if u2(p) == UBX_SYNC:
        if available < 8:
            return 8
        length = u2(p + 4)
        return length + 8 if length <= UBX_PAYLOAD_MAX else 0
    return 0


def crc(bytes data, bint portable):
    """For tests: the CRC by the fastest way that this processor has, or by the tables."""
    global CLMUL
    if len(data) % 4:
        raise ValueError("expected a multiple of 4 bytes")
    CLMUL = has_clmul() and not portable
    result = _crc(data, len(data))
    CLMUL = has_clmul()
    return result


cdef inline int _verify(Framer framer, const uint8_t* frame, int length, int64_t start) except -1:
    cdef bint good
    if start < framer.doubt_end and length > CHEAP:
        return framer.verify_in_doubt(frame, length, start)
    if frame[0] == SBF_SYNC & 0xFF:
        good = _crc(frame + 4, length - 4) == u2(frame + 2)
    else:
        good = _fletcher(frame + 2, length - 4) == u2(frame + length - 2)
    if not good:
        framer.doubt_end = max(framer.doubt_end, start + length)
    return good


cdef class Framer:
    """Subclasses take the frames in on_sbf and on_ubx."""

    def __cinit__(self, *args, **kwargs):
        self.held = bytearray()

    def __dealloc__(self):
        free(self.sums)

    cdef int on_sbf(self, const uint8_t* block, int length) except -1:
        return 0

    cdef int on_ubx(self, int kind, const uint8_t* payload, int length) except -1:
        """`kind` is the class times 256 plus the ID."""
        return 0

    cdef int push(self, const uint8_t[::1] data) except -1:
        cdef Py_ssize_t at = 0, size = data.shape[0]
        if size == 0:
            return 0
        cdef const char* start = <const char*>&data[0]
        # Copy only enough to judge what was held. The rest is scanned where it lies.
        while len(self.held) > at:
            if at == size:
                return 0
            self.held += start[at : min(2 * at + SBF_USUAL_MAX, size)]
            at = min(2 * at + SBF_USUAL_MAX, size)
            if len(self.held) >= self.wanted:
                self.drain(False)
        at -= len(self.held)
        at += self.scan(<const uint8_t*>start + at, size - at, False)
        self.held[:] = start[at:size]
        return 0

    cdef int drain(self, bint final) except -1:
        cdef Py_ssize_t used = self.scan(<const uint8_t*><char*>self.held, len(self.held), final)
        del self.held[:used]
        return 0

    cdef Py_ssize_t scan(self, const uint8_t* data, Py_ssize_t size, bint final) except -1:
        """Judge as many bytes as can be judged, and return their number."""
        cdef Py_ssize_t at = 0
        cdef const uint8_t* frame
        cdef int length
        while at < size:
            frame = data + at
            length = 0
            if frame[0] == SBF_SYNC & 0xFF or frame[0] == UBX_SYNC & 0xFF:
                length = _claimed_length(frame, size - at)
            if length > size - at:
                if not final:
                    self.wanted = length
                    break
            elif length and _verify(self, frame, length, self.offset + at):
                at += length
                self.frame_end = self.offset + at
                if frame[0] == SBF_SYNC & 0xFF:
                    self.on_sbf(frame, length)
                else:
                    self.on_ubx(frame[2] << 8 | frame[3], frame + 6, length - 8)
                continue
            at += 1
            self.skipped_bytes += 1
        self.offset += at
        return at

    cdef int verify_in_doubt(self, const uint8_t* frame, int length, int64_t start) except -1:
        """Inside a failed claim, summing each further claim afresh would be quadratic. Both checksums are
        linear, so that of any span follows from running sums, which cost one step for each byte.
        """
        cdef Sums first, last
        cdef int64_t at
        if self.sums == NULL:
            self.sums = <Sums*>calloc(RING, sizeof(Sums))
            if self.sums == NULL:
                raise MemoryError
        self.sums_end = max(self.sums_end, start)  # the sums may start from any value
        last = self.sums[self.sums_end % RING]
        for at in range(self.sums_end, start + length):
            last.crc = _crc_step(last.crc, frame[at - start])
            last.a += frame[at - start]
            last.b += last.a
            self.sums[(at + 1) % RING] = last
        self.sums_end = max(self.sums_end, start + length)
        self.doubt_end = max(self.doubt_end, self.sums_end)
        if frame[0] == SBF_SYNC & 0xFF:
            first, last = self.sums[(start + 4) % RING], self.sums[(start + length) % RING]
            return last.crc ^ _multiply(first.crc, SHIFT[length - 4]) == u2(frame + 2)
        first, last = self.sums[(start + 2) % RING], self.sums[(start + length - 2) % RING]
        return (<uint8_t>(last.a - first.a) == frame[length - 2]
                and <uint8_t>(last.b - first.b - (length - 4) * first.a) == frame[length - 1])
