# Column-wise algebra on interleaved blocks, for which NumPy would make temporary copies.


cdef void add_dots(
    Py_ssize_t n, Py_ssize_t w, const scalar* x, const scalar* y, double* out
) noexcept nogil:
    cdef Py_ssize_t i, c
    cdef double sums[PANEL]
    if w == 1:
        out[0] += real(dot(n, x, y))
        return
    if w == PANEL:
        assign(PANEL, out, sums)
        for i in range(n):
            for c in range(PANEL):
                sums[c] += real(conj(x[i * PANEL + c]) * y[i * PANEL + c])
        assign(PANEL, sums, out)
        return
    for i in range(n):
        for c in range(w):
            out[c] += real(conj(x[i * w + c]) * y[i * w + c])


def column_dots(x, y, out):
    """out += the real parts of x[:, c]^H y[:, c]"""
    cdef Span X = span(x, SCALAR)
    cdef void* Y = at(y, X.kind, X.size)
    cdef double* sums = <double*> at(out, REAL | WRITTEN, X.shape[1])
    with nogil:
        if X.kind == REAL:
            add_dots(X.shape[0], X.shape[1], <double*> X.at, <double*> Y, sums)
        else:
            add_dots(X.shape[0], X.shape[1], <cdouble*> X.at, <cdouble*> Y, sums)


cdef void add_panel_squares(
    Py_ssize_t n, const scalar* x, const double* u, const double* v, double* out
) noexcept nogil:
    cdef Py_ssize_t i, c
    cdef double s[PANEL]
    cdef double sums[3 * PANEL]
    assign(3 * PANEL, out, sums)
    for i in range(n):
        for c in range(PANEL):
            s[c] = square(x[i * PANEL + c])
        real_axpy(PANEL, 1, s, sums)
        real_axpy(PANEL, u[i], s, sums + PANEL)
        real_axpy(PANEL, v[i], s, sums + 2 * PANEL)
    assign(3 * PANEL, sums, out)


def panel_squares(x, first, second, out):
    """out += the sums of |x[:, c]|^2: a row of plain ones, and a row for each of the weights"""
    cdef Span X = span(x, SCALAR)
    if X.shape[1] != PANEL:
        raise ValueError(f"a panel must have {PANEL} vectors")
    cdef double* u = <double*> at(first, REAL, X.shape[0])
    cdef double* v = <double*> at(second, REAL, X.shape[0])
    cdef double* sums = <double*> at(out, REAL | WRITTEN, 3 * PANEL)
    with nogil:
        if X.kind == REAL:
            add_panel_squares(X.shape[0], <double*> X.at, u, v, sums)
        else:
            add_panel_squares(X.shape[0], <cdouble*> X.at, u, v, sums)


cdef void combine_columns(
    Py_ssize_t n, Py_ssize_t w, scalar* y, const double* beta, const scalar* x, const double* alpha
) noexcept nogil:
    cdef Py_ssize_t i, c
    cdef double a, b
    cdef double factors[2 * PANEL]
    cdef scalar t[PANEL]
    if w == PANEL:
        assign(PANEL, beta, factors)
        assign(PANEL, alpha, factors + PANEL)
        for i in range(n):
            for c in range(PANEL):
                t[c] = y[i * PANEL + c] * factors[c] + x[i * PANEL + c] * factors[PANEL + c]
            assign(PANEL, t, y + i * PANEL)
        return
    if w == 1:
        a, b = alpha[0], beta[0]
        for i in range(n):
            y[i] = y[i] * b + x[i] * a
        return
    for i in range(n):
        for c in range(w):
            y[i * w + c] = y[i * w + c] * beta[c] + x[i * w + c] * alpha[c]


def combine(y, beta, x, alpha):
    """y[:, c] = beta[c] y[:, c] + alpha[c] x[:, c]"""
    cdef Span X = span(x, SCALAR)
    cdef void* Y = at(y, X.kind | WRITTEN, X.size)
    cdef double* a = <double*> at(alpha, REAL, X.shape[1])
    cdef double* b = <double*> at(beta, REAL, X.shape[1])
    with nogil:
        if X.kind == REAL:
            combine_columns(X.shape[0], X.shape[1], <double*> Y, b, <double*> X.at, a)
        else:
            combine_columns(X.shape[0], X.shape[1], <cdouble*> Y, b, <cdouble*> X.at, a)
