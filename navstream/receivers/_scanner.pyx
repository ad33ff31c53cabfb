"""Finds the frames of every format in a stream that may hold anything else between them, and has them decoded.

The frames found do not depend on how the stream is cut into pieces. After a bad length or checksum the
search goes on from the next byte, since the claimed length may cover good frames. Time is linear in the
input, and at most one frame is held back.
"""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport uint32_t
from libc.stdlib cimport calloc

from navstream.gnss._gpstime cimport UNKNOWN
from navstream.receivers._format cimport RING, u4

from navstream.receivers.table import FORMATS

cdef enum:
    KINDS = 1 << 16
    USUAL_FRAME = 4096
    CHEAP = 64  # a span this short is simply summed again


cdef void* _zeros(size_t size) except NULL:
    cdef void* memory = calloc(1, size)  # it takes room only where it is written
    if memory == NULL:
        raise MemoryError
    return memory


cdef inline int _claimed_length(Format format, const uint8_t* p, Py_ssize_t available) noexcept:
    """The length of the frame that may start here, 0 if none can, or that of its head if it is too early to say."""
    cdef int i
    if available < format.head:
        for i in range(min(available, 4)):
            if (p[i] ^ format.sync >> 8 * i) & format.sync_mask >> 8 * i & 255:
                return 0
        return format.head
    cdef int length = format.length(p) if u4(p) & format.sync_mask == format.sync else 0
    return length if format.head <= length < RING else 0


cdef inline int _verify(Format format, const uint8_t* frame, int length, int64_t start) except -1:
    """Inside a failed claim, summing each further claim afresh would be quadratic. There the checksum follows
    from running sums, which cost one step for each byte.
    """
    cdef const uint8_t* span = frame + format.sum_from
    cdef int size = length - format.sum_from - format.sum_tail
    cdef bint in_doubt = start < format.checked_end and size > CHEAP
    cdef int64_t at
    format.checked_end = max(format.checked_end, start + size)
    if not in_doubt:
        return format.checksum.of(span, size) == format.stored_sum(frame, length)
    if format.sums == NULL:
        format.sums = <uint32_t*>_zeros(RING * sizeof(uint32_t))
    cdef uint32_t* sums = format.sums
    for at in range(max(format.sums_end, start), start + size):  # the sums may start from any value
        sums[(at + 1) % RING] = format.checksum.step(sums[at % RING], span[at - start])
    format.sums_end = max(format.sums_end, start + size)
    return (format.checksum.between(sums[start % RING], sums[(start + size) % RING], size)
            == format.stored_sum(frame, length))


cdef int _keep(Sink sink, Format format, const uint8_t* frame, int length) except -1:
    if (kept := sink.frames.get((format.name, format.kind(frame)))) is not None:
        kept.append(frame[:length])
    return 0


cdef Py_ssize_t _scan(Scanner self, const char* data, Py_ssize_t size, bint final) except -1:
    """Judge as many bytes as can be judged, and return their number."""
    cdef Py_ssize_t at = 0
    cdef const uint8_t* frame
    cdef void* candidate
    cdef Format format = None
    cdef int length
    while at < size:
        frame = <const uint8_t*>data + at
        candidate = self.by_first_byte[frame[0]]
        while candidate:
            if candidate != <void*>format:  # counting references for every frame would show
                format = <Format>candidate
            length = _claimed_length(format, frame, size - at)
            if length > size - at:
                if not final:
                    self.wanted = length
                    self.offset += at
                    return at
            elif length and _verify(format, frame, length, self.offset + at):
                self.take(format, frame, length, self.offset + at)
                at += length
                break
            candidate = format.next_format
        else:
            at += 1
            self.skipped_bytes += 1
    self.offset += at
    return at


cdef int _push(Scanner self, const char* data, Py_ssize_t size) except -1:
    cdef Py_ssize_t at = 0
    # Copy only enough to judge what was held. The rest is scanned where it lies.
    while len(self.held) > at:
        if at == size:
            return 0
        self.held += data[at : min(2 * at + USUAL_FRAME, size)]
        at = min(2 * at + USUAL_FRAME, size)
        if len(self.held) >= self.wanted:
            del self.held[: _scan(self, self.held, len(self.held), False)]
    at -= len(self.held)
    at += _scan(self, data + at, size - at, False)
    self.held[:] = data[at:size]
    return 0


cdef class Scanner:
    """Reads one stream into a sink, whose owner empties the tables."""

    def __init__(self, Sink sink not None, bint count_blocks=False, formats=None):
        cdef Format format
        self.sink, self.counting, self.held = sink, count_blocks, bytearray()
        self.formats = [make() for make in formats or FORMATS]
        for format in reversed(self.formats):
            format.next_format = self.by_first_byte[format.sync & 255]
            self.by_first_byte[format.sync & 255] = <void*>format

    @property
    def fix_days(self):
        return self.sink.fix_days

    @property
    def receiver(self):
        """What the receiver calls itself, or an empty text."""
        return self.sink.receiver

    @property
    def epochs(self):
        """Of observations, whether or not they were wanted or had a date."""
        return self.sink.epochs

    @property
    def rtcm_frames(self):
        return self.sink.rtcm_frames

    @property
    def other_frames(self):
        return self.sink.frame_count - self.sink.rtcm_frames

    def unused_pages(self):
        """The blocks that should hold a page and gave none: by reason, then by kind."""
        found = {}
        for (reason, kind), count in sorted(self.sink.unused.items()):
            found.setdefault(reason, {})[kind] = count
        return found

    def formats_seen(self):
        """Like `blocks`, it needs `count_blocks`."""
        return [format for format in self.formats if (<Format>format).tally]

    def blocks(self):
        """Frames by kind: an SBF block number ("4017"), a UBX class and ID ("02-13"), or as in "NovAtel-140"."""
        cdef Format format
        cdef int kind
        return {format.kind_name(kind): format.tally[kind]
                for format in self.formats_seen() for kind in range(KINDS) if format.tally[kind]}

    cpdef push(self, data):
        cdef Py_buffer view  # a typed memoryview would triple this module's size
        PyObject_GetBuffer(data, &view, PyBUF_SIMPLE)
        try:
            if view.len:
                _push(self, <const char*>view.buf, view.len)
        finally:
            PyBuffer_Release(&view)

    cpdef finish(self):
        """The stream ends here, so no claim need be waited for."""
        del self.held[: _scan(self, self.held, len(self.held), True)]
        for format in self.formats:
            (<Format>format).finish(self.sink)

    cdef int take(self, Format format, const uint8_t* frame, int length, int64_t start) except -1:
        if self.counting:
            if format.tally == NULL:
                format.tally = <int64_t*>_zeros(KINDS * sizeof(int64_t))
            format.tally[format.kind(frame) & KINDS - 1] += 1
        self.sink.frame_count += 1
        if self.sink.time_ms != UNKNOWN:
            self.sink.earlier_ms = self.sink.time_ms
        self.sink.time_ms = format.time_ms(frame, length)
        if self.sink.frames is not None:
            _keep(self.sink, format, frame, length)
        return format.decode(frame, length, self.sink)
