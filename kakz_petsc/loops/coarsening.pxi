# The modes on aggregates, and the pattern of their matrix. Both are laid out as in transfers.pxi.


def orthonormalize(
    scalar[:, :, ::1] basis, const int64_t[::1] starts, const double[:, ::1] weights,
    double dependent, scalar[:, :, ::1] factors,
):
    """Replace the modes on each aggregate by Q of their weighted QR, and set `factors` to R.

    A mode of which less than the share `dependent` is new leaves a zero column. `factors` is zero.
    """
    cdef int s = basis.shape[1], k = node_width(basis.shape[2]), c, e, _again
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
