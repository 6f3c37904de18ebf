# Gauss-Seidel by nodes, on the strict lower triangle L of A = L + D + L^H.

from enum import IntEnum

cdef enum:
    ENTRIES_AHEAD = 384
    ROWS_AHEAD = 48

cdef enum:
    FORWARD  # x = one sweep from zero; y = b - A x
    BACKWARD  # a backward sweep from any x, using up the right-hand side y
    NODE_RESIDUAL  # y = b - A x
    NODE_MULTIPLY  # y = A x

NodePass = IntEnum("NodePass", "FORWARD BACKWARD RESIDUAL MULTIPLY", start=FORWARD)


cdef struct Operands:
    const void* diagonal
    const void* inverse
    const void* b
    void* x
    void* y


cdef inline void node_pass(
    int kind, int s, int w, const scalar* val, const Rows* A, const Operands* on
) noexcept nogil:
    """For nodes of s unknowns, and w vectors."""
    cdef const int64_t* first = <const int64_t*> A.first
    cdef const int32_t* col = <const int32_t*> A.columns
    cdef const scalar* diagonal = <const scalar*> on.diagonal
    cdef const scalar* inverse = <const scalar*> on.inverse
    cdef const scalar* b = <const scalar*> on.b
    cdef scalar* x = <scalar*> on.x
    cdef scalar* y = <scalar*> on.y
    cdef Py_ssize_t step, i, p, lo, hi, n = A.count
    cdef int c, area = s * s, m = s * w
    cdef int ahead = -ENTRIES_AHEAD if kind == BACKWARD else ENTRIES_AHEAD
    cdef int nodes_ahead = ahead // (16 * s)  # for a panel, which outgrows the cache
    cdef scalar t[LARGEST_BLOCK * PANEL]
    cdef scalar u[LARGEST_BLOCK * PANEL]
    cdef scalar v[LARGEST_BLOCK * PANEL]
    for step in range(n):
        i = n - 1 - step if kind == BACKWARD else step
        lo, hi = first[i], first[i + 1]
        clear(m, t)
        clear(m, u)
        if s == 1:
            prefetch(val + lo + ahead)
            prefetch(col + lo + ahead)
        if w > 1:
            prefetch_node(s, x + (i + nodes_ahead) * m)
            prefetch_node(s, y + (i + nodes_ahead) * m)
            if kind == FORWARD or kind == NODE_RESIDUAL:
                prefetch_node(s, b + (i + nodes_ahead) * m)
        if kind != FORWARD:
            add_image(s, s, w, diagonal + i * area, x + i * m, t)
        if kind > BACKWARD:
            for c in range(m):
                u[c] = x[i * m + c] if kind == NODE_MULTIPLY else -x[i * m + c]
        for p in range(lo, hi):
            if w > 1 and 0 <= p + nodes_ahead < first[n]:
                prefetch_node(s, x + <Py_ssize_t> col[p + nodes_ahead] * m)
                prefetch_node(s, y + <Py_ssize_t> col[p + nodes_ahead] * m)
            if s > 1:
                for c in range((area + 7) // 8):
                    prefetch(val + p * area + 8 * c + 2 * ahead)
            add_image(s, s, w, val + p * area, x + <Py_ssize_t> col[p] * m, t)
            if kind > BACKWARD:  # x is known, so one visit serves both triangles
                add_adjoint_image(s, s, w, val + p * area, u, y + <Py_ssize_t> col[p] * m)
        if kind == FORWARD:
            for c in range(m):
                t[c] = t[c] - b[i * m + c]
            add_image(s, s, w, inverse + i * area, t, u)
            for c in range(m):
                v[c] = -t[c]
                x[i * m + c] = -u[c]
            add_image(s, s, w, diagonal + i * area, u, v)
            assign(m, v, y + i * m)
        elif kind == BACKWARD:
            for c in range(m):
                t[c] = t[c] - y[i * m + c]
                u[c] = -x[i * m + c]
            add_image(s, s, w, inverse + i * area, t, u)
            for c in range(m):
                x[i * m + c] = -u[c]
        else:
            for c in range(m):
                t[c] = t[c] if kind == NODE_MULTIPLY else b[i * m + c] - t[c]
            assign(m, t, y + i * m)
            continue
        for p in range(lo, hi):
            add_adjoint_image(s, s, w, val + p * area, u, y + <Py_ssize_t> col[p] * m)


cdef inline void pass_of_kind(
    int kind, int s, int w, const scalar* val, const Rows* A, const Operands* on
) noexcept nogil:
    if kind == FORWARD:
        node_pass(FORWARD, s, w, val, A, on)
    elif kind == BACKWARD:
        node_pass(BACKWARD, s, w, val, A, on)
    elif kind > BACKWARD:
        node_pass(kind, s, w, val, A, on)


cdef void pass_on_panel(
    int kind, int s, const scalar* val, const Rows* A, const Operands* on
) noexcept nogil:
    if scalar is double and s == 1:
        pass_of_kind(kind, 1, PANEL, val, A, on)
    elif scalar is double and s == 2:
        node_pass(kind, 2, PANEL, val, A, on)
    elif scalar is double and s == 3:
        pass_of_kind(kind, 3, PANEL, val, A, on)
    elif scalar is double and s == 6:
        pass_of_kind(kind, 6, PANEL, val, A, on)
    else:
        node_pass(kind, s, PANEL, val, A, on)


cdef void pass_of_size(
    int kind, int s, int w, const scalar* val, const Rows* A, const Operands* on
) noexcept nogil:
    if w == PANEL:
        pass_on_panel(kind, s, val, A, on)
    elif s == 1:
        pass_of_kind(kind, 1, 1, val, A, on)
    elif scalar is double and s == 2:
        pass_of_kind(kind, 2, 1, val, A, on)
    elif scalar is double and s == 3:
        pass_of_kind(kind, 3, 1, val, A, on)
    elif scalar is double and s == 4:
        pass_of_kind(kind, 4, 1, val, A, on)
    elif scalar is double and s == 6:
        pass_of_kind(kind, 6, 1, val, A, on)
    else:
        node_pass(kind, s, 1, val, A, on)


def sweep_nodes(values, first, columns, diagonal, inverse, int kind, b, x, y):
    """Run one `NodePass` on vectors with one row per node. `inverse` has the inverse pivots."""
    cdef Rows A = compressed(first, columns, values, True)
    cdef int s = node_width(A.block), w = panel_width(x)
    cdef Py_ssize_t size = A.count * s
    cdef Operands on = Operands(
        at(diagonal, A.scalars, size * s), at(inverse, A.scalars, size * s),
        at(b, A.scalars, size * w), at(x, A.scalars | WRITTEN, size * w),
        at(y, A.scalars | WRITTEN, size * w),
    )
    with nogil:
        if A.scalars == REAL:
            pass_of_size(kind, s, w, <double*> A.values, &A, &on)
        else:
            pass_of_size(kind, s, w, <cdouble*> A.values, &A, &on)


cdef inline void couple_rows(
    int s, int w, const scalar* val, const Rows* A, Span listed, double sign, const void* source,
    void* target,
) noexcept nogil:
    cdef const int64_t* first = <const int64_t*> A.first
    cdef const int32_t* col = <const int32_t*> A.columns
    cdef const int64_t* rows = <const int64_t*> listed.at
    cdef const scalar* x = <const scalar*> source
    cdef scalar* y = <scalar*> target
    cdef Py_ssize_t r, p
    cdef int c, m = s * w
    cdef scalar t[LARGEST_BLOCK * PANEL]
    for r in range(listed.size):
        clear(m, t)
        for p in range(first[rows[r]], first[rows[r] + 1]):
            add_image(s, s, w, val + p * s * s, x + <Py_ssize_t> col[p] * m, t)
        for c in range(m):
            y[rows[r] * m + c] = y[rows[r] * m + c] + t[c] * sign


def couple(values, first, columns, rows, double sign, x, y):
    """y += sign A x, for a matrix that is empty outside these rows"""
    cdef Rows A = compressed(first, columns, values, True)
    cdef int s = node_width(A.block), w = panel_width(y)
    cdef Span listed = span(rows, INT64)
    cdef void* X = at(x, A.scalars)
    cdef void* Y = at(y, A.scalars | WRITTEN, A.count * s * w)
    with nogil:
        if A.scalars == COMPLEX:
            couple_rows(s, w, <cdouble*> A.values, &A, listed, sign, X, Y)
        elif s == 1 and w == 1:
            couple_rows(1, 1, <double*> A.values, &A, listed, sign, X, Y)
        elif s == 3 and w == 1:
            couple_rows(3, 1, <double*> A.values, &A, listed, sign, X, Y)
        else:
            couple_rows(s, w, <double*> A.values, &A, listed, sign, X, Y)


cdef inline void take_rows(
    int s, Py_ssize_t n, const double* x, const int32_t* places, double* y
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if i + ROWS_AHEAD < n:
            prefetch(x + <Py_ssize_t> places[i + ROWS_AHEAD] * s)
        assign(s, x + <Py_ssize_t> places[i] * s, y + i * s)


def take(x, places, y):
    """y = x[places]"""
    cdef Span X = span(x, SCALAR), order = span(places, INT32)
    cdef double* Y = <double*> at(y, X.kind | WRITTEN, order.size * X.shape[1] * X.shape[2])
    cdef int s = X.shape[1] * X.shape[2] * (2 if X.kind == COMPLEX else 1)
    with nogil:
        if s == 1:
            take_rows(1, order.size, <double*> X.at, <int32_t*> order.at, Y)
        elif s == 2:
            take_rows(2, order.size, <double*> X.at, <int32_t*> order.at, Y)
        elif s == 3:
            take_rows(3, order.size, <double*> X.at, <int32_t*> order.at, Y)
        elif s == PANEL:
            take_rows(PANEL, order.size, <double*> X.at, <int32_t*> order.at, Y)
        else:
            take_rows(s, order.size, <double*> X.at, <int32_t*> order.at, Y)
