from libc.stdint cimport int64_t, uint8_t

from navstream.receivers._format cimport Format
from navstream.receivers._sink cimport Sink


cdef class Scanner:
    cdef Sink sink
    cdef readonly int64_t skipped_bytes
    cdef readonly int64_t offset  # of the first byte not yet judged
    cdef readonly list formats
    cdef void* by_first_byte[256]  # a Format, or NULL
    cdef bint counting
    cdef bytearray held
    cdef Py_ssize_t wanted

    cpdef push(self, data)
    cpdef finish(self)
    cdef int take(self, Format format, const uint8_t* frame, int length, int64_t start) except -1
