# The joints between nodes, and between aggregates.
#
# Let two coupled nodes move by different combinations of the modes. Their coupling resists only
# that part of the difference which no single combination could explain: for rigid motions, a change
# of their distance. This quadratic form on the modes, times the coupling's weight, is its joint.
# The joint of two aggregates is the sum of those between their nodes, and a hinge is a joint that
# lacks rank. The matrix's own blocks would not tell, since they have full rank at some hinges.

# Two nodes share a combination of modes if it differs this little: against the others, or at all.
cdef double SHARED = 1e-3, IDENTICAL = 1e-9


cdef inline scalar row_product(int k, const scalar* x, const scalar* y) noexcept nogil:
    cdef int c
    cdef scalar total = 0
    for c in range(k):
        total = total + conj(x[c]) * y[c]
    return total


cdef inline void subtract_row(int k, scalar a, const scalar* x, scalar* y) noexcept nogil:
    cdef int c
    for c in range(k):
        y[c] = y[c] - a * x[c]


cdef inline void add_joint(
    int s, int k, double weight, const scalar* mine, const scalar* theirs, scalar* out
) noexcept nogil:
    """out += the joint of two frames: `weight` times the projector on the rows that they share"""
    cdef scalar rest[SQUARE]
    cdef scalar rows[SQUARE]
    cdef double lengths[LARGEST_BLOCK]
    cdef double floor = 0, largest, length
    cdef scalar factor
    cdef int r, c, best, taken = 0
    assign(s * k, mine, rest)
    assign(s * k, mine, rows)
    for r in range(s):
        for c in range(s):
            subtract_row(k, row_product(k, theirs + c * k, mine + r * k), theirs + c * k, rest + r * k)
        lengths[r] = real(row_product(k, rest + r * k, rest + r * k))
        floor += SHARED * SHARED * lengths[r]
    while True:
        best, largest = -1, max(floor, IDENTICAL * IDENTICAL)
        for r in range(s):
            if not taken >> r & 1 and lengths[r] > largest:
                best, largest = r, lengths[r]
        if best < 0:
            break
        taken |= 1 << best
        for r in range(s):
            if not taken >> r & 1:
                factor = row_product(k, rest + best * k, rest + r * k) * (1 / largest)
                subtract_row(k, factor, rest + best * k, rest + r * k)
                subtract_row(k, factor, rows + best * k, rows + r * k)
                lengths[r] -= square(factor) * largest
    for r in range(s):
        if not taken >> r & 1:
            length = real(row_product(k, rows + r * k, rows + r * k))
            for c in range(k if length > 0 else 0):
                subtract_row(k, conj(rows[r * k + c]) * (-weight / length), rows + r * k, out + c * k)


def make_frames(scalar[:, :, ::1] modes):
    """Make each node's rows orthonormal, or zero where they are dependent."""
    cdef Py_ssize_t i
    cdef int r, c, k = modes.shape[2]
    cdef scalar* row
    cdef double before, after
    with nogil:
        for i in range(modes.shape[0]):
            for r in range(modes.shape[1]):
                row = &modes[i, r, 0]
                before = real(row_product(k, row, row))
                for c in range(r):
                    subtract_row(k, row_product(k, &modes[i, c, 0], row), &modes[i, c, 0], row)
                after = real(row_product(k, row, row))
                after = 1 / sqrt(after) if after > IDENTICAL * before else 0
                for c in range(k):
                    row[c] = row[c] * after


def sum_joints(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const int64_t[::1] starts, const int32_t[::1] label, bint same_nodes,
    const double[::1] weights, const scalar[:, :, ::1] mine, const scalar[:, :, ::1] theirs,
    scalar[:, :, ::1] out, const int64_t[::1] out_first, const int32_t[::1] out_columns,
    int64_t[::1] place,
):
    """Add up the joints between aggregates, in the pattern of `galerkin`'s result.

    They come from `weights` and the frames of the rows and of the columns. Without weights, they
    are the `values`. If rows and columns are the `same_nodes`, inner joints are left out.
    """
    cdef Py_ssize_t a, i, j, p
    cdef int c, s = node_width(values.shape[1]), k = node_width(out.shape[1])
    cdef bint given = weights is None
    cdef scalar* joint
    with nogil:
        for a in range(starts.shape[0] - 1):
            for p in range(out_first[a], out_first[a + 1]):
                place[out_columns[p]] = p
            for i in range(starts[a], starts[a + 1]):
                for p in range(first[i], first[i + 1]):
                    j = columns[p]
                    if label[j] < 0 or same_nodes and label[j] == a:
                        continue
                    joint = &out[place[label[j]], 0, 0]
                    if given:
                        for c in range(k * k):
                            joint[c] = joint[c] + (&values[p, 0, 0])[c]
                    elif scalar is double and s == 3 and k == 6:
                        add_joint(3, 6, weights[p], &mine[i, 0, 0], &theirs[j, 0, 0], joint)
                    else:
                        add_joint(s, k, weights[p], &mine[i, 0, 0], &theirs[j, 0, 0], joint)
