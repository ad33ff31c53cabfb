"""One file's bytes to checked, dated pages: scanner, word convention, checks, week, dater and placer.

The result depends only on the bytes, the date hint and the allowed conventions.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy, memmove

from navstream._parity cimport (
    FORM_A, FORM_B, FORM_C, NO_PARITY, VALID, add_parity, how_count, lnav_verdict, parity_holds, restore)
from navstream.gnss._gpstime cimport DAY_MS, SUBFRAME_MS, UNKNOWN, WEEK_MS
from navstream.gnss._signals cimport GPS_L1CA, MAX_SIGNALS, SHAPES
from navstream.receivers._rows cimport Rows
from navstream.receivers._scanner cimport Scanner
from navstream.receivers._sink cimport (
    AS_SENT, CONVENTION_C, CONVENTION_UNKNOWN, REGENERATED, TIME_MARK, WITHOUT_PARITY, Observation, RawPage, Sink)
from navstream.decoding._checks cimport Page, add_check_bits, judge
from navstream.decoding._dating cimport Dater
from navstream.decoding._placing cimport Placer
from navstream.decoding._weeks cimport Checked, WeekCheck

cdef extern from *:
    void __builtin_prefetch(const void*) nogil

# A reading of PolaRx2 words is a convention, plus 3 where the words sit in bits 2-31.
cdef enum:
    READINGS = 6
    LEAD = 4  # pages by which one reading must lead to be adopted; a damaged page can pass under a wrong one
    MAX_UNSETTLED = 4096

cdef int PREFERENCE[READINGS]  # among equals, the likelier first
PREFERENCE[:] = [FORM_C, FORM_A, FORM_B, 3 + FORM_C, 3 + FORM_A, 3 + FORM_B]


def days_of(table):
    """The days of rows that begin with a time in milliseconds. Rows without one are left out."""
    cdef const uint8_t[::1] data = table.view("u1")
    cdef Py_ssize_t size = table.itemsize, i
    cdef int64_t time_ms, start_ms = -2 * <int64_t>DAY_MS
    days = set()
    for i in range(len(table)):
        __builtin_prefetch(&data[0] + (i + 64) * size)
        memcpy(&time_ms, &data[i * size], 8)
        if time_ms >= 0 and not 0 <= time_ms - start_ms < DAY_MS:
            start_ms = time_ms // DAY_MS * DAY_MS
            days.add(time_ms // DAY_MS)
    return days


def has_second_band(Rows observations not None):
    """Whether any of them is a phase on another band than the first."""
    cdef Observation* rows = <Observation*>observations.data
    cdef Py_ssize_t i
    for i in range(observations.count):
        if rows[i].code >> 8 & 255 != c'1' and rows[i].phase == rows[i].phase:
            return True
    return False


def cut_rows(Rows rows not None, Py_ssize_t count):
    rows.count = min(rows.count, max(count, 0))


@cython.final
cdef class Decoder:
    """It appends to the tables of a navstream.decoding.batch.Collector."""

    cdef readonly Scanner scanner
    cdef readonly WeekCheck weeks
    cdef readonly Dater dater
    cdef readonly Placer placer
    cdef readonly int reading
    cdef readonly int64_t regenerated  # a bit for each signal that had pages whose check bits are not the satellite's
    cdef int station, convention
    cdef bint trusting
    cdef int64_t passes[READINGS]
    cdef Rows unsettled

    def __cinit__(self, int station, hint, int convention=UNKNOWN, int reading=UNKNOWN, bint count_blocks=False,
                  bint trusting=False, bint all_strengths=False, bint wary=False):
        """`convention` limits the readings tried; `reading` is one already known from a whole pass.

        With `trusting`, subframes that came without parity vote too. A `wary` decoder corrects the receiver's week
        in pages, and leaves fixes and C/N0 to navstream.decoding.redating.
        """
        self.weeks, self.dater = WeekCheck(hint, wary), Dater(hint)
        self.placer = Placer(self.dater)
        self.scanner = Scanner(Sink(station, self.dater.spare_days, all_strengths, "GECRJ"), count_blocks)
        self.scanner.sink.pages, self.unsettled = Rows(sizeof(RawPage)), Rows(sizeof(RawPage))
        self.station, self.convention, self.reading, self.trusting = station, convention, reading, trusting

    def observe(self, Rows into, int step_s):
        """From now on it also appends the observations of every `step_s` seconds. With None it decodes none."""
        self.scanner.sink.observations, self.scanner.sink.step_s = into, step_s

    def feed(self, data, into):
        self.aim_at(into)
        self.scanner.push(data)
        self.take_pages()

    def feed_pages(self, const uint8_t[::1] pages, bint regenerated, into):
        """Unchecked rows of navstream.decoding.batch.PAGE, whose times serve as tags."""
        cdef Page page
        cdef RawPage* raw
        cdef Py_ssize_t i
        self.aim_at(into)
        for i in range(pages.shape[0] // <Py_ssize_t>sizeof(Page)):
            memcpy(&page, &pages[i * sizeof(Page)], sizeof(Page))
            if page.signal >= MAX_SIGNALS or not SHAPES[page.signal].bits or page.start_ms < 0:
                raise ValueError("this page has no signal or no time")
            raw = <RawPage*>self.scanner.sink.pages.add()
            raw.receiver_ms = page.start_ms + SHAPES[page.signal].period_ms
            raw.tag_tow_ms, raw.leap_s = raw.receiver_ms % WEEK_MS, UNKNOWN
            raw.prn, raw.signal = page.prn, page.signal
            raw.packing = REGENERATED if regenerated else AS_SENT
            memcpy(raw.words, page.words, sizeof(page.words))
        self.take_pages()

    def finish(self, into):
        """The file ends here: decide whatever was waiting for more."""
        self.aim_at(into)
        self.scanner.finish()
        self.take_pages()
        if self.unsettled.count:
            self.settle()
        self.weeks.finish()
        self.date_ready()
        self.dater.finish()
        self.placer.finish()

    cdef int aim_at(self, into) except -1:
        self.dater.out = self.placer.out = <Rows?>into.pages
        self.scanner.sink.fixes, self.scanner.sink.strengths = <Rows?>into.fixes, <Rows?>into.strengths
        return 0

    @property
    def better_reading(self):
        """A reading that has passed more pages than the adopted one, or None. The file must then be read again."""
        if self.reading != UNKNOWN and self.passes[self.leader()] > self.passes[self.reading]:
            return self.leader()
        return None

    cdef int take_pages(self) except -1:
        cdef Rows pages = self.scanner.sink.pages
        cdef RawPage* raw
        cdef Py_ssize_t i
        for i in range(pages.count):
            raw = <RawPage*>pages.data + i
            if raw.signal != GPS_L1CA:
                self.judge_other(raw)
                continue
            if raw.packing != CONVENTION_UNKNOWN:
                self.judge(raw, FORM_C if raw.packing == CONVENTION_C else FORM_A)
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
        cdef Checked checked
        cdef Page* page = &checked.page
        if raw.packing == WITHOUT_PARITY:
            memcpy(page.words, raw.words, 40)
            add_parity(page.words)
        else:
            restore(raw.words, reading % 3, reading // 3 * 2, page.words)
        page.verdict = lnav_verdict(raw.prn, page.words)
        checked.tells_time = raw.tag_tow_ms == UNKNOWN and page.verdict == VALID
        self.note_rebuilt(page, raw)
        return self.check_week(&checked, raw)

    cdef int judge_other(self, const RawPage* raw) except -1:
        cdef Checked checked
        cdef Page* page = &checked.page
        page.verdict = VALID
        if raw.signal != TIME_MARK:
            memcpy(page.words, raw.words, sizeof(page.words))
            if raw.packing == CONVENTION_C:
                restore(raw.words, FORM_C, 0, page.words)
            elif raw.packing == WITHOUT_PARITY:
                add_check_bits(raw.signal, page.words)
            page.verdict = judge(raw.signal, raw.prn, page.words)
            self.note_rebuilt(page, raw)
        return self.check_week(&checked, raw)

    cdef inline void note_rebuilt(self, Page* page, const RawPage* raw) noexcept:
        if raw.packing == WITHOUT_PARITY or raw.packing == REGENERATED:
            self.regenerated |= <int64_t>1 << raw.signal
            if page.verdict == VALID and not self.trusting:
                page.verdict = NO_PARITY

    cdef inline int check_week(self, Checked* checked, const RawPage* raw) except -1:
        checked.page.station, checked.page.prn, checked.page.signal = self.station, raw.prn, raw.signal
        checked.page.placed = False
        checked.receiver_ms, checked.tag_tow_ms, checked.leap_s = raw.receiver_ms, raw.tag_tow_ms, raw.leap_s
        self.weeks.add(checked)
        return self.date_ready() if self.weeks.wary else self.date(checked)

    cdef int date_ready(self) except -1:
        cdef Rows held = self.weeks.held
        cdef Checked* rows = <Checked*>held.data
        cdef Py_ssize_t i, ready = self.weeks.ready
        if ready:
            for i in range(ready):
                self.date(rows + i)
            memmove(rows, rows + ready, (held.count - ready) * sizeof(Checked))
            held.count, self.weeks.ready = held.count - ready, 0
        return 0

    cdef int date(self, Checked* checked) except -1:
        if checked.page.signal == GPS_L1CA:
            if checked.tells_time:
                self.placer.hear_receiver(checked.receiver_ms)
                self.placer.hear_page(how_count(checked.page.words) * <int64_t>SUBFRAME_MS)
            return self.dater.add(&checked.page, checked.tag_tow_ms, checked.receiver_ms)
        if checked.leap_s != UNKNOWN:
            self.placer.leap_s = checked.leap_s
        if checked.receiver_ms != self.placer.receiver_ms:
            self.placer.hear_receiver(checked.receiver_ms)
        if checked.page.signal == TIME_MARK:
            return self.dater.hear_receiver(checked.receiver_ms)
        return self.placer.add(&checked.page, checked.tag_tow_ms)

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
