# Set-up passes over a matrix's entries, in place so that the matrix is held only once.


def localize(index[::1] indices, int64_t start, int64_t stop, const int64_t[::1] ghosts):
    """Renumber columns: start to stop - 1 from zero, then the sorted `ghosts`."""
    cdef Py_ssize_t p, lo, hi, middle
    with nogil:
        for p in range(indices.shape[0]):
            if start <= indices[p] < stop:
                indices[p] -= <index> start
                continue
            lo, hi = 0, ghosts.shape[0]
            while lo < hi:
                middle = (lo + hi) // 2
                if ghosts[middle] < indices[p]:
                    lo = middle + 1
                else:
                    hi = middle
            indices[p] = <index> (stop - start + lo)


def keep_lower(index[::1] indptr, index[::1] indices, scalar[::1] data):
    """Move the strict lower triangle to the front of the arrays."""
    cdef Py_ssize_t i, p, lo = 0, kept = 0
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for p in range(lo, indptr[i + 1]):
                if indices[p] < i:
                    indices[kept] = indices[p]
                    data[kept] = data[p]
                    kept += 1
            lo = indptr[i + 1]
            indptr[i + 1] = <index> kept


def count_columns(const index[::1] indices, double[::1] counts):
    """counts += the number of entries in each column"""
    cdef Py_ssize_t p
    with nogil:
        for p in range(indices.shape[0]):
            counts[indices[p]] += 1


def scale_columns(const index[::1] indices, scalar[::1] data, const double[::1] factors):
    cdef Py_ssize_t p
    with nogil:
        for p in range(indices.shape[0]):
            data[p] = data[p] * factors[indices[p]]


def row_squares(const index[::1] indptr, const scalar[::1] data, double[::1] out):
    """out = each row's squared norm"""
    cdef Py_ssize_t i, p
    cdef double total
    with nogil:
        for i in range(indptr.shape[0] - 1):
            total = 0
            for p in range(indptr[i], indptr[i + 1]):
                total += square(data[p])
            out[i] = total


def row_overlaps(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    scalar[::1] work, scalar[::1] out,
):
    """out = each row . (the row before)^H. `work` has a zero per column."""
    cdef Py_ssize_t i, p
    with nogil:
        for i in range(1, indptr.shape[0] - 1):
            for p in range(indptr[i - 1], indptr[i]):
                work[indices[p]] = conj(data[p])
            out[i] = row_dot(
                indptr[i + 1] - indptr[i], &indices[indptr[i]], &data[indptr[i]], &work[0]
            )
            for p in range(indptr[i - 1], indptr[i]):
                work[indices[p]] = 0


def row_magnitudes(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data, double[::1] out
):
    """out = each row's sum of magnitudes off the diagonal"""
    cdef Py_ssize_t i, p
    cdef double total
    with nogil:
        for i in range(indptr.shape[0] - 1):
            total = 0
            for p in range(indptr[i], indptr[i + 1]):
                if indices[p] != i:
                    total += abs(data[p])
            out[i] = total
