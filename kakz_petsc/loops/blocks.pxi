# Column-wise algebra on interleaved blocks, for which NumPy would make temporary copies.


cdef void add_dots(
    Py_ssize_t n, Py_ssize_t w, const scalar* x, const scalar* y, double* out
) noexcept nogil:
    cdef Py_ssize_t i, c
    if w == 1:
        out[0] += real(dot(n, x, y))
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


cdef void combine_columns(
    Py_ssize_t n, Py_ssize_t w, scalar* y, const double* beta, const scalar* x, const double* alpha
) noexcept nogil:
    cdef Py_ssize_t i, c
    cdef double a, b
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
