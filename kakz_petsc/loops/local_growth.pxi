# A partial Cholesky factorisation around a seed, with the pivots that lower its energy most.

cdef enum:
    PIVOTS = 256  # the most that `Rules` may allow, patience included
    CANDIDATES = 2048
    BARRED = -2
    UNSEEN = -1

cdef struct Rules:  # see kernel/local/sparse_vectors.py
    int pivots
    double faint
    int patience
    double nearness
    double small
    double drop
    double further
    double stall
    double quotient
    double noise

cdef struct Front:
    # The seed is candidate 0. Column t of the factor begins at start[t] and has height[t] entries;
    # a candidate has none in the columns before the one in which it was born.
    int count
    double work
    int32_t unknown[CANDIDATES]
    int born[CANDIDATES]
    double scale[CANDIDATES]
    double weight[CANDIDATES]  # falls with the distance from the seed; 0 once it is a pivot
    double rest[CANDIDATES]  # the Schur complement's diagonal
    int pivot[PIVOTS]
    int height[PIVOTS]
    Py_ssize_t start[PIVOTS]


# The search spends its time in these two. Where the loader can choose, they come in AVX2 as well.
cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    #define KAKZ_VECTORIZED __attribute__((target_clones("avx2", "default"), optimize("O3")))
    #else
    #define KAKZ_VECTORIZED
    #endif

    KAKZ_VECTORIZED static void kakz_subtract_four(
        int n, const double *a, double *const *x, double *restrict y
    ) {
        const double *p = x[0], *q = x[1], *r = x[2], *s = x[3];
        for (int j = 0; j < n; j++)
            y[j] -= (a[0] * p[j] + a[1] * q[j]) + (a[2] * r[j] + a[3] * s[j]);
    }

    KAKZ_VECTORIZED static void kakz_eliminate(
        int n, double root, double share,
        double *restrict column, double *restrict pull, double *restrict rest
    ) {
        for (int j = 0; j < n; j++) {
            column[j] *= root;
            pull[j] -= column[j] * share;
            rest[j] -= column[j] * column[j];
        }
    }
    """
    void subtract_four "kakz_subtract_four"(int n, double* a, double** x, double* y) nogil
    void real_eliminate "kakz_eliminate"(int, double, double, double*, double*, double*) nogil


cdef inline void eliminate(
    Front* f, int p, int k, scalar* factor, scalar* column, scalar* pull
) noexcept nogil:
    """Turn the matrix's `column` for candidate p into the k-th of the factor."""
    cdef int j, c, t = f.born[p]
    cdef double root = 1 / sqrt(f.rest[p])
    cdef scalar share = pull[p] * root
    cdef scalar shares[4]
    cdef scalar* columns[4]
    if scalar is double:
        while t + 4 <= k:
            for c in range(4):
                columns[c] = factor + f.start[t + c]
                shares[c] = columns[c][p]
            j = f.height[t]
            subtract_four(j, shares, columns, column)
            for c in range(1, 4):
                axpy(f.height[t + c] - j, -shares[c], columns[c] + j, column + j)
            f.work += 4 * j
            t += 4
    for t in range(t, k):
        axpy(f.height[t], -conj(factor[f.start[t] + p]), factor + f.start[t], column)
        f.work += f.height[t]
    if scalar is double:
        real_eliminate(f.count, root, share, column, pull, f.rest)
    else:
        for j in range(f.count):
            column[j] = column[j] * root
            pull[j] = pull[j] - column[j] * share
            f.rest[j] -= square(column[j])


cdef inline void spread(
    const int64_t* ptr, const int32_t* col, const scalar* val, const double* scale,
    int32_t* place, Front* f, int p, int step, double nearness, scalar* column, scalar* pull,
) noexcept nogil:
    """Set `column` to the matrix's for candidate p, whose neighbours become candidates."""
    cdef Py_ssize_t q, i = f.unknown[p]
    cdef int j, m = f.count
    cdef double weight = f.weight[p] * nearness, own = f.scale[p]
    for j in range(m):
        column[j] = 0
    for q in range(ptr[i], ptr[i + 1]):
        j = place[col[q]]
        if j < 0:
            if j == BARRED or m == CANDIDATES or val[q] == 0:
                continue
            j = m
            m += 1
            place[col[q]] = j
            f.unknown[j], f.born[j], f.scale[j] = col[q], step, scale[col[q]]
            f.weight[j], f.rest[j], pull[j] = weight, 1, 0
        elif 0 < f.weight[j] < weight:
            f.weight[j] = weight
        column[j] = conj(val[q]) * (own * f.scale[j])
    f.count = m


cdef int grow(
    const int64_t* ptr, const int32_t* col, const scalar* val, const double* scale,
    int32_t* place, Front* f, Py_ssize_t seed, Rules* rules, scalar* factor, scalar* pull,
) noexcept nogil:
    """Returns the number of pivots at the last drop in energy, or 0.

    `pull` is the seed's column of the Schur complement, and `place` each unknown's candidate.
    """
    cdef int j, k = 0, p, m, found = 0, limit = rules.pivots
    cdef double energy = 1, gain, merit, best, least, noise = rules.noise
    cdef scalar* column = factor
    f.count, f.unknown[0], f.scale[0], f.weight[0], f.rest[0] = 1, seed, scale[seed], 1, 1
    place[seed] = 0
    spread(ptr, col, val, scale, place, f, 0, 0, rules.nearness, pull, pull)
    f.weight[0] = 0
    while k < limit and energy > noise:
        m = f.count
        # A pivot that would close a second vector only mixes it in.
        p, best, least = 0, 0, 10 * noise + (min(10 * energy, rules.stall) if found else 0)
        for j in range(m):
            merit = f.weight[j] * square(pull[j])
            if merit > best * f.rest[j] and f.rest[j] > least:
                p, best = j, merit / f.rest[j]
        gain = square(pull[p]) / f.rest[p]
        if p == 0 or (not found and best < rules.faint * energy):
            break
        if found and found == k and gain < rules.stall * energy:
            break
        spread(ptr, col, val, scale, place, f, p, k, rules.nearness, column, pull)
        m = f.count
        eliminate(f, p, k, factor, column, pull)
        f.work += 8 * m
        f.pivot[k], f.height[k], f.start[k] = p, m, column - factor
        f.weight[p], f.rest[p], f.rest[0] = 0, 1, 1
        column += m
        k += 1
        if energy - gain < min(rules.small, energy / (rules.further if found else rules.drop)):
            found, limit = k, min(k + rules.patience, <int> PIVOTS)
        energy -= gain
    return found
