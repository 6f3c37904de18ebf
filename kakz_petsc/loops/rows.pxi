# What a pass does with one sparse row.


cdef inline scalar short_dot(
    int n, const index* col, const scalar* val, const scalar* x
) noexcept nogil:
    cdef int p
    cdef scalar even = 0, odd = 0
    for p in range(n):
        if p & 1:
            odd = odd + val[p] * x[col[p]]
        else:
            even = even + val[p] * x[col[p]]
    return even + odd


cdef inline scalar row_dot(
    Py_ssize_t n, const index* col, const scalar* val, const scalar* x
) noexcept nogil:
    """row . x. The usual short lengths are unrolled, and a long row has independent sums."""
    cdef Py_ssize_t p = 0
    cdef scalar a = 0, b = 0, c = 0, d = 0
    if n == 3:
        return short_dot(3, col, val, x)
    if n == 5:
        return short_dot(5, col, val, x)
    if n == 7:
        return short_dot(7, col, val, x)
    while p + 4 <= n:
        a = a + val[p] * x[col[p]]
        b = b + val[p + 1] * x[col[p + 1]]
        c = c + val[p + 2] * x[col[p + 2]]
        d = d + val[p + 3] * x[col[p + 3]]
        p += 4
    if n & 2:
        a = a + val[p] * x[col[p]]
        b = b + val[p + 1] * x[col[p + 1]]
    if n & 1:
        c = c + val[n - 1] * x[col[n - 1]]
    return (a + b) + (c + d)


cdef inline void short_add(
    int n, const index* col, const scalar* val, scalar t, scalar* x
) noexcept nogil:
    """A row's columns differ, so all loads may come before the stores."""
    cdef int p
    cdef Py_ssize_t place[7]
    cdef scalar new[7]
    for p in range(n):
        place[p] = col[p]
        new[p] = x[place[p]] + conj(val[p]) * t
    for p in range(n):
        x[place[p]] = new[p]


cdef inline void row_add(
    Py_ssize_t n, const index* col, const scalar* val, scalar t, scalar* x
) noexcept nogil:
    """x += row^H t"""
    cdef Py_ssize_t p = 0
    if n == 3:
        short_add(3, col, val, t, x)
    elif n == 5:
        short_add(5, col, val, t, x)
    elif n == 7:
        short_add(7, col, val, t, x)
    else:
        while p + 4 <= n:
            short_add(4, col + p, val + p, t, x)
            p += 4
        if n & 2:
            short_add(2, col + p, val + p, t, x)
        if n & 1:
            short_add(1, col + n - 1, val + n - 1, t, x)


cdef inline Py_ssize_t index_at(bint wide, const void* indices, Py_ssize_t p) noexcept nogil:
    """Of 64 bits if `wide`. Beside the work on a block the test is free, so one copy serves both."""
    return (<const int64_t*> indices)[p] if wide else (<const int32_t*> indices)[p]


cdef inline void gather(
    int w, Py_ssize_t ld, Py_ssize_t lo, Py_ssize_t hi,
    bint wide, const void* col, const scalar* val, const scalar* x, scalar* t,
) noexcept nogil:
    """t = row . x, for w vectors"""
    cdef Py_ssize_t p
    cdef int c
    if w == 1 and ld == 1:
        if wide:
            t[0] = row_dot(hi - lo, <const int64_t*> col + lo, val + lo, x)
        else:
            t[0] = row_dot(hi - lo, <const int32_t*> col + lo, val + lo, x)
        return
    for c in range(w):
        t[c] = 0
    for p in range(lo, hi):
        axpy(w, val[p], x + index_at(wide, col, p) * ld, t)


cdef inline void scatter(
    int w, Py_ssize_t ld, Py_ssize_t lo, Py_ssize_t hi,
    bint wide, const void* col, const scalar* val, const scalar* t, scalar* x,
) noexcept nogil:
    """x += row^H t, for w vectors"""
    cdef Py_ssize_t p
    if w == 1 and ld == 1:
        if wide:
            row_add(hi - lo, <const int64_t*> col + lo, val + lo, t[0], x)
        else:
            row_add(hi - lo, <const int32_t*> col + lo, val + lo, t[0], x)
        return
    for p in range(lo, hi):
        axpy(w, conj(val[p]), t, x + index_at(wide, col, p) * ld)


cdef inline void look(
    Py_ssize_t ahead, Py_ssize_t lo, Py_ssize_t hi, bint wide, const void* col, const scalar* val
) noexcept nogil:
    """Fetch the entries that are this far from a row's: the processor's own foresight is short."""
    cdef Py_ssize_t p = lo + ahead
    while p < hi + ahead:
        prefetch(val + p)
        prefetch(<const char*> col + p * (8 if wide else 4))
        p += 8
