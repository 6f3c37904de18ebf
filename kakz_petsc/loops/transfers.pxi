# Between a level and its aggregates. Aggregate a has the nodes starts[a] to starts[a + 1] - 1, and
# `basis` has, for each node, its rows of that aggregate's columns of the prolongator P.


cdef inline void transfer_as(
    int s, int k, bint down, Py_ssize_t count, const int64_t* starts, const scalar* basis,
    scalar* fine, scalar* coarse,
) noexcept nogil:
    cdef Py_ssize_t a, i
    cdef scalar t[LARGEST_BLOCK]
    for a in range(count):
        if down:
            clear(k, t)
            for i in range(starts[a], starts[a + 1]):
                add_adjoint_product(s, k, 1, basis + i * s * k, fine + i * s, t)
            assign(k, t, coarse + a * k)
        else:
            assign(k, coarse + a * k, t)
            for i in range(starts[a], starts[a + 1]):
                add_product(s, k, 1, basis + i * s * k, t, fine + i * s)


def transfer(
    const scalar[:, :, ::1] basis, const int64_t[::1] starts, bint down,
    scalar[:, ::1] fine, scalar[:, ::1] coarse,
):
    """coarse = P^H fine if `down`, else fine += P coarse"""
    cdef int s = basis.shape[1], k = basis.shape[2]
    cdef Py_ssize_t n = starts.shape[0] - 1
    cdef const scalar* P = &basis[0, 0, 0]
    with nogil:
        if s == 1 and k == 1:
            transfer_as(1, 1, down, n, &starts[0], P, &fine[0, 0], &coarse[0, 0])
        elif scalar is double and s == 2 and k == 3:
            transfer_as(2, 3, down, n, &starts[0], P, &fine[0, 0], &coarse[0, 0])
        elif scalar is double and s == 3 and k == 3:
            transfer_as(3, 3, down, n, &starts[0], P, &fine[0, 0], &coarse[0, 0])
        elif scalar is double and s == 3 and k == 6:
            transfer_as(3, 6, down, n, &starts[0], P, &fine[0, 0], &coarse[0, 0])
        elif scalar is double and s == 6 and k == 6:
            transfer_as(6, 6, down, n, &starts[0], P, &fine[0, 0], &coarse[0, 0])
        else:
            transfer_as(s, k, down, n, &starts[0], P, &fine[0, 0], &coarse[0, 0])


def orthonormalize(
    scalar[:, :, ::1] basis, const int64_t[::1] starts, const double[:, ::1] weights,
    double dependent, scalar[:, :, ::1] factors,
):
    """Replace the modes on each aggregate by Q of their weighted QR, and set `factors` to R.

    A mode of which less than the share `dependent` is new leaves a zero column. `factors` is zero.
    """
    cdef int s = basis.shape[1], k = basis.shape[2], c, e, _again
    cdef Py_ssize_t a, p, rows
    cdef scalar* Q
    cdef const double* w
    cdef scalar overlap[LARGEST_BLOCK]
    cdef scalar entry
    cdef double longest, length
    with nogil:
        for a in range(starts.shape[0] - 1):
            Q, w = &basis[starts[a], 0, 0], &weights[starts[a], 0]
            rows, longest = (starts[a + 1] - starts[a]) * s, 0
            for p in range(rows):
                for c in range(k):
                    longest += w[p] * square(Q[p * k + c])
            for c in range(k):
                for _again in range(2 if c else 0):
                    clear(c, overlap)
                    for p in range(rows):
                        entry = Q[p * k + c] * w[p]
                        for e in range(c):
                            overlap[e] = overlap[e] + conj(Q[p * k + e]) * entry
                    for p in range(rows):
                        entry = Q[p * k + c]
                        for e in range(c):
                            entry = entry - Q[p * k + e] * overlap[e]
                        Q[p * k + c] = entry
                    for e in range(c):
                        factors[a, e, c] = factors[a, e, c] + overlap[e]
                length = 0
                for p in range(rows):
                    length += w[p] * square(Q[p * k + c])
                length = sqrt(length) if length > dependent * dependent * longest else 0
                factors[a, c, c] = length
                length = 1 / length if length else 0
                for p in range(rows):
                    Q[p * k + c] = Q[p * k + c] * length


def count_coarse(
    const int64_t[::1] first, const int32_t[::1] columns, const int64_t[::1] starts,
    const int32_t[::1] label, int32_t[::1] seen, int64_t[::1] coarse_first,
):
    """Size the rows of `galerkin`'s result. `seen` has a -1 for each of its columns."""
    cdef Py_ssize_t a, p, total = 0
    cdef int32_t other
    with nogil:
        coarse_first[0] = 0
        for a in range(starts.shape[0] - 1):
            for p in range(first[starts[a]], first[starts[a + 1]]):
                other = label[columns[p]]
                if other >= 0:
                    total += seen[other] != a
                    seen[other] = <int32_t> a
            coarse_first[a + 1] = total


cdef inline void galerkin_as(
    int s, int k, Py_ssize_t count, const int64_t* first, const int32_t* col, const scalar* val,
    const int64_t* starts, const scalar* left, const scalar* right, const int32_t* label,
    int64_t* place, int32_t* out_col, scalar* out,
) noexcept nogil:
    cdef Py_ssize_t a, i, j, p, lo, used = 0
    cdef int32_t other
    cdef scalar t[SQUARE]
    for a in range(count):
        lo = used
        for i in range(starts[a], starts[a + 1]):
            for p in range(first[i], first[i + 1]):
                j = col[p]
                other = label[j]
                if other < 0:
                    continue
                if place[other] < lo:
                    place[other], out_col[used] = used, other
                    used += 1
                clear(s * k, t)
                add_product(s, s, k, val + p * s * s, right + j * s * k, t)
                add_adjoint_product(s, k, k, left + i * s * k, t, out + place[other] * k * k)


def galerkin(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const int64_t[::1] starts, const scalar[:, :, ::1] left, const scalar[:, :, ::1] right,
    const int32_t[::1] label, int64_t[::1] place, int32_t[::1] out_columns, scalar[:, :, ::1] out,
):
    """out += left^H A right, where `label` has the aggregate of each column of A, or -1.

    `place` has a -1 for each column of the result.
    """
    cdef int s = left.shape[1], k = left.shape[2]
    cdef Py_ssize_t n = starts.shape[0] - 1
    cdef const int64_t* f = &first[0]
    cdef const int32_t* c = &columns[0]
    cdef const scalar* v = &values[0, 0, 0]
    cdef const scalar* L = &left[0, 0, 0]
    cdef const scalar* R = &right[0, 0, 0]
    cdef int32_t* oc = &out_columns[0]
    cdef scalar* o = &out[0, 0, 0]
    with nogil:
        if s == 1 and k == 1:
            galerkin_as(1, 1, n, f, c, v, &starts[0], L, R, &label[0], &place[0], oc, o)
        elif scalar is double and s == 2 and k == 3:
            galerkin_as(2, 3, n, f, c, v, &starts[0], L, R, &label[0], &place[0], oc, o)
        elif scalar is double and s == 3 and k == 6:
            galerkin_as(3, 6, n, f, c, v, &starts[0], L, R, &label[0], &place[0], oc, o)
        elif scalar is double and s == 6 and k == 6:
            galerkin_as(6, 6, n, f, c, v, &starts[0], L, R, &label[0], &place[0], oc, o)
        else:
            galerkin_as(s, k, n, f, c, v, &starts[0], L, R, &label[0], &place[0], oc, o)
