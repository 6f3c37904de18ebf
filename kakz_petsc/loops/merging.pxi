# From the rows of a CSR matrix to blocks.


cdef inline bint is_full(int s, const index* ptr, const index* col) noexcept nogil:
    """Whether a node's sorted rows consist of whole blocks, as they usually do."""
    cdef Py_ssize_t p, length = ptr[1] - ptr[0]
    cdef const index* top = col + ptr[0]
    cdef int r
    cdef index differs = 0
    for r in range(1, s):
        if ptr[r + 1] - ptr[r] != length:
            return False
        for p in range(length):
            differs |= col[ptr[r] + p] ^ top[p]
    if length % s:
        return False
    for p in range(length // s):
        differs |= top[p * s] % s | (top[p * s + s - 1] - top[p * s] - s + 1)
    return differs == 0


cdef inline int64_t next_block(int s, const index* ptr, const index* col, index* at) noexcept nogil:
    """The first block column that the rows reach from `at` on, or -1. Moves `at` past it."""
    cdef int r
    cdef int64_t lowest = -1
    for r in range(s):
        if at[r] < ptr[r + 1] and (lowest < 0 or col[at[r]] < lowest):
            lowest = col[at[r]]
    if lowest < 0:
        return -1
    lowest = <index> lowest // s
    for r in range(s):
        while at[r] < ptr[r + 1] and col[at[r]] < (lowest + 1) * s:
            at[r] += 1
    return lowest


def count_blocks(const index[::1] indptr, const index[::1] indices, int s, int64_t[::1] first):
    """Size the rows of `merge_rows`'s result."""
    cdef Py_ssize_t i
    cdef int r
    cdef index at[LARGEST_BLOCK]
    node_width(s)
    with nogil:
        first[0] = 0
        for i in range(first.shape[0] - 1):
            first[i + 1] = first[i]
            if is_full(s, &indptr[i * s], &indices[0]):
                first[i + 1] += (indptr[i * s + 1] - indptr[i * s]) // s
                continue
            for r in range(s):
                at[r] = indptr[i * s + r]
            while next_block(s, &indptr[i * s], &indices[0], at) >= 0:
                first[i + 1] += 1


def merge_rows(
    const scalar[::1] data, const index[::1] indptr, const index[::1] indices,
    scalar[:, :, ::1] values, const int64_t[::1] first, index[::1] columns,
):
    """Join the sorted rows of a CSR matrix into blocks. `values` is zero."""
    cdef int s = node_width(values.shape[1]), r, c
    cdef Py_ssize_t i, p, q, used
    cdef index at[LARGEST_BLOCK]
    cdef index before[LARGEST_BLOCK]
    cdef const index* ptr
    cdef scalar* out = &values[0, 0, 0]
    with nogil:
        for i in range(first.shape[0] - 1):
            ptr = &indptr[i * s]
            if ptr[s] - ptr[0] == (first[i + 1] - first[i]) * s * s:
                for used in range(first[i], first[i + 1]):
                    q = (used - first[i]) * s
                    columns[used] = indices[ptr[0] + q] // s
                    for r in range(s):
                        if s == 3:
                            assign(3, &data[ptr[r] + q], out + (used * s + r) * s)
                        else:
                            assign(s, &data[ptr[r] + q], out + (used * s + r) * s)
                continue
            for r in range(s):
                at[r] = ptr[r]
            for used in range(first[i], first[i + 1]):
                for r in range(s):
                    before[r] = at[r]
                columns[used] = <index> next_block(s, ptr, &indices[0], at)
                for r in range(s):
                    for p in range(before[r], at[r]):
                        values[used, r, indices[p] - columns[used] * s] = data[p]
