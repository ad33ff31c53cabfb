cdef class Rows:
    cdef char* data
    cdef Py_ssize_t size, count, capacity

    cdef void* add(self) except NULL
    cdef void release(self) noexcept
