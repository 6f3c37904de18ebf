# A solver's passes over single vectors, fused so that each is read once and Python is called seldom.
# A complex vector is taken as its real and imaginary parts, since all factors are real.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer

include "common.pxi"

cdef enum:
    LANES = 4


cdef struct Span:
    double* at
    Py_ssize_t length


cdef inline Span span(object array, int flags=0) except *:
    """The caller keeps the array alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | flags)
    cdef Span found = Span(<double*> view.buf, view.len // 8)
    PyBuffer_Release(&view)
    return found


cdef inline void add_square(
    int parts, int count, Py_ssize_t i, const double* x, const double* u, const double* v,
    double* a, double* b, double* d,
) noexcept nogil:
    cdef double s = x[parts * i] * x[parts * i]
    if parts == 2:
        s += x[2 * i + 1] * x[2 * i + 1]
    a[0] += s
    if count > 0:
        b[0] += s * u[i]
    if count > 1:
        d[0] += s * v[i]


cdef inline void add_squares(
    int parts, int count, Py_ssize_t n, const double* x, const double* u, const double* v, double* out
) noexcept nogil:
    """out = the sums of |x|^2, plain and in `count` of the weights u and v."""
    cdef Py_ssize_t i = 0
    cdef int c
    cdef double a[LANES]
    cdef double b[LANES]
    cdef double d[LANES]
    for c in range(LANES):
        a[c] = b[c] = d[c] = 0
    while i + LANES <= n:
        for c in range(LANES):
            add_square(parts, count, i + c, x, u, v, a + c, b + c, d + c)
        i += LANES
    for i in range(i, n):
        add_square(parts, count, i, x, u, v, a, b, d)
    out[0] = (a[0] + a[1]) + (a[2] + a[3])
    out[1] = (b[0] + b[1]) + (b[2] + b[3]) if count > 0 else out[0]
    out[2] = (d[0] + d[1]) + (d[2] + d[3]) if count > 1 else out[1]


def squares(x, first=None, second=None):
    """The sums of |x|^2: plain, in the first weights and in the second. None repeats the last."""
    cdef Span values = span(x), u = values, v = values
    cdef Py_ssize_t n = len(x)
    cdef int count = (first is not None) + (second is not None and second is not first)
    cdef double out[3]
    if count > 0:
        u = span(first)
    if count > 1:
        v = span(second)
    if values.length > n:
        add_squares(2, count, n, values.at, u.at, v.at, out)
    elif count == 0:
        add_squares(1, 0, n, values.at, u.at, v.at, out)
    elif count == 1:
        add_squares(1, 1, n, values.at, u.at, v.at, out)
    else:
        add_squares(1, 2, n, values.at, u.at, v.at, out)
    return out[0], out[1], out[2]


def real_dot(x, y):
    """The real part of x^H y."""
    cdef Span a = span(x), b = span(y)
    cdef Py_ssize_t i = 0
    cdef int c
    cdef double s[2 * LANES]
    for c in range(2 * LANES):
        s[c] = 0
    while i + 2 * LANES <= a.length:
        for c in range(2 * LANES):
            s[c] += a.at[i + c] * b.at[i + c]
        i += 2 * LANES
    for i in range(i, a.length):
        s[0] += a.at[i] * b.at[i]
    return ((s[0] + s[4]) + (s[1] + s[5])) + ((s[2] + s[6]) + (s[3] + s[7]))


def combine(y, double beta, x, double alpha):
    """y = beta y + alpha x"""
    cdef Span a = span(y, PyBUF_WRITABLE), b = span(x)
    cdef Py_ssize_t i
    for i in range(a.length):
        a.at[i] = beta * a.at[i] + alpha * b.at[i]
