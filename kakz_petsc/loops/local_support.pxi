# From the pivots that gave a vector to its least support, and from a support to the vector.


cdef int prune(
    Front* f, int k, double noise, scalar* factor, scalar* inverse, scalar* x
) noexcept nogil:
    """Keep, at the head of `f.pivot`, the pivots whose loss costs more than the energy left."""
    cdef int i, j, t, worst, kept = k
    cdef double energy = 1, loss, least
    cdef scalar share
    cdef scalar* lower = inverse + k * k
    cdef scalar* row
    # The rows of the factor's inverse, and from them the inverse of the pivots' block.
    for i in range(k * k):
        inverse[i] = 0
    for i in range(k):
        x[i] = 0
    for i in range(k):
        row = lower + i * k
        for j in range(i):
            row[j] = 0
        row[i] = 1
        for t in range(f.born[f.pivot[i]], i):
            axpy(t + 1, -factor[f.start[t] + f.pivot[i]], lower + t * k, row)
        loss = 1 / real(factor[f.start[i] + f.pivot[i]])
        for j in range(i + 1):
            row[j] = row[j] * loss
        share = factor[f.start[i]]
        energy -= square(share)
        for j in range(i + 1):
            x[j] = x[j] - conj(row[j] * share)
            axpy(i + 1, conj(row[j]), row, inverse + j * k)
    f.work += k * k * k
    energy = max(energy, noise)
    while kept:
        worst, least = -1, energy
        for j in range(kept):
            if square(x[j]) < least * real(inverse[j * k + j]):
                worst, least = j, square(x[j]) / real(inverse[j * k + j])
        if worst < 0:
            break
        row = inverse + worst * k
        loss = 1 / real(row[worst])
        for j in range(kept):
            if j != worst:
                share = -inverse[j * k + worst] * loss
                x[j] = x[j] + share * x[worst]
                axpy(kept, share, row, inverse + j * k)
        kept -= 1
        x[worst], f.pivot[worst] = x[kept], f.pivot[kept]
        for j in range(kept + 1):
            row[j] = inverse[kept * k + j]
        for j in range(kept):
            inverse[j * k + worst] = inverse[j * k + kept]
    return kept


cdef double complete(
    const int64_t* ptr, const int32_t* col, const scalar* val, const double* scale,
    int32_t* place, int n, const int32_t* support, scalar* x, scalar* block, double noise,
) noexcept nogil:
    """The vector of least energy on `support` whose last entry is 1, and its Rayleigh quotient.

    The quotient is 1 if the other unknowns are dependent.
    """
    cdef int i, j, t
    cdef Py_ssize_t q
    cdef double pivot, length = 0
    cdef scalar* row
    for i in range(n):
        place[support[i]] = i
    for i in range(n * n):
        block[i] = 0
    for i in range(n):
        for q in range(ptr[support[i]], ptr[support[i] + 1]):
            j = place[col[q]]
            if j >= i:
                block[i * n + j] = val[q] * (scale[support[i]] * scale[support[j]])
    for i in range(n):
        place[support[i]] = UNSEEN
    for i in range(n - 1):
        row = block + i * n
        if not real(row[i]) > noise:
            return 1
        pivot = 1 / real(row[i])
        for j in range(i + 1, n):
            axpy(n - j, -conj(row[j]) * pivot, row + j, block + j * n + j)
    x[n - 1] = 1
    for i in range(n - 2, -1, -1):
        x[i] = 0
        for j in range(i + 1, n):
            x[i] = x[i] - block[i * n + j] * x[j]
        x[i] = x[i] * (1 / real(block[i * n + i]))
    for i in range(n):
        length += square(x[i])
        x[i] = x[i] * scale[support[i]]
    return real(block[n * n - 1]) / length
