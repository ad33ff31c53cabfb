cimport cython


@cython.final
cdef class Rows:
    cdef char* data
    cdef Py_ssize_t size, count, capacity

    cdef int grow(self) except -1
    cdef void release(self) noexcept

    cdef inline void* add(self) except NULL:
        """A new, unset row. Pointers to earlier rows become invalid."""
        if self.count == self.capacity:
            self.grow()
        self.count += 1
        return self.data + (self.count - 1) * self.size
