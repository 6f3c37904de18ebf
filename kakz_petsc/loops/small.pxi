# Small dense matrices, stored by rows.

cpdef enum:
    LARGEST_BLOCK = 16
    PANEL = 8  # vectors that are swept together: a cache line of real numbers

cdef enum:
    SQUARE = LARGEST_BLOCK * LARGEST_BLOCK


cdef int node_width(Py_ssize_t size) except -1:
    """The loops keep a node's unknowns, and its modes, in arrays of a fixed size."""
    if not 1 <= size <= LARGEST_BLOCK:
        raise ValueError(f"a node has {size} unknowns or modes, and the limit is {LARGEST_BLOCK}")
    return size


cdef inline void clear(Py_ssize_t n, scalar* x) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(n):
        x[p] = 0


cdef inline void assign(int n, const scalar* x, scalar* y) noexcept nogil:
    cdef int p
    for p in range(n):
        y[p] = x[p]


cdef inline void add_product(
    int m, int n, int k, const scalar* a, const scalar* x, scalar* y
) noexcept nogil:
    """y += a x, for a of m by n and x of n by k"""
    cdef int p, q, c
    cdef scalar t[LARGEST_BLOCK]
    for p in range(m):
        for c in range(k):
            t[c] = a[p * n] * x[c]
        for q in range(1, n):
            for c in range(k):
                t[c] = t[c] + a[p * n + q] * x[q * k + c]
        for c in range(k):
            y[p * k + c] = y[p * k + c] + t[c]


cdef inline void add_adjoint_product(
    int m, int n, int k, const scalar* a, const scalar* x, scalar* y
) noexcept nogil:
    """y += a^H x, for a of m by n and x of m by k"""
    cdef int p, q, c
    cdef scalar t[LARGEST_BLOCK]
    if k == 1:
        assign(n, y, t)
        for p in range(m):
            for q in range(n):
                t[q] = t[q] + conj(a[p * n + q]) * x[p]
        assign(n, t, y)
        return
    for q in range(n):
        assign(k, y + q * k, t)
        for p in range(m):
            for c in range(k):
                t[c] = t[c] + conj(a[p * n + q]) * x[p * k + c]
        assign(k, t, y + q * k)
