# Loops over a square matrix that need not be Hermitian. Its columns are numbered like its rows, with
# the ghosts after them, and arrays that are indexed by column include the ghosts.

from libc.math cimport INFINITY, log

cdef double MATTERS = 1e-2  # of a row's diagonal: no roughness changes the sign of such an entry


def mirror(
    const index[::1] indptr, const index[::1] indices,
    const index[::1] other_indptr, const index[::1] other_indices, const scalar[::1] other_data,
    scalar[::1] work, scalar[::1] out,
):
    """out = the other matrix's values at the first one's places. `work` has a zero per column."""
    cdef Py_ssize_t i, p
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for p in range(other_indptr[i], other_indptr[i + 1]):
                work[other_indices[p]] = other_data[p]
            for p in range(indptr[i], indptr[i + 1]):
                out[p] = work[indices[p]]
            for p in range(other_indptr[i], other_indptr[i + 1]):
                work[other_indices[p]] = 0


def round_trips(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    const scalar[::1] mirrored, const double[::1] inverse, const int64_t[::1] rows, double[::1] out,
):
    """out = the sum over j != i of |a_ij a_ji| inverse_i inverse_j, for each i of `rows`"""
    cdef Py_ssize_t k, i, p
    with nogil:
        for k in range(rows.shape[0]):
            i, out[k] = rows[k], 0
            for p in range(indptr[i], indptr[i + 1]):
                if indices[p] != i:
                    out[k] += abs(data[p]) * inverse[i] * abs(mirrored[p]) * inverse[indices[p]]


cdef inline int64_t top(int64_t* parent, double* height, int64_t i) noexcept nogil:
    """The root of i, which becomes its parent. A height is measured from the parent's."""
    cdef int64_t root = i, above
    cdef double total = 0, own
    while parent[root] != root:
        total += height[root]
        root = parent[root]
    while i != root:
        above, own = parent[i], height[i]
        parent[i], height[i] = root, total
        total -= own
        i = above
    return root


def link_rows(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    const scalar[::1] mirrored, const double[::1] inverse, const double[::1] known,
    double bar, int64_t[::1] parent, double[::1] height,
):
    """Join this rank's rows along couplings whose entries are both above `bar` of their diagonals.

    `parent` holds a forest on entry, and each row's root on return. Row i times
    exp(known[i] + height[i]) then matches the joined rows in the magnitude of their couplings.
    """
    cdef Py_ssize_t i, j, p
    cdef int64_t a, b
    cdef double rise
    with nogil:
        for i in range(parent.shape[0]):
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                if j >= i or not min(abs(data[p]) * inverse[i], abs(mirrored[p]) * inverse[j]) > bar:
                    continue
                a, b = top(&parent[0], &height[0], i), top(&parent[0], &height[0], j)
                if a != b:
                    rise = log(abs(mirrored[p]) / abs(data[p]))
                    rise += known[j] + height[j] - known[i] - height[i]
                    if a > b:
                        parent[a], height[a] = b, rise
                    else:
                        parent[b], height[b] = a, -rise
        for i in range(parent.shape[0]):
            top(&parent[0], &height[0], i)


def hermitian_part(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    const scalar[::1] mirrored, const scalar[::1] scale, const double[::1] reach, scalar[::1] out,
):
    """out = the Hermitian part of diag(scale) A. Returns the largest |skew part|_ij reach_i reach_j.

    That is infinite if a coupling that matters to either row has opposite signs in the two.
    `mirrored` holds A^H. Couplings to a row whose reach is zero are left out, and so are those
    that go one way only.
    """
    cdef Py_ssize_t i, j, p
    cdef scalar here, there
    cdef double worst = 0, both
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                here, there = scale[i] * data[p], conj(scale[j]) * mirrored[p]
                both = reach[i] * reach[j]
                out[p] = 0
                if i == j or (both > 0 and data[p] != 0 and mirrored[p] != 0):
                    out[p] = (here + there) * 0.5
                if both > 0 and here != there:
                    worst = max(worst, abs(here - there) * both)
                    if real(here * conj(there)) < 0 and abs(here) * reach[i] * reach[i] > MATTERS:
                        worst = INFINITY
    return worst


def nearest_neighbours(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    const index[::1] other_indptr, const index[::1] other_indices, const scalar[::1] other_data,
    const double[::1] sizes, const double[::1] inverse, const scalar[:, ::1] places,
    const double[::1] reach, double blur, double[::1] work, int64_t[::1] out,
):
    """out = the neighbour that scores highest, for each row that has one.

    The other matrix is A^H. The flow between i and j is |a_ij| sizes_j + |a_ji| sizes_i, and its
    share is the mean of its products with their `inverse`s, neither of which may be zero. The
    score is that share over the distance of their `places`, which is never less than `blur`.
    Its square must be within the `reach` of both. `work` has a zero per column.
    """
    cdef Py_ssize_t i, j, p, own, c
    cdef double best, share, distance
    with nogil:
        for i in range(indptr.shape[0] - 1):
            if inverse[i] == 0:
                continue
            for p in range(indptr[i], indptr[i + 1]):
                work[indices[p]] += abs(data[p]) * sizes[indices[p]]
            for p in range(other_indptr[i], other_indptr[i + 1]):
                work[other_indices[p]] += abs(other_data[p]) * sizes[i]
            best, own = 0, indptr[i + 1] - indptr[i]
            for p in range(own + other_indptr[i + 1] - other_indptr[i]):
                j = indices[indptr[i] + p] if p < own else other_indices[other_indptr[i] + p - own]
                share, work[j] = 0.5 * work[j] * (inverse[i] + inverse[j]), 0
                if j == i or inverse[j] == 0 or share == 0:
                    continue
                distance = 0
                for c in range(places.shape[1]):
                    distance += square(places[i, c] - places[j, c])
                if distance > min(reach[i], reach[j]) + blur * blur:
                    continue
                distance += blur * blur
                if share * share > best * distance:
                    best, out[i] = share * share / distance, j
