# Gauss-Seidel by nodes, on the strict lower triangle L of A = L + D + L^H.

cdef enum:
    ENTRIES_AHEAD = 384

cpdef enum NodePass:
    FORWARD  # x = one sweep from zero; y = b - A x
    BACKWARD  # a backward sweep from any x, using up the right-hand side y
    RESIDUAL  # y = b - A x
    MULTIPLY  # y = A x


cdef inline void node_pass(
    NodePass kind, int s, Py_ssize_t n, const int64_t* first, const int32_t* col,
    const scalar* val, const scalar* diagonal, const scalar* inverse,
    const scalar* b, scalar* x, scalar* y,
) noexcept nogil:
    cdef Py_ssize_t step, i, p, lo, hi
    cdef int c, area = s * s
    cdef int ahead = -ENTRIES_AHEAD if kind == BACKWARD else ENTRIES_AHEAD
    cdef scalar t[LARGEST_BLOCK]
    cdef scalar u[LARGEST_BLOCK]
    cdef scalar v[LARGEST_BLOCK]
    for step in range(n):
        i = n - 1 - step if kind == BACKWARD else step
        lo, hi = first[i], first[i + 1]
        clear(s, t)
        clear(s, u)
        if s == 1:
            prefetch(val + lo + ahead)
            prefetch(col + lo + ahead)
        if kind != FORWARD:
            add_product(s, s, 1, diagonal + i * area, x + i * s, t)
        for p in range(lo, hi):
            if s > 1:
                for c in range((area + 7) // 8):
                    prefetch(val + p * area + 8 * c + 2 * ahead)
            add_product(s, s, 1, val + p * area, x + <Py_ssize_t> col[p] * s, t)
        if kind == FORWARD:
            for c in range(s):
                t[c] = t[c] - b[i * s + c]
            add_product(s, s, 1, inverse + i * area, t, u)
            for c in range(s):
                v[c] = -t[c]
                x[i * s + c] = -u[c]
            add_product(s, s, 1, diagonal + i * area, u, v)
            assign(s, v, y + i * s)
        elif kind == BACKWARD:
            for c in range(s):
                t[c] = t[c] - y[i * s + c]
                u[c] = -x[i * s + c]
            add_product(s, s, 1, inverse + i * area, t, u)
            for c in range(s):
                x[i * s + c] = -u[c]
        elif kind == RESIDUAL:
            for c in range(s):
                u[c] = -x[i * s + c]
                y[i * s + c] = b[i * s + c] - t[c]
        else:
            assign(s, x + i * s, u)
            assign(s, t, y + i * s)
        for p in range(lo, hi):
            add_adjoint_product(s, s, 1, val + p * area, u, y + <Py_ssize_t> col[p] * s)


cdef inline void pass_of_kind(
    NodePass kind, int s, Py_ssize_t n, const int64_t* first, const int32_t* col,
    const scalar* val, const scalar* d, const scalar* e, const scalar* b, scalar* x, scalar* y,
) noexcept nogil:
    if kind == FORWARD:
        node_pass(FORWARD, s, n, first, col, val, d, e, b, x, y)
    elif kind == BACKWARD:
        node_pass(BACKWARD, s, n, first, col, val, d, e, b, x, y)
    else:
        node_pass(kind, s, n, first, col, val, d, e, b, x, y)


def sweep(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const scalar[:, :, ::1] diagonal, const scalar[:, :, ::1] inverse,
    NodePass kind, const scalar[:, ::1] b, scalar[:, ::1] x, scalar[:, ::1] y,
):
    """Run one `NodePass` on a vector with one row per node. `inverse` has the inverse pivots."""
    cdef Py_ssize_t n = x.shape[0]
    cdef int s = x.shape[1]
    cdef const int64_t* f = &first[0]
    cdef const int32_t* col = &columns[0]
    cdef const scalar* val = &values[0, 0, 0]
    cdef const scalar* d = &diagonal[0, 0, 0]
    cdef const scalar* e = &inverse[0, 0, 0]
    with nogil:
        if s == 1:
            pass_of_kind(kind, 1, n, f, col, val, d, e, &b[0, 0], &x[0, 0], &y[0, 0])
        elif scalar is double and s == 2:
            pass_of_kind(kind, 2, n, f, col, val, d, e, &b[0, 0], &x[0, 0], &y[0, 0])
        elif scalar is double and s == 3:
            pass_of_kind(kind, 3, n, f, col, val, d, e, &b[0, 0], &x[0, 0], &y[0, 0])
        elif scalar is double and s == 6:
            pass_of_kind(kind, 6, n, f, col, val, d, e, &b[0, 0], &x[0, 0], &y[0, 0])
        else:
            node_pass(kind, s, n, f, col, val, d, e, &b[0, 0], &x[0, 0], &y[0, 0])


cdef inline void couple_rows(
    int s, Py_ssize_t count, const int64_t* rows, const int64_t* first, const int32_t* col,
    const scalar* val, double sign, const scalar* x, scalar* y,
) noexcept nogil:
    cdef Py_ssize_t r, p
    cdef int c
    cdef scalar t[LARGEST_BLOCK]
    for r in range(count):
        clear(s, t)
        for p in range(first[rows[r]], first[rows[r] + 1]):
            add_product(s, s, 1, val + p * s * s, x + <Py_ssize_t> col[p] * s, t)
        for c in range(s):
            y[rows[r] * s + c] = y[rows[r] * s + c] + t[c] * sign


def couple(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const int64_t[::1] rows, double sign, const scalar[:, ::1] x, scalar[:, ::1] y,
):
    """y += sign A x, for a matrix that is empty outside these rows"""
    cdef int s = y.shape[1]
    cdef Py_ssize_t n = rows.shape[0]
    cdef const scalar* val = &values[0, 0, 0]
    with nogil:
        if s == 1:
            couple_rows(1, n, &rows[0], &first[0], &columns[0], val, sign, &x[0, 0], &y[0, 0])
        elif scalar is double and s == 3:
            couple_rows(3, n, &rows[0], &first[0], &columns[0], val, sign, &x[0, 0], &y[0, 0])
        else:
            couple_rows(s, n, &rows[0], &first[0], &columns[0], val, sign, &x[0, 0], &y[0, 0])


def take(const scalar[:, ::1] x, const int32_t[::1] places, scalar[:, ::1] y):
    """y = x[places]"""
    cdef Py_ssize_t i, n = places.shape[0]
    cdef int s = x.shape[1]
    cdef const scalar* X = &x[0, 0]
    cdef scalar* Y = &y[0, 0]
    with nogil:
        if s == 1:
            for i in range(n):
                Y[i] = X[places[i]]
        elif s == 3:
            for i in range(n):
                assign(3, X + <Py_ssize_t> places[i] * 3, Y + i * 3)
        else:
            for i in range(n):
                assign(s, X + <Py_ssize_t> places[i] * s, Y + i * s)
