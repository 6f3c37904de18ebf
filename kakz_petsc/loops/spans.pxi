# Arrays by the buffer protocol, which builds and calls far quicker than typed memoryviews.

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
)

cdef enum Kind:
    INT32 = 1
    INT64 = 2
    REAL = 4
    COMPLEX = 8
    INDEX = INT32 | INT64
    SCALAR = REAL | COMPLEX
    WRITTEN = 16


cdef struct Span:
    void* at
    int kind
    Py_ssize_t size
    Py_ssize_t shape[3]  # 1 for the axes that it lacks


cdef int require(Py_ssize_t size, Py_ssize_t least) except -1:
    if size < least:
        raise ValueError("a compiled loop was given an array that is too short")
    return 0


cdef Span span(object array, int kinds, Py_ssize_t least=0) except *:
    """A contiguous array of one of these kinds, with at `least` so many entries.

    The caller keeps it alive.
    """
    cdef Py_buffer view
    cdef Span found
    cdef int axis
    cdef int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (PyBUF_WRITABLE if kinds & WRITTEN else 0)
    PyObject_GetBuffer(array, &view, flags)
    cdef char* code = view.format + (view.format[0] == b"=" or view.format[0] == b"@")
    found.at, found.size, found.kind = view.buf, view.len // max(view.itemsize, 1), 0
    if code[0] == b"d":
        found.kind = REAL
    elif code[0] == b"Z" and code[1] == b"d":
        found.kind = COMPLEX
    elif code[0] == b"i" or code[0] == b"l" or code[0] == b"q":
        found.kind = INT32 if view.itemsize == 4 else INT64
    for axis in range(3):
        found.shape[axis] = view.shape[axis] if axis < view.ndim else 1
    PyBuffer_Release(&view)
    if not found.kind & kinds:
        raise TypeError("a compiled loop was given an array of the wrong type")
    require(found.size, least)
    return found


cdef void* at(object array, int kinds, Py_ssize_t least=0) except? NULL:
    return span(array, kinds, least).at
