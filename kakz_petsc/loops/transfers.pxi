# Between a level and its aggregates. Aggregate a has the nodes starts[a] to starts[a + 1] - 1, and
# `basis` has, for each node, its rows of that aggregate's columns of the prolongator P.


cdef inline void transfer_as(
    int s, int k, int w, bint down, Py_ssize_t count, const int64_t* starts, const scalar* basis,
    scalar* fine, scalar* coarse,
) noexcept nogil:
    cdef Py_ssize_t a, i
    cdef scalar t[LARGEST_BLOCK * PANEL]
    for a in range(count):
        if down:
            clear(k * w, t)
            for i in range(starts[a], starts[a + 1]):
                add_adjoint_image(s, k, w, basis + i * s * k, fine + i * s * w, t)
            assign(k * w, t, coarse + a * k * w)
        else:
            assign(k * w, coarse + a * k * w, t)
            for i in range(starts[a], starts[a + 1]):
                add_image(s, k, w, basis + i * s * k, t, fine + i * s * w)


cdef void transfer_of_size(
    int s, int k, int w, bint down, Span starts, const scalar* P, scalar* fine, scalar* coarse
) noexcept nogil:
    cdef Py_ssize_t n = starts.size - 1
    cdef const int64_t* first = <const int64_t*> starts.at
    if scalar is double and s == 1 and k == 1 and w == PANEL:
        transfer_as(1, 1, PANEL, down, n, first, P, fine, coarse)
    elif w == PANEL:
        transfer_as(s, k, PANEL, down, n, first, P, fine, coarse)
    elif s == 1 and k == 1:
        transfer_as(1, 1, 1, down, n, first, P, fine, coarse)
    elif scalar is double and s == 1 and k == 4:
        transfer_as(1, 4, 1, down, n, first, P, fine, coarse)
    elif scalar is double and s == 2 and k == 3:
        transfer_as(2, 3, 1, down, n, first, P, fine, coarse)
    elif scalar is double and s == 3 and k == 3:
        transfer_as(3, 3, 1, down, n, first, P, fine, coarse)
    elif scalar is double and s == 3 and k == 6:
        transfer_as(3, 6, 1, down, n, first, P, fine, coarse)
    elif scalar is double and s == 6 and k == 6:
        transfer_as(6, 6, 1, down, n, first, P, fine, coarse)
    else:
        transfer_as(s, k, 1, down, n, first, P, fine, coarse)


def transfer(basis, starts, bint down, fine, coarse):
    """coarse = P^H fine if `down`, else fine += P coarse"""
    cdef Span P = span(basis, SCALAR), first = span(starts, INT64, 1)
    cdef int s = node_width(P.shape[1]), k = node_width(P.shape[2]), w = panel_width(fine)
    cdef void* x = at(fine, P.kind | WRITTEN, (<int64_t*> first.at)[first.size - 1] * s * w)
    cdef void* y = at(coarse, P.kind | WRITTEN, (first.size - 1) * k * w)
    with nogil:
        if P.kind == REAL:
            transfer_of_size(s, k, w, down, first, <double*> P.at, <double*> x, <double*> y)
        else:
            transfer_of_size(s, k, w, down, first, <cdouble*> P.at, <cdouble*> x, <cdouble*> y)


cdef struct Coarsening:
    Py_ssize_t count
    const int64_t* starts
    const void* left
    const void* right
    const int32_t* label
    int64_t* place
    int32_t* out_columns
    void* out


cdef inline void galerkin_as(
    int s, int k, const scalar* val, const Rows* A, Coarsening to
) noexcept nogil:
    cdef const int64_t* first = <const int64_t*> A.first
    cdef const int32_t* col = <const int32_t*> A.columns
    cdef const scalar* left = <const scalar*> to.left
    cdef const scalar* right = <const scalar*> to.right
    cdef scalar* out = <scalar*> to.out
    cdef int64_t* place = to.place
    cdef Py_ssize_t a, i, j, p, lo, used = 0
    cdef int32_t other
    cdef scalar t[SQUARE]
    for a in range(to.count):
        lo = used
        for i in range(to.starts[a], to.starts[a + 1]):
            for p in range(first[i], first[i + 1]):
                j = col[p]
                other = to.label[j]
                if other < 0:
                    continue
                if place[other] < lo:
                    place[other], to.out_columns[used] = used, other
                    used += 1
                clear(s * k, t)
                add_product(s, s, k, val + p * s * s, right + j * s * k, t)
                add_adjoint_product(s, k, k, left + i * s * k, t, out + place[other] * k * k)


cdef void galerkin_of_size(
    int s, int k, const scalar* val, const Rows* A, Coarsening to
) noexcept nogil:
    if s == 1 and k == 1:
        galerkin_as(1, 1, val, A, to)
    elif scalar is double and s == 1 and k == 4:
        galerkin_as(1, 4, val, A, to)
    elif scalar is double and s == 2 and k == 3:
        galerkin_as(2, 3, val, A, to)
    elif scalar is double and s == 3 and k == 6:
        galerkin_as(3, 6, val, A, to)
    elif scalar is double and s == 6 and k == 6:
        galerkin_as(6, 6, val, A, to)
    else:
        galerkin_as(s, k, val, A, to)


def galerkin(values, first, columns, starts, left, right, label, place, out_columns, out):
    """out += left^H A right, where `label` has the aggregate of each column of A, or -1.

    `place` has a -1 for each column of the result.
    """
    cdef Rows A = compressed(first, columns, values, True)
    cdef Span L = span(left, A.scalars), aggregates = span(starts, INT64, 1)
    cdef Span coarse = span(out_columns, INT32 | WRITTEN)
    cdef int s = node_width(L.shape[1]), k = node_width(L.shape[2])
    if A.block != s:
        raise ValueError("the matrix and the basis differ in the size of a node")
    cdef Coarsening to = Coarsening(
        aggregates.size - 1, <int64_t*> aggregates.at, L.at, at(right, A.scalars),
        <int32_t*> at(label, INT32), <int64_t*> at(place, INT64 | WRITTEN), <int32_t*> coarse.at,
        at(out, A.scalars | WRITTEN, coarse.size * k * k),
    )
    with nogil:
        if A.scalars == REAL:
            galerkin_of_size(s, k, <double*> A.values, &A, to)
        else:
            galerkin_of_size(s, k, <cdouble*> A.values, &A, to)
