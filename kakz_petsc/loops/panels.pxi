# Small dense matrices times a node's part of one vector, or of a panel of interleaved vectors.
# A panel is an array of nodes x unknowns x PANEL.


cdef extern from *:
    """
    static CYTHON_INLINE void kakz_add_to_panel(
        int m, int n, int adjoint, const double *restrict a, const double *restrict x,
        double *restrict y
    ) {
        enum { PARTS = 8 / KAKZ_LANES };
        for (int p = 0; p < m; p++) {
            kakz_lanes sums[PARTS];
            for (int c = 0; c < PARTS; c++) sums[c] = ((kakz_lanes *)y)[p * PARTS + c];
            for (int q = 0; q < n; q++)
                for (int c = 0; c < PARTS; c++)
                    sums[c] += a[adjoint ? q * m + p : p * n + q] * ((const kakz_lanes *)x)[q * PARTS + c];
            for (int c = 0; c < PARTS; c++) ((kakz_lanes *)y)[p * PARTS + c] = sums[c];
        }
    }
    """
    void add_real "kakz_add_to_panel"(
        int m, int n, bint adjoint, const double* a, const double* x, double* y
    ) nogil


cdef int panel_width(x) except -1:
    cdef Py_ssize_t w = span(x, SCALAR).shape[2]
    if w not in (1, PANEL):
        raise ValueError(f"a panel has {w} vectors, and must have {PANEL}")
    return w


cdef inline void prefetch_node(int s, const scalar* x) noexcept nogil:
    cdef int c
    for c in range(s):
        prefetch(x + c * PANEL)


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
    if scalar is double:
        add_real(m, n, adjoint, a, x, y)
    else:
        for p in range(m):
            for q in range(n):
                axpy(PANEL, conj(a[q * m + p]) if adjoint else a[p * n + q], x + q * PANEL, y + p * PANEL)
