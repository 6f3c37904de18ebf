# The search for sparse vectors of low energy. The matrix is Hermitian, and `scale` brings it to a
# unit diagonal. `place` is work space, and holds -1 between calls.

MOST_ENTRIES = PIVOTS + 1


def search(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data,
    const double[::1] scale, int32_t[::1] place, Store store, scalar[::1] values,
    const int32_t[::1] seeds, unsigned char[::1] tried, int level, Rules rules, double allowance,
):
    """Seed those that at most `level` vectors cover, with the other unknowns of these barred.

    A seed is not tried again until it has more covers than `tried` records. Successes
    add their work to the allowance, and failures take theirs. Returns how many seeds were passed
    before it or the room ran out, and what is left of it.
    """
    cdef Py_ssize_t s = 0, seed, end
    cdef int j, k
    cdef double quotient
    cdef Front* f = &store.front
    cdef const int64_t* ptr = &indptr[0]
    cdef const int32_t* col = &indices[0]
    cdef scalar[::1] space = np.empty(
        (PIVOTS + 1) * CANDIDATES + 2 * MOST_ENTRIES**2, float if scalar is double else complex
    )
    cdef scalar* factor = &space[0]
    cdef scalar* pull = factor + PIVOTS * CANDIDATES
    cdef scalar* block = pull + CANDIDATES
    with nogil:
        while s < seeds.shape[0] and allowance > 0 and not store.is_full():
            end, seed = store.starts[store.count], seeds[s]
            s += 1
            if not (store.near[seed] and tried[seed] <= store.covers[seed] <= level):
                continue
            f.work, quotient, tried[seed] = 0, 1, store.covers[seed] + 1
            store.bar(seed, &place[0], BARRED)
            k = grow(ptr, col, &data[0], &scale[0], &place[0], f, seed, &rules, factor, pull)
            for j in range(f.count):
                place[f.unknown[j]] = UNSEEN
            store.bar(seed, &place[0], UNSEEN)
            if k:
                k = prune(f, k, rules.noise, factor, block, pull)
                for j in range(k):
                    store.support[end + j] = f.unknown[f.pivot[j]]
                store.support[end + k] = seed
                quotient = complete(
                    ptr, col, &data[0], &scale[0], &place[0],
                    k + 1, &store.support[end], &values[end], block, rules.noise,
                )
            k = 0 if not quotient < rules.quotient else shorten(
                ptr, col, &data[0], &scale[0], &place[0],
                store, &values[0], k + 1, &quotient, -1, block, rules.noise,
            )
            if k:
                store.accept(k, quotient, ptr, col)
            allowance += f.work if k else -f.work
    return s, allowance


def shorten_all(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data,
    const double[::1] scale, int32_t[::1] place, Store store, scalar[::1] values,
    Py_ssize_t v, Rules rules,
):
    """Shorten the vectors from v on by all the others. Returns where the room ran out."""
    cdef Py_ssize_t j, end
    cdef int n, m
    cdef double quotient
    cdef scalar[::1] block = np.empty(MOST_ENTRIES**2, float if scalar is double else complex)
    with nogil:
        while v < store.count and not store.is_full():
            end, n = store.starts[store.count], store.starts[v + 1] - store.starts[v]
            quotient = store.quotients[v]
            for j in range(n):
                store.support[end + j] = store.support[store.starts[v] + j]
                values[end + j] = values[store.starts[v] + j]
            m = n if quotient == 1 else shorten(
                &indptr[0], &indices[0], &data[0], &scale[0], &place[0],
                store, &values[0], n, &quotient, v, &block[0], rules.noise,
            )
            if m < n:
                store.withdraw(v)
            if 0 < m < n:
                store.accept(m, quotient, &indptr[0], &indices[0])
            v += 1
    return v


def refit(
    const int64_t[::1] indptr, const int32_t[::1] indices, const scalar[::1] data,
    const double[::1] scale, int32_t[::1] place, Store store, scalar[::1] values,
    const int64_t[::1] starts, const int32_t[::1] support, Rules rules,
):
    """Store the vectors that these supports still have. There must be room for all."""
    cdef Py_ssize_t v, end
    cdef int j, n
    cdef double quotient
    cdef scalar[::1] block = np.empty(MOST_ENTRIES**2, float if scalar is double else complex)
    with nogil:
        for v in range(starts.shape[0] - 1):
            end, n = store.starts[store.count], starts[v + 1] - starts[v]
            for j in range(n):
                store.support[end + j] = support[starts[v] + j]
            quotient = complete(
                &indptr[0], &indices[0], &data[0], &scale[0], &place[0],
                n, &store.support[end], &values[end], &block[0], rules.noise,
            )
            if quotient < rules.quotient:
                store.accept(n, quotient, &indptr[0], &indices[0])
