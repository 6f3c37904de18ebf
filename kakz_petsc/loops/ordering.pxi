# Lays out a matrix of node blocks for envelope.pxi. `place` has each unknown's row there, or -1.


cdef Py_ssize_t visit_by_degree(
    const int64_t* first, const int32_t* columns, int32_t seed, int32_t* queue,
    unsigned char* visits,
) noexcept nogil:
    """List the nodes that the seed reaches, each one's neighbours by rising degree."""
    cdef Py_ssize_t head = 0, tail = 1, p, lo, at
    cdef int32_t j
    cdef unsigned char before = visits[seed]
    queue[0], visits[seed] = seed, before + 1
    while head < tail:
        lo = tail
        for p in range(first[queue[head]], first[queue[head] + 1]):
            j = columns[p]
            if visits[j] != before:
                continue
            visits[j], at = before + 1, tail
            while at > max(lo, tail - 32) and (
                first[queue[at - 1] + 1] - first[queue[at - 1]] > first[j + 1] - first[j]
            ):
                queue[at] = queue[at - 1]
                at -= 1
            queue[at] = j
            tail += 1
        head += 1
    return tail


def cuthill_mckee(
    const int64_t[::1] first, const int32_t[::1] columns, int32_t[::1] order,
    unsigned char[::1] visits,
):
    """Order each component breadth first, from a node at its far end. `visits` is zero."""
    cdef Py_ssize_t seed, p, done = 0, count
    cdef int32_t start
    cdef int sweep
    with nogil:
        for seed in range(order.shape[0]):
            while visits[seed] == 0:
                start = <int32_t> seed
                for sweep in range(3):
                    count = visit_by_degree(&first[0], &columns[0], start, &order[done], &visits[0])
                    start = order[done + count - 1]
                    for p in range(done, done + count):
                        visits[order[p]] = 2 if sweep == 2 else 0
                done += count


def envelope_widths(
    const int64_t[::1] first, const int32_t[::1] columns, const int64_t[:, ::1] place,
    int64_t[::1] widths,
):
    """How far each row reaches, with its diagonal entry."""
    cdef Py_ssize_t i, p, j, lowest
    cdef int c, s = place.shape[1]
    with nogil:
        for i in range(place.shape[0]):
            lowest = widths.shape[0]
            for p in range(first[i], first[i + 1] + 1):
                j = columns[p] if p < first[i + 1] else i
                for c in range(s):
                    if place[j, c] >= 0:
                        lowest = min(lowest, place[j, c])
                        break
            for c in range(s):
                if place[i, c] >= 0:
                    widths[place[i, c]] = place[i, c] - lowest + 1


def fill_envelope(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const scalar[:, :, ::1] diagonal, const int64_t[:, ::1] place, const int64_t[::1] starts,
    scalar[::1] out,
):
    """Copy the lower triangle. Each `diagonal` block overwrites any among the `values`."""
    cdef Py_ssize_t i, p, j, row
    cdef int r, c, s = place.shape[1]
    cdef const scalar* block
    with nogil:
        for i in range(place.shape[0]):
            for p in range(first[i], first[i + 1] + 1):
                j = columns[p] if p < first[i + 1] else i
                block = &values[p, 0, 0] if p < first[i + 1] else &diagonal[i, 0, 0]
                for r in range(s):
                    row = place[i, r]
                    for c in range(s):
                        if 0 <= place[j, c] <= row:
                            out[starts[row + 1] - 1 - row + place[j, c]] = block[r * s + c]
