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


cdef bint cholesky(Py_ssize_t n, scalar* packed, scalar* work) noexcept nogil:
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


cdef struct Patches:
    Py_ssize_t count
    const int64_t* first
    const int64_t* members
    const int64_t* offsets
    void* factors
    void* work  # as long as the largest


cdef Patches patches(first, members, offsets, factors, work, int scalars) except *:
    cdef Span starts = span(first, INT64, 1)
    cdef Patches P
    P.count, P.first = starts.size - 1, <int64_t*> starts.at
    P.members = <int64_t*> at(members, INT64, P.first[P.count])
    P.offsets = <int64_t*> at(offsets, INT64, starts.size)
    P.factors = at(factors, scalars | WRITTEN, P.offsets[P.count])
    P.work = at(work, scalars | WRITTEN)
    return P


cdef bint factor_each(
    const index* ptr, const scalar* val, const Rows* A, Patches P, int32_t* place
) noexcept nogil:
    cdef Py_ssize_t p, i, j, n, q, row
    cdef const index* col = <const index*> A.columns
    cdef scalar* packed
    cdef bint definite = True
    for p in range(P.count):
        n = P.first[p + 1] - P.first[p]
        packed = <scalar*> P.factors + P.offsets[p]
        for i in range(n):
            row = P.members[P.first[p] + i]
            place[row] = <int32_t> i
            for q in range(ptr[row], ptr[row + 1]):
                j = place[col[q]]
                if j >= 0:
                    packed[i * (i + 1) // 2 + j] = val[q]
        for i in range(n):
            place[P.members[P.first[p] + i]] = -1
        definite &= cholesky(n, packed, <scalar*> P.work)
    return definite


def factor_patches(indptr, indices, data, first, members, offsets, factors, place, work):
    """Fill `factors` (zero on entry). `place` has a -1 per column. False if indefinite."""
    cdef Rows A = compressed(indptr, indices, data)
    cdef Patches P = patches(first, members, offsets, factors, work, A.scalars)
    cdef int32_t* places = <int32_t*> at(place, INT32 | WRITTEN, A.count)
    cdef Py_ssize_t p, room = len(work)
    cdef bint definite
    for p in range(P.count):
        require(room, P.first[p + 1] - P.first[p])
    for p in range(P.first[P.count]):
        if not 0 <= P.members[p] < A.count:
            raise ValueError(f"a patch has the unknown {P.members[p]}, of {A.count}")
    with nogil:
        if A.wide and A.scalars == REAL:
            definite = factor_each(<int64_t*> A.first, <double*> A.values, &A, P, places)
        elif A.wide:
            definite = factor_each(<int64_t*> A.first, <cdouble*> A.values, &A, P, places)
        elif A.scalars == REAL:
            definite = factor_each(<int32_t*> A.first, <double*> A.values, &A, P, places)
        else:
            definite = factor_each(<int32_t*> A.first, <cdouble*> A.values, &A, P, places)
    return definite


cdef void relax_each(
    const index* ptr, const scalar* val, const Rows* A, Patches P, double omega,
    const void* load, void* solution, bint backward,
) noexcept nogil:
    cdef Py_ssize_t count, p, i, j, n, row
    cdef const index* col = <const index*> A.columns
    cdef const scalar* b = <const scalar*> load
    cdef scalar* x = <scalar*> solution
    cdef const scalar* packed
    cdef const scalar* line
    cdef scalar* t = <scalar*> P.work  # the conjugate of the patch's solution, which suits `dot`
    cdef scalar s
    for count in range(P.count):
        p = P.count - 1 - count if backward else count
        n = P.first[p + 1] - P.first[p]
        packed = <scalar*> P.factors + P.offsets[p]
        for i in range(n):
            row = P.members[P.first[p] + i]
            line = packed + i * (i + 1) // 2
            j = ptr[row]
            s = row_dot(ptr[row + 1] - j, col + j, val + j, x)
            t[i] = (conj(b[row] - s) - dot(i, t, line)) * real(line[i])
        for i in range(n - 1, -1, -1):
            line = packed + i * (i + 1) // 2
            s = t[i] * real(line[i])
            axpy(<int> i, -s, line, t)
            row = P.members[P.first[p] + i]
            x[row] = x[row] + conj(s) * omega


def sweep_patches(
    indptr, indices, data, first, members, offsets, factors, double omega, b, x, work,
    Py_ssize_t start, Py_ssize_t stop, bint backward,
):
    """Relax A x = b on the patches start to stop - 1. `work` is as long as the largest."""
    cdef Rows A = compressed(indptr, indices, data)
    cdef Patches P = patches(first, members, offsets, factors, work, A.scalars)
    cdef void* B = at(b, A.scalars, A.count)
    cdef void* X = at(x, A.scalars | WRITTEN, A.count)
    if start < 0 or stop > P.count:
        raise ValueError("there are no such patches")
    P.count, P.first, P.offsets = stop - start, P.first + start, P.offsets + start
    with nogil:
        if A.wide and A.scalars == REAL:
            relax_each(<int64_t*> A.first, <double*> A.values, &A, P, omega, B, X, backward)
        elif A.wide:
            relax_each(<int64_t*> A.first, <cdouble*> A.values, &A, P, omega, B, X, backward)
        elif A.scalars == REAL:
            relax_each(<int32_t*> A.first, <double*> A.values, &A, P, omega, B, X, backward)
        else:
            relax_each(<int32_t*> A.first, <cdouble*> A.values, &A, P, omega, B, X, backward)
