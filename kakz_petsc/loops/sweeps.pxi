# Passes over the rows of a CSR matrix, for one vector or a block of them.

cdef enum:
    WIDEST = 16
    AHEAD = 320

cpdef enum Pass:
    # On a matrix A, with scale = omega / |row|^2 and extra = row . (the row before)^H. A row is
    # read before its predecessor's update, which `extra` makes up for, so that it need not wait.
    KACZMARZ_FORWARD  # project x on each row's equation A x = b; y = the multipliers
    KACZMARZ_BACKWARD  # the same from the last row; y += the multipliers
    MULTIPLY  # y = A x
    RESIDUAL  # y = b - A x
    LIFT  # x += A^H b
    # On the strict lower triangle L of A = L + extra + L^H, with scale = the inverse pivots.
    # Each row is gathered for L and scattered for L^H while it is in cache.
    SEIDEL_FORWARD  # x = one sweep from zero; y = b - (L + extra) x
    SEIDEL_RETURN  # the backward sweep that directly follows it, using up y
    SEIDEL_FORWARD_RESIDUAL  # x = one sweep from zero; y = b - A x
    SEIDEL_BACKWARD  # a backward sweep from any x, using up the right-hand side y
    HERMITIAN_MULTIPLY  # y = A x


cdef inline void panel(
    Pass kind, int w, Py_ssize_t ld, bint wide, const Rows* A,
    const double* scale, const scalar* extra, const scalar* b, scalar* x, scalar* y,
) noexcept nogil:
    """One pass for w adjacent vectors of a block that is ld wide."""
    cdef const void* ptr = A.first
    cdef const void* col = A.columns
    cdef const scalar* val = <const scalar*> A.values
    cdef Py_ssize_t i, lo, hi, m = A.count
    cdef Py_ssize_t last = 0, end = 0  # the entries of the row before
    cdef int c
    cdef double s
    cdef scalar d = 0
    cdef scalar t[WIDEST]
    cdef scalar u[WIDEST]
    if kind == KACZMARZ_FORWARD:
        for c in range(w):
            u[c] = 0
        for i in range(m):
            lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
            look(AHEAD, lo, hi, wide, col, val)
            gather(w, ld, lo, hi, wide, col, val, x, t)
            scatter(w, ld, last, end, wide, col, val, u, x)
            s, d, last, end = scale[i], extra[i], lo, hi
            for c in range(w):
                u[c] = (b[i * ld + c] - t[c] - d * u[c]) * s
            for c in range(w):
                y[i * ld + c] = u[c]
        scatter(w, ld, last, end, wide, col, val, u, x)
    elif kind == KACZMARZ_BACKWARD:
        for c in range(w):
            u[c] = 0
        for i in range(m - 1, -1, -1):
            lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
            look(-AHEAD, lo, hi, wide, col, val)
            gather(w, ld, lo, hi, wide, col, val, x, t)
            scatter(w, ld, last, end, wide, col, val, u, x)
            s = scale[i]
            for c in range(w):
                u[c] = (b[i * ld + c] - t[c] - d * u[c]) * s
            d, last, end = conj(extra[i]), lo, hi
            for c in range(w):
                y[i * ld + c] = y[i * ld + c] + u[c]
        scatter(w, ld, last, end, wide, col, val, u, x)
    elif kind == MULTIPLY:
        for i in range(m):
            lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
            look(AHEAD, lo, hi, wide, col, val)
            gather(w, ld, lo, hi, wide, col, val, x, t)
            for c in range(w):
                y[i * ld + c] = t[c]
    elif kind == RESIDUAL:
        for i in range(m):
            lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
            look(AHEAD, lo, hi, wide, col, val)
            gather(w, ld, lo, hi, wide, col, val, x, t)
            for c in range(w):
                t[c] = b[i * ld + c] - t[c]
            for c in range(w):
                y[i * ld + c] = t[c]
    elif kind == LIFT:
        for i in range(m):
            lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
            look(AHEAD, lo, hi, wide, col, val)
            for c in range(w):
                t[c] = b[i * ld + c]
            scatter(w, ld, lo, hi, wide, col, val, t, x)
    elif kind == SEIDEL_FORWARD or kind == SEIDEL_FORWARD_RESIDUAL:
        for i in range(m):
            lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
            look(AHEAD, lo, hi, wide, col, val)
            gather(w, ld, lo, hi, wide, col, val, x, t)
            s = scale[i]
            d = extra[i]
            for c in range(w):
                t[c] = b[i * ld + c] - t[c]
                u[c] = t[c] * s
            for c in range(w):
                x[i * ld + c] = u[c]
            for c in range(w):
                y[i * ld + c] = t[c] - u[c] * d
            if kind == SEIDEL_FORWARD_RESIDUAL:
                for c in range(w):
                    u[c] = -u[c]
                scatter(w, ld, lo, hi, wide, col, val, u, y)
    elif kind == SEIDEL_RETURN:
        for i in range(m - 1, -1, -1):
            lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
            look(-AHEAD, lo, hi, wide, col, val)
            s = scale[i]
            for c in range(w):
                u[c] = -x[i * ld + c] - y[i * ld + c] * s
            for c in range(w):
                x[i * ld + c] = -u[c]
            scatter(w, ld, lo, hi, wide, col, val, u, y)
    elif kind == SEIDEL_BACKWARD:
        for i in range(m - 1, -1, -1):
            lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
            look(-AHEAD, lo, hi, wide, col, val)
            gather(w, ld, lo, hi, wide, col, val, x, t)
            s = scale[i]
            d = extra[i]
            for c in range(w):
                u[c] = (t[c] + x[i * ld + c] * d - y[i * ld + c]) * s - x[i * ld + c]
            for c in range(w):
                x[i * ld + c] = -u[c]
            scatter(w, ld, lo, hi, wide, col, val, u, y)
    elif kind == HERMITIAN_MULTIPLY:
        for i in range(m):
            lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
            look(AHEAD, lo, hi, wide, col, val)
            gather(w, ld, lo, hi, wide, col, val, x, t)
            d = extra[i]
            for c in range(w):
                u[c] = x[i * ld + c]
            for c in range(w):
                y[i * ld + c] = t[c] + u[c] * d
            scatter(w, ld, lo, hi, wide, col, val, u, y)


# Each call of `panel` is another copy of all the passes. The large ones get a function each, since
# the compiler's time grows faster than a function's length.


cdef void single_32(
    Pass kind, const Rows* A,
    const double* s, const scalar* d, const scalar* b, scalar* x, scalar* y,
) noexcept nogil:
    panel(kind, 1, 1, False, A, s, d, b, x, y)


cdef void single_64(
    Pass kind, const Rows* A,
    const double* s, const scalar* d, const scalar* b, scalar* x, scalar* y,
) noexcept nogil:
    panel(kind, 1, 1, True, A, s, d, b, x, y)


cdef void any_width(
    Pass kind, int w, Py_ssize_t ld, const Rows* A,
    const double* s, const scalar* d, const scalar* b, scalar* x, scalar* y,
) noexcept nogil:
    panel(kind, w, ld, A.wide, A, s, d, b, x, y)


cdef void panels(
    Pass kind, Py_ssize_t ld, const Rows* A,
    const double* s, const scalar* d, const scalar* b, scalar* x, scalar* y,
) noexcept nogil:
    cdef Py_ssize_t c = 0
    cdef int rest
    cdef bint wide = A.wide
    if ld == 1:
        if wide:
            single_64(kind, A, s, d, b, x, y)
        else:
            single_32(kind, A, s, d, b, x, y)
        return
    if scalar is double:
        while c + 16 <= ld:
            panel(kind, 16, ld, wide, A, s, d, b + c, x + c, y + c)
            c += 16
        if c + 8 <= ld:
            panel(kind, 8, ld, wide, A, s, d, b + c, x + c, y + c)
            c += 8
    while c < ld:
        rest = <int> min(ld - c, <Py_ssize_t> WIDEST)
        any_width(kind, rest, ld, A, s, d, b + c, x + c, y + c)
        c += rest


def sweep(indptr, indices, data, scale, extra, Pass kind, b, x, y):
    """Run one `Pass`. A block that it does not write may be read-only, or any array if unused."""
    cdef Rows A = compressed(indptr, indices, data)
    cdef bint keeps_x = kind in (MULTIPLY, RESIDUAL, HERMITIAN_MULTIPLY)
    cdef bint unscaled = kind in (MULTIPLY, RESIDUAL, LIFT)
    cdef bint unloaded = kind in (MULTIPLY, SEIDEL_RETURN, SEIDEL_BACKWARD, HERMITIAN_MULTIPLY)
    cdef Span block = span(x, A.scalars if keeps_x else A.scalars | WRITTEN)
    cdef Py_ssize_t m = A.count, ld = block.shape[1]
    cdef double* s = <double*> at(scale, REAL, 0 if unscaled else m)
    cdef void* d = at(extra, A.scalars, 0 if unscaled else m)
    cdef void* B = at(b, A.scalars, 0 if unloaded else m * ld)
    cdef void* X = block.at
    cdef void* Y = X if kind == LIFT else at(y, A.scalars | WRITTEN, m * ld)
    if kind >= SEIDEL_FORWARD:
        require(block.size, m * ld)
    with nogil:
        if A.scalars == REAL:
            panels(kind, ld, &A, s, <double*> d, <double*> B, <double*> X, <double*> Y)
        else:
            panels(kind, ld, &A, s, <cdouble*> d, <cdouble*> B, <cdouble*> X, <cdouble*> Y)


cdef inline void relax_rows(
    bint wide, const Rows* A, const scalar* scale, const void* load, Span block, bint backward
) noexcept nogil:
    cdef Py_ssize_t count, i, lo, hi, m = A.count
    cdef int c
    cdef scalar t[4]
    cdef const void* ptr = A.first
    cdef const void* col = A.columns
    cdef const scalar* val = <const scalar*> A.values
    cdef const scalar* b = <const scalar*> load
    cdef scalar* x = <scalar*> block.at
    for count in range(m):
        i = m - 1 - count if backward else count
        lo, hi = index_at(wide, ptr, i), index_at(wide, ptr, i + 1)
        if block.shape[1] == 1:
            gather(1, 1, lo, hi, wide, col, val, x, t)
            x[i] = x[i] + scale[i] * (b[i] - t[0])
        else:
            gather(4, 4, lo, hi, wide, col, val, x, t)
            for c in range(4):
                x[4 * i + c] = x[4 * i + c] + scale[i] * (b[4 * i + c] - t[c])


def seidel(indptr, indices, data, scale, b, x, bint backward):
    """x_i += scale_i (b - A x)_i, row by row, for one vector or four. A need not be Hermitian."""
    cdef Rows A = compressed(indptr, indices, data)
    cdef Span X = span(x, A.scalars | WRITTEN)
    if X.shape[1] not in (1, 4) or X.shape[0] < A.count:
        raise ValueError("x must be one vector or four, with an entry for each row")
    cdef void* s = at(scale, A.scalars, A.count)
    cdef void* B = at(b, A.scalars, A.count * X.shape[1])
    with nogil:
        if A.scalars == COMPLEX:
            relax_rows(A.wide, &A, <cdouble*> s, B, X, backward)
        elif A.wide:
            relax_rows(True, &A, <double*> s, B, X, backward)
        else:
            relax_rows(False, &A, <double*> s, B, X, backward)
