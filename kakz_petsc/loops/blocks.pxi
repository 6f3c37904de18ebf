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
