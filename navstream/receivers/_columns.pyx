"""Turns the sink's rows, one for each signal, into the columns of observations.py, with a row for each satellite."""

from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.stdlib cimport calloc, free

from navstream.receivers._rows cimport Rows
from navstream.receivers._sink cimport Observation

cdef enum:
    RANGE, PHASE, DOPPLER, STRENGTH, LOCK, FLAGS, KINDS

_NAMES = tuple("CLDSTF")

cdef enum:
    LETTERS = 32
    MAX_CODES = 255  # more than RINEX has

cdef struct Satellite:
    int64_t time_ns
    int channel  # plus 8, or 0
    Py_ssize_t count, last  # its epochs, and the place of the latest in its system's table

cdef struct Work:
    Satellite satellites[LETTERS][256]
    Py_ssize_t sizes[LETTERS]
    int64_t* times_ns[LETTERS]
    uint8_t* prns[LETTERS]
    uint8_t numbers[LETTERS][16][LETTERS]  # of the codes, from 1 in the order of their coming
    char* columns[MAX_CODES + 1][KINDS]


def gather(Rows rows not None, limits, dict channels not None):
    """By system and name, the bytes of each column; and whether each satellite's epochs came in order.

    A value outside its `limits` is missing, and a column without any value is left out. The rows are used up, and
    GLONASS's frequency numbers are added to `channels`.
    """
    cdef Work* work = <Work*>calloc(1, sizeof(Work))
    if work == NULL:
        raise MemoryError
    try:
        ordered = _count(work, <Observation*>rows.data, rows.count)
        return _fill(work, <Observation*>rows.data, rows.count, limits, channels), ordered
    finally:
        rows.count = 0
        free(work)


cdef bint _count(Work* work, const Observation* rows, Py_ssize_t count) noexcept:
    cdef bint ordered = True
    cdef Satellite* own
    cdef Py_ssize_t i, letter
    for i in range(count):
        own = &work.satellites[rows[i].code >> 16 & 31][rows[i].prn]
        ordered &= rows[i].time_ns >= own.time_ns
        own.count += rows[i].time_ns != own.time_ns
        own.time_ns = rows[i].time_ns  # which is never 0
    for letter in range(LETTERS):
        for i in range(256):
            own = &work.satellites[letter][i]
            if own.count:
                own.time_ns, own.last = 0, work.sizes[letter] - 1
                work.sizes[letter] += own.count
    return ordered


cdef char* _add_column(dict tables, uint32_t code, int kind, Py_ssize_t size) except NULL:
    cdef bytearray column = bytearray(size * (1 if kind == FLAGS else 4 if kind >= STRENGTH else 8))
    cdef char* data = column
    cdef Py_ssize_t i
    for i in range(size):
        if kind < STRENGTH:
            (<double*>data)[i] = NAN
        elif kind != FLAGS:
            (<float*>data)[i] = NAN
    tables[chr(code >> 16)][_NAMES[kind] + chr(code >> 8 & 255) + chr(code & 255)] = column
    return data


cdef dict _fill(Work* work, const Observation* rows, Py_ssize_t count, limits, dict channels):
    cdef double low[4]
    cdef double high[4]
    cdef double values[4]
    cdef int kind, each, letter, codes = 0
    cdef dict tables = {}
    for kind in range(4):
        low[kind], high[kind] = limits[_NAMES[kind]]
    for letter in range(LETTERS):
        if work.sizes[letter]:
            times, prns = bytearray(8 * work.sizes[letter]), bytearray(work.sizes[letter])
            work.times_ns[letter], work.prns[letter] = <int64_t*><char*>times, prns
            tables[chr(64 + letter)] = {"time_ns": times, "prn": prns}
    cdef const Observation* row
    cdef Satellite* own
    cdef uint8_t* number
    cdef char** columns
    cdef Py_ssize_t i
    for i in range(count):
        row = rows + i
        letter = row.code >> 16 & 31
        own, number = &work.satellites[letter][row.prn], &work.numbers[letter][row.code >> 8 & 15][row.code & 31]
        if row.time_ns != own.time_ns:
            own.time_ns, own.last = row.time_ns, own.last + 1
            work.times_ns[letter][own.last], work.prns[letter][own.last] = row.time_ns, row.prn
        if row.code >> 16 == c'R' and -7 <= row.channel <= 7 and own.channel != row.channel + 8:
            own.channel = row.channel + 8
            channels[row.prn] = row.channel
        if not number[0]:
            if codes == MAX_CODES:
                raise ValueError("the formats have more codes than there is room for")
            number[0] = codes = codes + 1
        columns = work.columns[number[0]]
        values[:] = [row.range_m, row.phase, row.doppler_hz, row.strength_dbhz]
        for kind in range(4):
            if not (low[kind] < values[kind] < high[kind] and (values[kind] != 0 or kind == DOPPLER)):
                continue
            if columns[kind] == NULL:
                for each in range(KINDS):
                    if each == kind or kind == PHASE and each >= LOCK:
                        columns[each] = _add_column(tables, row.code, each, work.sizes[letter])
            if kind == STRENGTH:
                (<float*>columns[kind])[own.last] = row.strength_dbhz
            else:
                (<double*>columns[kind])[own.last] = values[kind]
            if kind == PHASE:
                (<float*>columns[LOCK])[own.last], columns[FLAGS][own.last] = row.lock_s, row.flags
    return tables
