# Passes over a graph whose columns are this rank's vertices, followed by their ghosts.


def follow_links(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] ratios,
    const double[::1] costs, double[:, ::1] paths, scalar[::1] factors,
):
    """One sweep each way towards the cheapest paths from each component's lowest vertex.

    A row of `paths` has that vertex and the cost; a factor is the product of the ratios on the
    path. Returns whether any path changed.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, step, i, j, q
    cdef bint changed = False
    with nogil:
        for step in range(2 * n):
            i = step if step < n else 2 * n - 1 - step
            for q in range(indptr[i], indptr[i + 1]):
                j = indices[q]
                if paths[j, 0] < paths[i, 0] or (
                    paths[j, 0] == paths[i, 0] and paths[j, 1] + costs[q] < paths[i, 1]
                ):
                    paths[i, 0], paths[i, 1] = paths[j, 0], paths[j, 1] + costs[q]
                    factors[i] = factors[j] * ratios[q]
                    changed = True
    return changed


def breadth_first(const int64_t[::1] indptr, const int32_t[::1] indices, int32_t[::1] order):
    """All vertices of a graph without ghosts, each near those before it."""
    cdef Py_ssize_t n = order.shape[0], root, q, head = 0, tail = 0
    cdef unsigned char[::1] seen = np.zeros(n, np.uint8)
    with nogil:
        for root in range(n):
            if not seen[root]:
                seen[root], order[tail] = True, root
                tail += 1
            while head < tail:
                if head + 8 < tail:
                    prefetch(&indices[indptr[order[head + 8]]])
                for q in range(indptr[order[head]], indptr[order[head] + 1]):
                    if not seen[indices[q]]:
                        seen[indices[q]], order[tail] = True, indices[q]
                        tail += 1
                head += 1
