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
    Pass kind, int w, Py_ssize_t ld, Py_ssize_t m,
    const index* ptr, const index* col, const scalar* val,
    const double* scale, const scalar* extra, const scalar* b, scalar* x, scalar* y,
) noexcept nogil:
    """One pass for w adjacent vectors of a block that is ld wide."""
    cdef Py_ssize_t i, lo = 0, hi = 0
    cdef int c
    cdef double s
    cdef scalar d = 0
    cdef scalar t[WIDEST]
    cdef scalar u[WIDEST]
    if kind == KACZMARZ_FORWARD:
        for c in range(w):
            u[c] = 0
        for i in range(m):
            look(AHEAD, ptr[i], ptr[i + 1], col, val)
            gather(w, ld, ptr[i], ptr[i + 1], col, val, x, t)
            scatter(w, ld, lo, hi, col, val, u, x)
            s, d, lo, hi = scale[i], extra[i], ptr[i], ptr[i + 1]
            for c in range(w):
                u[c] = (b[i * ld + c] - t[c] - d * u[c]) * s
            for c in range(w):
                y[i * ld + c] = u[c]
        scatter(w, ld, lo, hi, col, val, u, x)
    elif kind == KACZMARZ_BACKWARD:
        for c in range(w):
            u[c] = 0
        for i in range(m - 1, -1, -1):
            look(-AHEAD, ptr[i], ptr[i + 1], col, val)
            gather(w, ld, ptr[i], ptr[i + 1], col, val, x, t)
            scatter(w, ld, lo, hi, col, val, u, x)
            s = scale[i]
            for c in range(w):
                u[c] = (b[i * ld + c] - t[c] - d * u[c]) * s
            d, lo, hi = conj(extra[i]), ptr[i], ptr[i + 1]
            for c in range(w):
                y[i * ld + c] = y[i * ld + c] + u[c]
        scatter(w, ld, lo, hi, col, val, u, x)
    elif kind == MULTIPLY:
        for i in range(m):
            look(AHEAD, ptr[i], ptr[i + 1], col, val)
            gather(w, ld, ptr[i], ptr[i + 1], col, val, x, t)
            for c in range(w):
                y[i * ld + c] = t[c]
    elif kind == RESIDUAL:
        for i in range(m):
            look(AHEAD, ptr[i], ptr[i + 1], col, val)
            gather(w, ld, ptr[i], ptr[i + 1], col, val, x, t)
            for c in range(w):
                t[c] = b[i * ld + c] - t[c]
            for c in range(w):
                y[i * ld + c] = t[c]
    elif kind == LIFT:
        for i in range(m):
            look(AHEAD, ptr[i], ptr[i + 1], col, val)
            for c in range(w):
                t[c] = b[i * ld + c]
            scatter(w, ld, ptr[i], ptr[i + 1], col, val, t, x)
    elif kind == SEIDEL_FORWARD or kind == SEIDEL_FORWARD_RESIDUAL:
        for i in range(m):
            look(AHEAD, ptr[i], ptr[i + 1], col, val)
            gather(w, ld, ptr[i], ptr[i + 1], col, val, x, t)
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
                scatter(w, ld, ptr[i], ptr[i + 1], col, val, u, y)
    elif kind == SEIDEL_RETURN:
        for i in range(m - 1, -1, -1):
            look(-AHEAD, ptr[i], ptr[i + 1], col, val)
            s = scale[i]
            for c in range(w):
                u[c] = -x[i * ld + c] - y[i * ld + c] * s
            for c in range(w):
                x[i * ld + c] = -u[c]
            scatter(w, ld, ptr[i], ptr[i + 1], col, val, u, y)
    elif kind == SEIDEL_BACKWARD:
        for i in range(m - 1, -1, -1):
            look(-AHEAD, ptr[i], ptr[i + 1], col, val)
            gather(w, ld, ptr[i], ptr[i + 1], col, val, x, t)
            s = scale[i]
            d = extra[i]
            for c in range(w):
                u[c] = (t[c] + x[i * ld + c] * d - y[i * ld + c]) * s - x[i * ld + c]
            for c in range(w):
                x[i * ld + c] = -u[c]
            scatter(w, ld, ptr[i], ptr[i + 1], col, val, u, y)
    elif kind == HERMITIAN_MULTIPLY:
        for i in range(m):
            look(AHEAD, ptr[i], ptr[i + 1], col, val)
            gather(w, ld, ptr[i], ptr[i + 1], col, val, x, t)
            d = extra[i]
            for c in range(w):
                u[c] = x[i * ld + c]
            for c in range(w):
                y[i * ld + c] = t[c] + u[c] * d
            scatter(w, ld, ptr[i], ptr[i + 1], col, val, u, y)


def sweep(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    const double[::1] scale, const scalar[::1] extra,
    Pass kind, const scalar[:, ::1] b, const scalar[:, ::1] x, const scalar[:, ::1] y,
):
    """Run one `Pass`. A block that it does not write may be read-only, or any array if unused."""
    cdef Py_ssize_t m = indptr.shape[0] - 1, ld = x.shape[1], c = 0
    cdef int rest
    cdef const index* ptr = &indptr[0]
    cdef const index* col = &indices[0]
    cdef const scalar* val = &data[0]
    cdef const double* s = &scale[0]
    cdef const scalar* d = &extra[0]
    cdef const scalar* B = &b[0, 0]
    cdef scalar* X = <scalar*> &x[0, 0]
    cdef scalar* Y = <scalar*> &y[0, 0]
    with nogil:
        if ld == 1:
            panel(kind, 1, 1, m, ptr, col, val, s, d, B, X, Y)
            c = 1
        if scalar is double:
            while c + 16 <= ld:
                panel(kind, 16, ld, m, ptr, col, val, s, d, B + c, X + c, Y + c)
                c += 16
            if c + 8 <= ld:
                panel(kind, 8, ld, m, ptr, col, val, s, d, B + c, X + c, Y + c)
                c += 8
        while c < ld:
            rest = <int> min(ld - c, <Py_ssize_t> WIDEST)
            panel(kind, rest, ld, m, ptr, col, val, s, d, B + c, X + c, Y + c)
            c += rest
