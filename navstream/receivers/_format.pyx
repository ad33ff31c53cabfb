"""What a receiver format gives the scan. docs/adding-a-receiver-format.md explains each part."""

from libc.stdlib cimport free

from navstream.gnss._gpstime cimport UNKNOWN

cdef extern from *:
    uint32_t __builtin_bswap32(uint32_t) nogil


cdef class Checksum:
    """A linear check: the sum of any span follows from the running sums at its two ends."""

    def __call__(self, bytes data):
        return self.of(data, len(data))

    cdef uint32_t of(self, const uint8_t* p, int length) noexcept:
        return 0

    cdef uint32_t step(self, uint32_t total, uint8_t byte) noexcept:
        return 0

    cdef uint32_t between(self, uint32_t first, uint32_t last, int length) noexcept:
        return 0


cdef inline uint32_t _advance(Crc crc, int k, uint32_t x) noexcept:
    return (crc.zeros[k][0][x & 255] ^ crc.zeros[k][1][x >> 8 & 255]
            ^ (crc.zeros[k][2][x >> 16 & 255] ^ crc.zeros[k][3][x >> 24]))


cdef class Crc(Checksum):
    """Of up to 32 bits, starting from 0. Its low byte is the one that a sender would append first."""

    def __init__(self, uint32_t polynomial, int bits, bint reflected=False):
        """The polynomial lacks its highest term, and is given reflected if the CRC is."""
        cdef uint32_t value, x
        cdef int j, k
        for value in range(256):
            x = value if reflected else value << 24
            for j in range(8):
                x = x >> 1 ^ polynomial * (x & 1) if reflected else x << 1 ^ (polynomial << 32 - bits) * (x >> 31)
            self.zeros[0][0][value] = x if reflected else __builtin_bswap32(x)
            for j in range(1, 4):
                self.zeros[0][j][value] = value << 8 * (j - 1)
        for k in range(15):
            for j in range(4):
                for value in range(256):
                    self.zeros[k + 1][j][value] = _advance(self, k, self.zeros[k][j][value])

    cdef uint32_t of(self, const uint8_t* p, int length) noexcept:
        cdef uint32_t total = 0
        cdef int i
        for i in range(length >> 3):
            total = _advance(self, 3, total ^ u4(p + 8 * i)) ^ _advance(self, 2, u4(p + 8 * i + 4))
        for i in range(length & ~7, length):
            total = Crc.step(self, total, p[i])
        return total

    cdef uint32_t step(self, uint32_t total, uint8_t byte) noexcept:
        return total >> 8 ^ self.zeros[0][0][(total ^ byte) & 255]

    cdef uint32_t between(self, uint32_t first, uint32_t last, int length) noexcept:
        cdef int k
        for k in range(16):
            if length >> k & 1:
                first = _advance(self, k, first)
        return first ^ last


cdef class Format:
    """Each scan makes its own instance, which may remember things from frame to frame."""

    def __init__(self, str name, bytes sync, int head, Checksum checksum, int sum_from=0, int sum_tail=0,
                 str extension=None, bint gives_pages=True, bint tags_pages=True):
        self.sync, self.sync_mask = int.from_bytes(sync, "little"), 256 ** <object>len(sync) - 1
        self.name, self.head, self.extension = name, max(head, 4), extension
        self.checksum, self.sum_from, self.sum_tail = checksum, sum_from, sum_tail
        self.gives_pages, self.tags_pages = gives_pages, tags_pages

    def __dealloc__(self):
        free(self.tally)
        free(self.sums)

    def kind_name(self, int kind):
        return f"{self.name}-{kind}"

    cdef int length(self, const uint8_t* frame) noexcept:
        """Of the frame that the first `head` bytes claim, or 0 if they cannot begin one."""
        return 0

    cdef uint32_t stored_sum(self, const uint8_t* frame, int length) noexcept:
        """What the checksum must be. A CRC that covers its own bytes gives 0."""
        return 0

    cdef int kind(self, const uint8_t* frame) noexcept:
        return 0

    cdef int64_t time_ms(self, const uint8_t* frame, int length) noexcept:
        """The receiver's present GPS time, if the frame has it in full."""
        return UNKNOWN

    cdef int decode(self, const uint8_t* frame, int length, Sink sink) except -1:
        return 0

    cdef int finish(self, Sink sink) except -1:
        """The stream ends: put out what was held back."""
        return 0
