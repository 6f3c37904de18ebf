# Whether an aggregate holds a node rigidly, by their joint.

# The modes of a small aggregate are nearly dependent. Below this share, their Gram matrix is noise.
cdef double GRAM_NOISE = 1e-14


cdef struct Body:
    int size  # unknowns of a node
    int count  # modes
    bint is_complex
    const int64_t* first
    const int32_t* columns
    const double* weights
    const void* diagonal
    const void* modes
    const void* frames  # each node's modes with orthonormal rows, on the finest level
    const void* joints  # of each block, on the others


cdef inline void add_energy(
    int s, int k, const Body* body, Py_ssize_t node, scalar* out
) noexcept nogil:
    """out += the energy of the modes on this node alone"""
    cdef scalar t[SQUARE]
    cdef const scalar* modes = <const scalar*> body.modes + node * s * k
    clear(s * k, t)
    add_product(s, s, k, <const scalar*> body.diagonal + node * s * s, modes, t)
    add_adjoint_product(s, k, k, modes, t, out)


cdef inline double trace(int k, const scalar* a) noexcept nogil:
    cdef int c
    cdef double total = 0
    for c in range(k):
        total += real(a[c * k + c])
    return total


cdef inline bint outweighs(
    int k, const scalar* joint, double share, const scalar* energy, double noise
) noexcept nogil:
    """Whether joint - share energy is positive semidefinite."""
    cdef scalar a[SQUARE]
    cdef scalar factor
    cdef int r, c, pivot
    cdef double inverse
    for c in range(k * k):
        a[c] = joint[c] - energy[c] * share
    for pivot in range(k):
        if not real(a[pivot * k + pivot]) + noise > 0:
            return False
        inverse = 1 / (real(a[pivot * k + pivot]) + noise)
        for r in range(pivot + 1, k):
            factor = a[r * k + pivot] * inverse
            for c in range(pivot + 1, k):
                a[r * k + c] = a[r * k + c] - factor * a[pivot * k + c]
    return True


cdef inline void put_in_series(int k, const scalar* other, scalar* energy) noexcept nogil:
    """energy = the least that a motion costs when it may be divided between the two"""
    cdef scalar both[SQUARE]
    cdef scalar part[SQUARE]
    cdef scalar factor
    cdef int r, best, taken = 0
    cdef double floor, largest
    for r in range(k * k):
        both[r], part[r] = other[r] + energy[r], energy[r]
    floor = 10 * GRAM_NOISE * trace(k, both)
    while True:
        best, largest = -1, floor
        for r in range(k):
            if not taken >> r & 1 and real(both[r * k + r]) > largest:
                best, largest = r, real(both[r * k + r])
        if best < 0:
            return
        taken |= 1 << best
        largest = 1 / largest
        for r in range(k):
            subtract_row(k, conj(part[best * k + r]) * largest, part + best * k, energy + r * k)
            if not taken >> r & 1:
                factor = both[r * k + best] * largest
                subtract_row(k, factor, both + best * k, both + r * k)
                subtract_row(k, factor, part + best * k, part + r * k)


cdef inline bint holds_as(
    int s, int k, const Body* body, const int32_t* label, int32_t aggregate, Py_ssize_t j,
    double share, const scalar* bulk,
) noexcept nogil:
    cdef scalar joint[SQUARE]
    cdef scalar energy[SQUARE]
    cdef const scalar* frames = <const scalar*> body.frames
    cdef Py_ssize_t i, p
    cdef int c
    cdef double noise
    clear(k * k, joint)
    clear(k * k, energy)
    for p in range(body.first[j], body.first[j + 1]):
        i = body.columns[p]
        if label[i] != aggregate:
            continue
        if frames:
            add_joint(s, k, body.weights[p], frames + j * s * k, frames + i * s * k, joint)
        else:
            for c in range(k * k):
                joint[c] = joint[c] + (<const scalar*> body.joints)[p * k * k + c]
    add_energy(s, k, body, j, energy)
    noise = GRAM_NOISE * trace(k, energy)
    if outweighs(k, joint, share, energy, noise):
        return True
    if bulk == NULL:
        return False
    put_in_series(k, bulk, energy)
    return outweighs(k, joint, share, energy, noise)


cdef bint holds(
    const Body* body, const int32_t* label, int32_t aggregate, Py_ssize_t j, double share,
    const void* bulk,
) noexcept nogil:
    """Whether the joint between node j and an aggregate has this `share` of the node's energy.

    Given the aggregate's own energy as `bulk`, a motion counts only as far as it moves both.
    """
    cdef int s = body.size, k = body.count
    if body.is_complex:
        return holds_as(s, k, body, label, aggregate, j, share, <const double complex*> bulk)
    if s == 2 and k == 3:
        return holds_as(2, 3, body, label, aggregate, j, share, <const double*> bulk)
    if s == 3 and k == 6:
        return holds_as(3, 6, body, label, aggregate, j, share, <const double*> bulk)
    return holds_as(s, k, body, label, aggregate, j, share, <const double*> bulk)


cdef void add_to_bulk(const Body* body, Py_ssize_t node, void* bulk) noexcept nogil:
    if body.is_complex:
        add_energy(body.size, body.count, body, node, <double complex*> bulk)
    elif body.size == 3 and body.count == 6:
        add_energy(3, 6, body, node, <double*> bulk)
    else:
        add_energy(body.size, body.count, body, node, <double*> bulk)
