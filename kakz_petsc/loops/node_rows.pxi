# Set-up passes that rearrange a matrix of node blocks: (values, first, columns), as in CSR.


def diagonal_blocks(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    scalar[:, :, ::1] out,
):
    """Copy the Hermitian part of each diagonal block that is stored."""
    cdef Py_ssize_t i, p
    cdef int r, c, s = out.shape[1]
    with nogil:
        for i in range(out.shape[0]):
            for p in range(first[i], first[i + 1]):
                if columns[p] == i:
                    for r in range(s):
                        for c in range(s):
                            out[i, r, c] = (values[p, r, c] + conj(values[p, c, r])) * 0.5
                    break


def invert_blocks(
    scalar[:, :, ::1] blocks, const double[:, ::1] weights, double floor, int32_t[::1] ranks
):
    """Invert each semidefinite block on the unknowns whose pivot is over `floor` times the weight.

    The other rows and columns become zero. Returns False if a block is indefinite.
    """
    cdef Py_ssize_t i
    cdef int s = node_width(blocks.shape[1]), r, c, best
    cdef scalar* a
    cdef scalar factor
    cdef double pivot, largest
    cdef bint done[LARGEST_BLOCK]
    cdef bint definite = True
    with nogil:
        for i in range(blocks.shape[0]):
            a = &blocks[i, 0, 0]
            for r in range(s):
                done[r] = False
            ranks[i] = 0
            while ranks[i] < s:
                best, largest = -1, floor
                for r in range(s):
                    pivot = real(a[r * s + r])
                    if not done[r] and weights[i, r] > 0:
                        definite = definite and pivot >= -1e3 * floor * weights[i, r]
                        if pivot > largest * weights[i, r]:
                            best, largest = r, pivot / weights[i, r]
                if best < 0:
                    break
                pivot = 1 / real(a[best * s + best])
                a[best * s + best] = 1
                for c in range(s):
                    a[best * s + c] = a[best * s + c] * pivot
                for r in range(s):
                    if r != best:
                        factor, a[r * s + best] = a[r * s + best], 0
                        for c in range(s):
                            a[r * s + c] = a[r * s + c] - factor * a[best * s + c]
                done[best] = True
                ranks[i] += 1
            for r in range(s):
                for c in range(r + 1):
                    factor = (a[r * s + c] + conj(a[c * s + r])) * (0.5 * (done[r] and done[c]))
                    a[r * s + c], a[c * s + r] = factor, conj(factor)
    return definite


def select_blocks(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const int32_t[::1] order, const int32_t[::1] position, bint ghosts, bint zeros,
    scalar[:, :, ::1] out, int64_t[::1] out_first, int32_t[::1] out_columns,
):
    """With the nodes in this `order`: the strict lower triangle, or else the columns of `ghosts`.

    `position` is the inverse of `order`, followed by the ghosts' own numbers. Zero blocks are left
    out, unless `zeros`. Returns the number of blocks, or -1 if there is no room for one more.
    """
    cdef Py_ssize_t i, p, ahead, n = order.shape[0], used = 0, room = out_columns.shape[0]
    cdef int c, area = values.shape[1] * values.shape[2]
    cdef int32_t j, lo = n if ghosts else 0, hi
    cdef const scalar* val = &values[0, 0, 0]
    cdef scalar* new = &out[0, 0, 0]
    cdef bint nonzero
    with nogil:
        out_first[0] = 0
        for i in range(n):
            if i + 8 < n:
                prefetch(&first[order[i + 8]])
                ahead = first[order[i + 4]]
                prefetch(&columns[ahead])
                prefetch(val + ahead * area)
                prefetch(val + ahead * area + 8)
            hi = position.shape[0] if ghosts else i
            for p in range(first[order[i]], first[order[i] + 1]):
                if used == room:
                    with gil:
                        return -1
                j = position[columns[p]]
                out_columns[used] = j - lo
                if area == 1:
                    new[used] = val[p]
                    used += (j >= lo) & (j < hi) & (zeros | (val[p] != 0))
                elif lo <= j < hi:
                    nonzero = zeros
                    for c in range(area):
                        new[used * area + c] = val[p * area + c]
                        nonzero |= val[p * area + c] != 0
                    used += nonzero
            out_first[i + 1] = used
    return used


def add_adjoint(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    scalar[:, :, ::1] out, int64_t[::1] cursor, int32_t[::1] out_columns, int32_t shift,
    bint mirrored,
):
    """Append each block to its row of `out` at `cursor`, with `shift` added to its column.

    If `mirrored`, its adjoint is added too. That of a diagonal block is added to the block itself.
    """
    cdef Py_ssize_t i, j, p, here, there
    cdef int r, c, s = values.shape[1]
    with nogil:
        for i in range(first.shape[0] - 1):
            for p in range(first[i], first[i + 1]):
                j, here = columns[p], cursor[i]
                out_columns[here] = <int32_t> j + shift
                cursor[i] += 1
                assign(s * s, &values[p, 0, 0], &out[here, 0, 0])
                if not mirrored:
                    continue
                there = here
                if j != i:
                    there = cursor[j]
                    out_columns[there] = <int32_t> i
                    cursor[j] += 1
                    clear(s * s, &out[there, 0, 0])
                for r in range(s):
                    for c in range(s):
                        out[there, c, r] = out[there, c, r] + conj(values[p, r, c])


def spread_labels(
    const int64_t[::1] first, const int32_t[::1] columns, const double[::1] speeds,
    const double[::1] old, double[::1] new, double[::1] progress,
):
    """One step in which labels travel along couplings at these speeds, towards negative ones.

    A node takes the quickest label when its `progress` reaches 1. Returns how many made any.
    """
    cdef Py_ssize_t i, p, best, reached = 0
    with nogil:
        for i in range(new.shape[0]):
            if old[i] >= 0:
                continue
            best = -1
            for p in range(first[i], first[i + 1]):
                if old[columns[p]] >= 0 and (best < 0 or speeds[p] > speeds[best]):
                    best = p
            if best >= 0:
                reached += 1
                progress[i] += speeds[best]
                if progress[i] >= 1:
                    new[i] = old[columns[best]]
    return reached
