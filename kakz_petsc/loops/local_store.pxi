# The vectors that were found, and the shortening of one by the others.

cdef double MATCH = 0.05**2  # two entries cancel if their difference is this small, squared
cdef double POORER = 10  # a vector with so many times more energy would spoil another


cdef class Store:
    """A CSC matrix with room to spare, whose values are kept apart, and who covers what."""

    cdef public Py_ssize_t count
    cdef public int64_t[::1] starts
    cdef public int32_t[::1] support
    cdef public double[::1] quotients  # 1 for a vector that was withdrawn
    cdef public int32_t[::1] covers  # how many vectors have an entry for each unknown
    cdef public int32_t[:, ::1] covering  # the first few of them, and then -1
    cdef public unsigned char[::1] near  # whether it is worth seeding
    cdef Front front

    cdef inline bint is_full(self) noexcept nogil:
        return (
            self.count == self.quotients.shape[0]
            or self.starts[self.count] + PIVOTS >= self.support.shape[0]
        )

    cdef void bar(self, Py_ssize_t seed, int32_t* place, int32_t mark) noexcept nogil:
        cdef Py_ssize_t c, q, v
        for c in range(self.covering.shape[1]):
            v = self.covering[seed, c]
            if v >= 0:
                for q in range(self.starts[v], self.starts[v + 1]):
                    place[self.support[q]] = mark

    cdef void accept(
        self, int n, double quotient, const int64_t* ptr, const int32_t* col
    ) noexcept nogil:
        """The n entries after the last vector become a vector."""
        cdef Py_ssize_t i, p, q, end = self.starts[self.count]
        for q in range(end, end + n):
            i = self.support[q]
            self.exchange(i, -1, self.count)
            if self.covers[i] == 0:
                for p in range(ptr[i], ptr[i + 1]):
                    self.near[col[p]] = True
            self.covers[i] += 1
        self.quotients[self.count] = quotient
        self.count += 1
        self.starts[self.count] = end + n

    cdef void withdraw(self, Py_ssize_t v) noexcept nogil:
        cdef Py_ssize_t q
        for q in range(self.starts[v], self.starts[v + 1]):
            self.exchange(self.support[q], v, -1)
            self.covers[self.support[q]] -= 1
        self.quotients[v] = 1

    cdef inline void exchange(self, Py_ssize_t i, int32_t old, int32_t new) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.covering.shape[1]):
            if self.covering[i, c] == old:
                self.covering[i, c] = new
                return


cdef int subtract(
    int32_t* place, int n, int32_t* support, scalar* x, int entry,
    Py_ssize_t m, const int32_t* others, const scalar* w, bint poorer,
) noexcept nogil:
    """Cancel an entry of x by a multiple of w, if that leaves fewer. Returns their number."""
    cdef int j, kept = 0, matched = 0, absent = 0, total = n
    cdef Py_ssize_t q
    cdef scalar ratio = 0
    for q in range(m):
        absent += place[others[q]] < 0
        if others[q] == support[entry]:
            ratio = x[entry] * conj(w[q]) * (1 / square(w[q]))
    if m - absent <= absent and not poorer:
        return n
    for q in range(m):
        j = place[others[q]]
        matched += j >= 0 and square(x[j] - ratio * w[q]) < MATCH * square(x[j])
    poorer = poorer and matched == n  # x is w, less entries that were too weak to matter to it
    if matched <= absent and not poorer:
        return n
    for q in range(m):
        j = place[others[q]]
        if j >= 0:
            x[j] = 0 if square(x[j] - ratio * w[q]) < MATCH * square(x[j]) else x[j] - ratio * w[q]
        elif not poorer:
            support[total], x[total] = others[q], -ratio * w[q]
            total += 1
    for j in range(total):
        place[support[j]] = UNSEEN
        if x[j] != 0:
            support[kept], x[kept], place[support[j]] = support[j], x[j], kept
            kept += 1
    return kept


cdef int shorten(
    const int64_t* ptr, const int32_t* col, const scalar* val, const double* scale, int32_t* place,
    Store store, scalar* values, int n, double* quotient, Py_ssize_t itself, scalar* block,
    double noise,
) noexcept nogil:
    """Subtract stored vectors from the n entries after the last, for as long as they get fewer.

    Returns their new number, which is 0 if nothing else is left.
    """
    cdef int32_t support[2 * PIVOTS + 2]
    cdef scalar x[2 * PIVOTS + 2]
    cdef Py_ssize_t c, v, first, end = store.starts[store.count]
    cdef int j, m = n, before, entry = 0
    cdef bint crowded = False
    cdef double new, allowed = POORER * quotient[0] + noise
    for j in range(n):
        crowded = crowded or store.covers[store.support[end + j]] > (2 if itself >= 0 else 1)
    if not crowded:  # as with the gradients of hat functions, the shortest of their kind
        return n
    for j in range(n):
        support[j], x[j] = store.support[end + j], values[end + j]
        place[support[j]] = j
    while entry < m:
        before = m
        for c in range(store.covering.shape[1]):
            v = store.covering[support[entry], c]
            if v >= 0 and v != itself and store.quotients[v] < allowed:
                first = store.starts[v]
                m = subtract(
                    place, m, support, x, entry,
                    store.starts[v + 1] - first, &store.support[first], values + first,
                    quotient[0] > POORER * store.quotients[v] + noise,
                )
                if m < before:
                    break
        entry = 0 if m < before else entry + 1
    for j in range(m):
        place[support[j]] = UNSEEN
    if m == n or m == 0:
        return m
    for j in range(m - 1):  # the largest entry goes last, to stand for the seed
        if square(x[j]) * scale[support[m - 1]] ** 2 > square(x[m - 1]) * scale[support[j]] ** 2:
            support[j], support[m - 1] = support[m - 1], support[j]
            x[j], x[m - 1] = x[m - 1], x[j]
    new = complete(ptr, col, val, scale, place, m, support, x, block, noise)
    if not new < allowed:
        return n
    before, m = m, 0
    for j in range(before):  # what is left may fall apart
        if square(x[j]) > max(new, noise) * scale[support[j]] ** 2:
            store.support[end + m], values[end + m] = support[j], x[j]
            m += 1
    quotient[0] = new
    return m
