# Multiplicative Schwarz over patches. Patch p is members[first[p]:first[p + 1]]; its Cholesky
# factor is packed by rows from factors[offsets[p]], with the reciprocals on the diagonal.


cdef inline scalar dot(Py_ssize_t n, const scalar* a, const scalar* b) noexcept nogil:
    """Sum of a conj(b), in eight partial sums, which the compiler may keep in vector registers."""
    cdef Py_ssize_t j = 0
    cdef int c
    cdef scalar s[8]
    cdef scalar total = 0
    if n >= 8:
        for c in range(8):
            s[c] = 0
        while j + 8 <= n:
            for c in range(8):
                s[c] = s[c] + a[j + c] * conj(b[j + c])
            j += 8
        total = ((s[0] + s[4]) + (s[1] + s[5])) + ((s[2] + s[6]) + (s[3] + s[7]))
    while j < n:
        total = total + a[j] * conj(b[j])
        j += 1
    return total


cdef double SMALL_PIVOT = 1e-8  # of its diagonal entry: cancellation may have left only rounding
cdef double NO_ENERGY = 7e-15  # of a direction's squared length


cdef double completion_length(Py_ssize_t i, const scalar* packed, scalar* t) noexcept nogil:
    """The squared length, in the diagonal, of the rest of the direction whose energy is pivot i."""
    cdef Py_ssize_t j
    cdef const scalar* line
    cdef scalar s
    cdef double inverse, length = 0
    for j in range(i):
        t[j] = packed[i * (i + 1) // 2 + j]
    for j in range(i - 1, -1, -1):
        line = packed + j * (j + 1) // 2
        inverse = real(line[j])
        if inverse:
            s = t[j] * inverse
            axpy(<int> j, -s, line, t)
            length += square(s) * (real(dot(j, line, line)) + 1 / (inverse * inverse))
    return length


cdef inline bint cholesky(Py_ssize_t n, scalar* packed, scalar* work) noexcept nogil:
    """Factor in place, leaving out directions of zero energy. False if one has negative energy."""
    cdef Py_ssize_t i, j
    cdef scalar* row
    cdef scalar* above
    cdef double pivot, entry, floor
    for i in range(n):
        row = packed + i * (i + 1) // 2
        for j in range(i):
            above = packed + j * (j + 1) // 2
            row[j] = (row[j] - dot(j, row, above)) * real(above[j])
        entry = real(row[i])
        pivot = entry - real(dot(i, row, row))
        if pivot < -1e-6 * entry:
            return False
        floor = 1e-15 * (i + 8) * entry
        if floor < pivot < SMALL_PIVOT * entry:
            floor = NO_ENERGY * completion_length(i, packed, work)
        row[i] = 1 / sqrt(pivot) if pivot > floor else 0
    return True


def factor_patches(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    const int64_t[::1] first, const int64_t[::1] members, const int64_t[::1] offsets,
    scalar[::1] factors, int32_t[::1] place, scalar[::1] work,
):
    """Fill `factors` (zero on entry). `place` has a -1 per column. False if indefinite."""
    cdef Py_ssize_t p, i, j, n, q, row
    cdef scalar* packed
    cdef bint definite = True
    with nogil:
        for p in range(first.shape[0] - 1):
            n = first[p + 1] - first[p]
            packed = &factors[offsets[p]]
            for i in range(n):
                row = members[first[p] + i]
                place[row] = <int32_t> i
                for q in range(indptr[row], indptr[row + 1]):
                    j = place[indices[q]]
                    if j >= 0:
                        packed[i * (i + 1) // 2 + j] = data[q]
            for i in range(n):
                place[members[first[p] + i]] = -1
            definite &= cholesky(n, packed, &work[0])
    return definite


def sweep_patches(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    const int64_t[::1] first, const int64_t[::1] members, const int64_t[::1] offsets,
    const scalar[::1] factors, double omega, const scalar[::1] b, scalar[::1] x, scalar[::1] work,
    Py_ssize_t start, Py_ssize_t stop, bint backward,
):
    """Relax A x = b on the patches start to stop - 1. `work` is as long as the largest."""
    cdef Py_ssize_t count, p, i, j, n, row
    cdef const scalar* packed
    cdef const scalar* line
    cdef scalar* t = &work[0]  # the conjugate of the patch's solution, which suits `dot`
    cdef scalar s
    with nogil:
        for count in range(stop - start):
            p = stop - 1 - count if backward else start + count
            n = first[p + 1] - first[p]
            packed = &factors[offsets[p]]
            for i in range(n):
                row = members[first[p] + i]
                line = packed + i * (i + 1) // 2
                j = indptr[row]
                s = row_dot(indptr[row + 1] - j, &indices[j], &data[j], &x[0])
                t[i] = (conj(b[row] - s) - dot(i, t, line)) * real(line[i])
            for i in range(n - 1, -1, -1):
                line = packed + i * (i + 1) // 2
                s = t[i] * real(line[i])
                axpy(<int> i, -s, line, t)
                row = members[first[p] + i]
                x[row] = x[row] + conj(s) * omega
