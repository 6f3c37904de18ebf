# A solver's passes over single vectors, fused so that each is read once and Python is called seldom.
# A complex vector is taken as its real and imaginary parts, since all factors are real.

include "common.pxi"
include "spans.pxi"

cdef enum:
    LANES = 4


cdef inline Py_ssize_t reals(Span x) noexcept:
    return 2 * x.size if x.kind == COMPLEX else x.size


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
    cdef Span values = span(x, SCALAR)
    cdef Py_ssize_t n = values.size
    cdef double* X = <double*> values.at
    cdef int count = (first is not None) + (second is not None and second is not first)
    cdef double out[3]
    cdef const double* u = <double*> at(first, REAL, n) if count > 0 else X
    cdef const double* v = <double*> at(second, REAL, n) if count > 1 else X
    if values.kind == COMPLEX:
        add_squares(2, count, n, X, u, v, out)
    elif count == 0:
        add_squares(1, 0, n, X, u, v, out)
    elif count == 1:
        add_squares(1, 1, n, X, u, v, out)
    else:
        add_squares(1, 2, n, X, u, v, out)
    return out[0], out[1], out[2]


def real_dot(x, y):
    """The real part of x^H y."""
    cdef Span values = span(x, SCALAR)
    cdef const double* a = <double*> values.at
    cdef const double* b = <double*> at(y, values.kind, values.size)
    cdef Py_ssize_t i = 0, n = reals(values)
    cdef int c
    cdef double s[2 * LANES]
    for c in range(2 * LANES):
        s[c] = 0
    while i + 2 * LANES <= n:
        for c in range(2 * LANES):
            s[c] += a[i + c] * b[i + c]
        i += 2 * LANES
    for i in range(i, n):
        s[0] += a[i] * b[i]
    return ((s[0] + s[4]) + (s[1] + s[5])) + ((s[2] + s[6]) + (s[3] + s[7]))


def combine(y, double beta, x, double alpha):
    """y = beta y + alpha x"""
    cdef Span values = span(y, SCALAR | WRITTEN)
    cdef double* a = <double*> values.at
    cdef const double* b = <double*> at(x, values.kind, values.size)
    cdef Py_ssize_t i
    for i in range(reals(values)):
        a[i] = beta * a[i] + alpha * b[i]


cdef extern from *:
    """
    #if defined(__x86_64__)
    #define KAKZ_HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #else
    #define KAKZ_HAS_AVX2 0
    #endif
    """
    bint KAKZ_HAS_AVX2


def has_avx2():
    """Whether this processor can run the loops that are built for AVX2."""
    return KAKZ_HAS_AVX2
