# The graph of strong couplings between nodes, and its division into parts and aggregates.


def strong_couplings(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    int size, const double[::1] bar, index[::1] first, index[::1] neighbours, double[::1] work,
):
    """List, for each node of `size` unknowns, the earlier nodes that it is strongly coupled to.

    A block is strong if its squared norm exceeds the `bar` of both nodes. `work` is zero, one
    per node; `neighbours` has room for every block.
    """
    cdef Py_ssize_t i, j, p, kept = 0, seen, lo
    cdef double entry
    with nogil:
        first[0] = 0
        for i in range(bar.shape[0]):
            lo = seen = kept
            for p in range(indptr[i * size], indptr[(i + 1) * size]):
                j = indices[p] if size == 1 else indices[p] // <index> size
                entry = square(data[p])
                if j < i and entry > 0:
                    if work[j] == 0:
                        neighbours[seen] = <index> j
                        seen += 1
                    work[j] += entry
            for p in range(lo, seen):
                j = neighbours[p]
                if work[j] > bar[i] and work[j] > bar[j]:
                    neighbours[kept] = <index> j
                    kept += 1
                work[j] = 0
            first[i + 1] = <index> kept


cdef inline int64_t root(int64_t* parent, int64_t i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


def connect(const index[::1] first, const index[::1] neighbours, int64_t[::1] label):
    """Label each node, which has its own number on entry, with the lowest node of its part."""
    cdef Py_ssize_t i, p
    cdef int64_t a, b
    with nogil:
        for i in range(label.shape[0]):
            a = root(&label[0], i)
            for p in range(first[i], first[i + 1]):
                b = root(&label[0], neighbours[p])
                label[max(a, b)] = min(a, b)
                a = min(a, b)
        for i in range(label.shape[0]):
            label[i] = label[label[i]]


def aggregate(
    const index[::1] first, const index[::1] neighbours, Py_ssize_t target,
    int64_t[::1] label, int64_t[::1] queue,
):
    """Grow connected aggregates of about `target` nodes breadth first; return their number.

    `label` is -1 on entry, and stays so for a node without neighbours. A small remnant joins an
    adjacent aggregate.
    """
    cdef Py_ssize_t seed, head, tail, p, j, count = 0
    cdef int64_t adjacent
    with nogil:
        for seed in range(label.shape[0]):
            if label[seed] >= 0 or first[seed] == first[seed + 1]:
                continue
            label[seed], queue[0] = count, seed
            head, tail, adjacent = 0, 1, -1
            while head < tail < target:
                for p in range(first[queue[head]], first[queue[head] + 1]):
                    j = neighbours[p]
                    if label[j] < 0 and tail < target:
                        label[j], queue[tail] = count, j
                        tail += 1
                    elif 0 <= label[j] < count:
                        adjacent = label[j]
                head += 1
            if 4 * tail < target and adjacent >= 0:
                for p in range(tail):
                    label[queue[p]] = adjacent
            else:
                count += 1
    return count
