"""One file's bytes to checked, dated pages: scanner, word convention, checks, dater.

The result depends only on the bytes, the date hint and the allowed conventions.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t

from navstream._parity cimport FORM_A, FORM_B, FORM_C, lnav_verdict, parity_holds, restore
from navstream.gnss._gpstime cimport UNKNOWN
from navstream.receivers._rows cimport Rows
from navstream.receivers._scanner cimport RawPage, Scanner
from navstream.voting._dating cimport Dater, Page

# A reading of PolaRx2 words is a convention, plus 3 where the words sit in bits 2-31.
cdef enum:
    READINGS = 6
    LEAD = 4  # pages by which one reading must lead to be adopted; a damaged page can pass under a wrong one
    MAX_UNSETTLED = 4096

cdef int PREFERENCE[READINGS]  # among equals, the likelier first
PREFERENCE[:] = [FORM_C, FORM_A, FORM_B, 3 + FORM_C, 3 + FORM_A, 3 + FORM_B]


cdef class Decoder:
    cdef readonly Scanner scanner
    cdef readonly Dater dater
    cdef readonly int reading
    cdef int station, convention
    cdef int64_t passes[READINGS]
    cdef Rows unsettled

    def __cinit__(self, int station, hint, int convention=UNKNOWN, int reading=UNKNOWN, bint count_blocks=False):
        """`convention` limits the readings tried; `reading` is one already known from a whole pass."""
        self.dater = Dater(hint)
        self.scanner = Scanner(station, self.dater.spare_days, count_blocks)
        self.unsettled = Rows(sizeof(RawPage))
        self.station, self.convention, self.reading = station, convention, reading

    def feed(self, const uint8_t[::1] data, Rows pages not None, Rows fixes not None):
        self.scanner.fixes, self.dater.out = fixes, pages
        self.scanner.push(data)
        self.take_pages()

    def finish(self, Rows pages not None, Rows fixes not None):
        """The file ends here: decide whatever was waiting for more."""
        self.scanner.fixes, self.dater.out = fixes, pages
        self.scanner.drain(True)
        self.take_pages()
        if self.unsettled.count:
            self.settle()
        self.dater.finish()

    @property
    def better_reading(self):
        """A reading that has passed more pages than the adopted one, or None. The file must then be read again."""
        if self.reading != UNKNOWN and self.passes[self.leader()] > self.passes[self.reading]:
            return self.leader()
        return None

    cdef int take_pages(self) except -1:
        cdef Rows pages = self.scanner.pages
        cdef RawPage* raw
        cdef Py_ssize_t i
        for i in range(pages.count):
            raw = <RawPage*>pages.data + i
            if raw.form_known:
                self.judge(raw, FORM_C)
                continue
            self.try_readings(raw)
            if self.reading != UNKNOWN:
                self.judge(raw, self.reading)
                continue
            (<RawPage*>self.unsettled.add())[0] = raw[0]
            if self.lead() >= LEAD or self.unsettled.count >= MAX_UNSETTLED:
                self.settle()
        pages.count = 0
        return 0

    cdef int judge(self, const RawPage* raw, int reading) except -1:
        cdef Page page
        restore(raw.words, reading % 3, reading // 3 * 2, page.words)
        page.station = self.station
        page.prn = raw.prn
        page.verdict = lnav_verdict(raw.prn, page.words)
        return self.dater.add(&page, raw.tag_tow_ms, raw.receiver_ms)

    cdef inline bint allowed(self, int reading) noexcept:
        return self.convention == UNKNOWN or reading % 3 == self.convention

    cdef void try_readings(self, const RawPage* raw) noexcept:
        cdef uint32_t sent[10]
        cdef int reading, shift
        for reading in range(READINGS):
            shift = reading // 3 * 2
            if (raw.words[0] >> (22 + shift)) & 0xFF == 0x8B and self.allowed(reading):
                restore(raw.words, reading % 3, shift, sent)
                self.passes[reading] += parity_holds(sent)

    cdef int leader(self) noexcept:
        cdef int best = UNKNOWN, reading, i
        for i in range(READINGS):
            reading = PREFERENCE[i]
            if self.allowed(reading) and (best == UNKNOWN or self.passes[reading] > self.passes[best]):
                best = reading
        return best

    cdef int64_t lead(self) noexcept:
        cdef int best = self.leader(), reading
        cdef int64_t second = 0
        for reading in range(READINGS):
            if reading != best:
                second = max(second, self.passes[reading])
        return self.passes[best] - second

    cdef int settle(self) except -1:
        cdef Py_ssize_t i
        self.reading = self.leader()
        for i in range(self.unsettled.count):
            self.judge(<RawPage*>self.unsettled.data + i, self.reading)
        self.unsettled.release()
        return 0
