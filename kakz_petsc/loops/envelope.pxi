# Cholesky's factor L in an envelope: row i is dense from some column up to the diagonal, and ends
# at first[i + 1]. The diagonal entry is stored inverted, and as zero for an unknown left out.

cdef extern from *:
    """
    static CYTHON_INLINE double kakz_dot(Py_ssize_t n, const double *x, const double *y) {
        kakz_lanes sums[4] = {{0}};
        double total = 0;
        Py_ssize_t p = 0;
        for (; p + 4 * KAKZ_LANES <= n; p += 4 * KAKZ_LANES)
            for (int c = 0; c < 4; c++)
                sums[c] += ((const kakz_lanes *)(x + p))[c] * ((const kakz_lanes *)(y + p))[c];
        for (; p + KAKZ_LANES <= n; p += KAKZ_LANES)
            sums[0] += *(const kakz_lanes *)(x + p) * *(const kakz_lanes *)(y + p);
        for (; p < n; p++) total += x[p] * y[p];
        sums[0] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        for (int c = 0; c < KAKZ_LANES; c++) total += sums[0][c];
        return total;
    }
    """
    double real_dot "kakz_dot"(Py_ssize_t n, const double* x, const double* y) nogil


cdef inline scalar conjugate_dot(Py_ssize_t n, const scalar* x, const scalar* y) noexcept nogil:
    """x^H y"""
    cdef Py_ssize_t p = 0
    cdef scalar total = 0
    if scalar is double:
        return real_dot(n, x, y)
    else:
        for p in range(n):
            total = total + conj(x[p]) * y[p]
        return total


cdef bint factor_rows(
    Py_ssize_t n, scalar* values, const int64_t* first, Span probes
) noexcept nogil:
    cdef Py_ssize_t i, j, lo, start
    cdef int c, count = probes.shape[0]
    cdef scalar* row
    cdef scalar* probe
    cdef const scalar* other
    cdef double pivot, floor
    cdef bint definite = True
    for i in range(n):
        row = values + first[i + 1] - 1 - i
        lo = i + 1 - (first[i + 1] - first[i])
        for j in range(lo, i):
            other = values + first[j + 1] - 1 - j
            start = max(lo, j + 1 - (first[j + 1] - first[j]))
            row[j] = (row[j] - conjugate_dot(j - start, other + start, row + start)) * other[j]
        pivot = real(row[i] - conjugate_dot(i - lo, row + lo, row + lo))
        floor = 0
        for c in range(count):
            probe = <scalar*> probes.at + c * probes.shape[1]
            probe[i] = probe[i] - conjugate_dot(i - lo, row + lo, probe + lo)
            floor += square(probe[i]) / count
        definite = definite and pivot >= -1e3 * floor
        pivot = 1 / sqrt(pivot) if pivot > floor else 0
        row[i] = pivot
        for c in range(count):
            probe = <scalar*> probes.at + c * probes.shape[1]
            probe[i] = probe[i] * pivot
    return definite


def factor_envelope(values, first, probes):
    """Factor in place, leaving out the unknowns whose pivot is rounding. False if indefinite.

    A pivot is the energy of a vector that may be long. Its product with the rows of `probes`,
    which are random and of the size of rounding in the energy norm, tells how long. The probes
    are left divided by the pivot's root.
    """
    cdef Span ends = span(first, INT64, 1)
    cdef Py_ssize_t n = ends.size - 1
    cdef Span L = span(values, SCALAR | WRITTEN, (<int64_t*> ends.at)[n])
    cdef Span tests = span(probes, L.kind | WRITTEN, len(probes) * n)
    cdef bint definite
    with nogil:
        if L.kind == REAL:
            definite = factor_rows(n, <double*> L.at, <int64_t*> ends.at, tests)
        else:
            definite = factor_rows(n, <cdouble*> L.at, <int64_t*> ends.at, tests)
    return definite


cdef void substitute(
    Py_ssize_t n, const scalar* values, const int64_t* first, scalar* x
) noexcept nogil:
    cdef Py_ssize_t i, width
    cdef const scalar* row
    cdef scalar t
    # L y = x is solved in its conjugate, which makes both halves plain products with a row.
    for i in range(n):
        row, width = values + first[i], first[i + 1] - first[i] - 1
        x[i] = (conj(x[i]) - conjugate_dot(width, row, x + i - width)) * row[width]
    for i in range(n - 1, -1, -1):
        row, width = values + first[i], first[i + 1] - first[i] - 1
        t = x[i] * row[width]
        axpy(<int> width, -t, row, x + i - width)
        x[i] = conj(t)


def solve_envelope(values, first, x):
    """x = (L L^H)^-1 x"""
    cdef Span ends = span(first, INT64, 1)
    cdef Py_ssize_t n = ends.size - 1
    cdef Span L = span(values, SCALAR, (<int64_t*> ends.at)[n])
    cdef void* X = at(x, L.kind | WRITTEN, n)
    with nogil:
        if L.kind == REAL:
            substitute(n, <double*> L.at, <int64_t*> ends.at, <double*> X)
        else:
            substitute(n, <cdouble*> L.at, <int64_t*> ends.at, <cdouble*> X)
