# Column-wise algebra on interleaved blocks, for which NumPy would make temporary copies.


def column_dots(const scalar[:, ::1] x, const scalar[:, ::1] y, double[::1] out):
    """out += the real parts of x[:, c]^H y[:, c]"""
    cdef Py_ssize_t i, c
    with nogil:
        if x.shape[1] == 1:
            out[0] += real(dot(x.shape[0], &x[0, 0], &y[0, 0]))
        else:
            for i in range(x.shape[0]):
                for c in range(x.shape[1]):
                    out[c] += real(conj(x[i, c]) * y[i, c])


def combine(scalar[:, ::1] y, const double[::1] beta, const scalar[:, ::1] x, const double[::1] alpha):
    """y[:, c] = beta[c] y[:, c] + alpha[c] x[:, c]"""
    cdef Py_ssize_t i, c
    cdef double a = alpha[0], b = beta[0]
    cdef scalar* Y = &y[0, 0]
    cdef const scalar* X = &x[0, 0]
    with nogil:
        if x.shape[1] == 1:
            for i in range(x.shape[0]):
                Y[i] = Y[i] * b + X[i] * a
        else:
            for i in range(x.shape[0]):
                for c in range(x.shape[1]):
                    y[i, c] = y[i, c] * beta[c] + x[i, c] * alpha[c]


def squares(const scalar[:, ::1] x, const double[::1] weights):
    """The sums of |x|^2 and of weights |x|^2 over one vector."""
    cdef Py_ssize_t i = 0, n = x.shape[0]
    cdef int c
    cdef const scalar* X = &x[0, 0]
    cdef double plain[8]
    cdef double weighted[8]
    with nogil:
        for c in range(8):
            plain[c] = weighted[c] = 0
        while i + 8 <= n:
            for c in range(8):
                plain[c] += square(X[i + c])
                weighted[c] += square(X[i + c]) * weights[i + c]
            i += 8
        for i in range(i, n):
            plain[0] += square(X[i])
            weighted[0] += square(X[i]) * weights[i]
        for c in range(1, 8):
            plain[0] += plain[c]
            weighted[0] += weighted[c]
    return plain[0], weighted[0]
