# How strongly nodes are coupled.

from libc.string cimport memcpy


def weigh(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const scalar[:, ::1] mine, const scalar[:, ::1] theirs, double[::1] weights,
    double[::1] largest, double[::1] sums,
):
    """Weigh each block by the modes' amplitudes in its rows (`mine`) and columns (`theirs`).

    A number weighs minus its real part, and a larger block its norm. Also sets each row's
    `largest` weight, and the `sums` of their magnitudes. A diagonal block weighs nothing.
    """
    cdef Py_ssize_t i, j, p
    cdef int r, c, s = values.shape[1]
    cdef double w, heaviest, total, row
    cdef const scalar* val = &values[0, 0, 0]
    cdef const scalar* left = &mine[0, 0]
    cdef const scalar* right = &theirs[0, 0]
    cdef bint same_nodes = left == right
    with nogil:
        for i in range(sums.shape[0]):
            heaviest = total = 0
            for p in range(first[i], first[i + 1]):
                j = columns[p]
                if s == 1:
                    w = -real(conj(left[i]) * val[p] * right[j])
                else:
                    w = 0
                    for r in range(s):
                        row = 0
                        for c in range(s):
                            row += square(val[(p * s + r) * s + c] * right[j * s + c])
                        w += row * square(left[i * s + r])
                    w = sqrt(w)
                if j == i and same_nodes:
                    w = 0
                weights[p] = w
                heaviest, total = max(heaviest, w), total + abs(w)
            largest[i], sums[i] = heaviest, total


cdef inline unsigned char rough_logarithm(double x) noexcept nogil:
    """255 for 2 or more, and 4 less for each halving, from the bits of x >= 0."""
    cdef int64_t bits
    memcpy(&bits, &x, 8)
    return <unsigned char> min(max((bits >> 50) - 4 * 1024 + 255, 0), 255)


def bonds(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const double[::1] mine, const double[::1] theirs, unsigned char[:, ::1] out,
):
    """The `rough_logarithm` of each block's norm times its row's factor, and times its column's."""
    cdef Py_ssize_t i, p
    cdef int c, area = values.shape[1] * values.shape[2]
    cdef const scalar* val = &values[0, 0, 0]
    cdef double norm
    with nogil:
        for i in range(mine.shape[0]):
            for p in range(first[i], first[i + 1]):
                if scalar is double and area == 1:
                    norm = abs(val[p])
                else:
                    norm = 0
                    for c in range(area):
                        norm += square(val[p * area + c])
                    norm = sqrt(norm)
                out[p, 0] = rough_logarithm(norm * mine[i])
                out[p, 1] = rough_logarithm(norm * theirs[columns[p]])
