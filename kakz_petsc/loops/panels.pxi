# Small dense matrices times a node's part of one vector, or of a panel of interleaved vectors.
# A panel is an array of nodes x unknowns x PANEL.


cdef int panel_width(x) except -1:
    cdef Py_ssize_t w = span(x, SCALAR).shape[2]
    if w not in (1, PANEL):
        raise ValueError(f"a panel has {w} vectors, and must have {PANEL}")
    return w


cdef inline void add_image(
    int m, int n, int w, const scalar* a, const scalar* x, scalar* y
) noexcept nogil:
    """y += a x, for a of m by n"""
    if w == 1:
        add_product(m, n, 1, a, x, y)
    else:
        add_to_panel(m, n, False, a, x, y)


cdef inline void add_adjoint_image(
    int m, int n, int w, const scalar* a, const scalar* x, scalar* y
) noexcept nogil:
    """y += a^H x, for a of m by n"""
    if w == 1:
        add_adjoint_product(m, n, 1, a, x, y)
    else:
        add_to_panel(n, m, True, a, x, y)


cdef inline void add_to_panel(
    int m, int n, bint adjoint, const scalar* a, const scalar* x, scalar* y
) noexcept nogil:
    """For a y of m rows, and an x of n."""
    cdef int p, q
    cdef scalar t[PANEL]
    for p in range(m):
        assign(PANEL, y + p * PANEL, t)
        for q in range(n):
            axpy(PANEL, conj(a[q * m + p]) if adjoint else a[p * n + q], x + q * PANEL, t)
        assign(PANEL, t, y + p * PANEL)
