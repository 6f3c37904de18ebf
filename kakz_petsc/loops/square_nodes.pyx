# Gauss-Seidel by nodes on a matrix of node blocks that is not Hermitian. Each row holds the blocks
# of its lower triangle, then its diagonal block at `middle`, and then those of its upper triangle.

from enum import IntEnum

include "common.pxi"
include "spans.pxi"
include "compressed.pxi"
include "small.pxi"

cdef enum:
    ROWS_AHEAD = 8

cdef enum:
    FORWARD  # x = one sweep from zero; y = b - A x
    BACKWARD  # a backward sweep from any x
    RESIDUAL  # y = b - A x

SquarePass = IntEnum("SquarePass", "FORWARD BACKWARD RESIDUAL", start=FORWARD)


cdef struct Operands:
    const int64_t* middle
    const void* inverse
    const void* b
    void* x
    void* y


cdef inline void subtract_row(
    int s, const scalar* val, const Rows* A, Py_ssize_t lo, Py_ssize_t hi, const scalar* x,
    const scalar* start, scalar* out, Py_ssize_t ahead,
) noexcept nogil:
    """out = start - the blocks from lo to hi - 1, times x. It fetches those so many `ahead`."""
    cdef const int32_t* col = <const int32_t*> A.columns
    cdef Py_ssize_t p
    cdef int c
    cdef scalar t[LARGEST_BLOCK]
    clear(s, t)
    for p in range(((hi - lo) * s * s * sizeof(scalar) + 63) // 64):
        prefetch(<const char*> (val + (lo + ahead) * s * s) + 64 * p)
    for p in range(lo, hi):
        add_product(s, s, 1, val + p * s * s, x + <Py_ssize_t> col[p] * s, t)
    for c in range(s):
        out[c] = start[c] - t[c]


cdef inline Py_ssize_t later(const Rows* A, Py_ssize_t i, int direction) noexcept nogil:
    """The blocks from row i to one that is due soon."""
    cdef const int64_t* first = <const int64_t*> A.first
    cdef int rows = ROWS_AHEAD if A.block < 3 else 2
    return first[min(max(i + direction * rows, 0), A.count)] - first[i]


cdef inline void node_pass(
    int kind, int s, const scalar* val, const Rows* A, const Operands* on
) noexcept nogil:
    cdef const int64_t* first = <const int64_t*> A.first
    cdef const scalar* inverse = <const scalar*> on.inverse
    cdef const scalar* b = <const scalar*> on.b
    cdef scalar* x = <scalar*> on.x
    cdef scalar* y = <scalar*> on.y
    cdef Py_ssize_t i
    cdef scalar t[LARGEST_BLOCK]
    if kind == FORWARD:
        for i in range(A.count):
            subtract_row(s, val, A, first[i], on.middle[i], x, b + i * s, y + i * s, later(A, i, 1))
            clear(s, x + i * s)
            add_product(s, s, 1, inverse + i * s * s, y + i * s, x + i * s)
        for i in range(A.count):
            subtract_row(s, val, A, on.middle[i], first[i + 1], x, y + i * s, y + i * s,
                         later(A, i, 1))
    elif kind == BACKWARD:
        for i in range(A.count - 1, -1, -1):
            subtract_row(s, val, A, first[i], first[i + 1], x, b + i * s, t, later(A, i, -1))
            add_product(s, s, 1, inverse + i * s * s, t, x + i * s)
    else:
        for i in range(A.count):
            subtract_row(s, val, A, first[i], first[i + 1], x, b + i * s, y + i * s, later(A, i, 1))


cdef void pass_of_size(
    int kind, int s, const scalar* val, const Rows* A, const Operands* on
) noexcept nogil:
    if s == 1:
        node_pass(kind, 1, val, A, on)
    elif scalar is double and s == 2:
        node_pass(kind, 2, val, A, on)
    elif s == 3:
        node_pass(kind, 3, val, A, on)
    elif scalar is double and s == 6:
        node_pass(kind, 6, val, A, on)
    else:
        node_pass(kind, s, val, A, on)


def sweep_square_nodes(values, first, columns, middle, inverse, int kind, b, x, y):
    """Run one `SquarePass` on a vector with one row per node. `inverse` has the inverse pivots."""
    cdef Rows A = compressed(first, columns, values, True)
    cdef int s = node_width(A.block)
    cdef Py_ssize_t size = A.count * s
    cdef Operands on = Operands(
        <int64_t*> at(middle, INT64, A.count), at(inverse, A.scalars, size * s),
        at(b, A.scalars, size), at(x, A.scalars | WRITTEN, size), at(y, A.scalars | WRITTEN, size),
    )
    with nogil:
        if A.scalars == REAL:
            pass_of_size(kind, s, <double*> A.values, &A, &on)
        else:
            pass_of_size(kind, s, <cdouble*> A.values, &A, &on)


def arrange_rows(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const int32_t[::1] order, const int32_t[::1] position, scalar[:, :, ::1] out,
    int64_t[::1] out_first, int32_t[::1] out_columns, int64_t[::1] middle,
):
    """Lay out this rank's own columns for the sweep, with the nodes in this `order`.

    `position` is its inverse. `out` is zero, and has room for every diagonal block, which need not
    be stored. Other blocks that are zero are left out.
    """
    cdef Py_ssize_t i, p, n = order.shape[0], used = 0
    cdef int c, side, area = values.shape[1] * values.shape[2]
    cdef int32_t j
    cdef const scalar* block
    cdef bint nonzero
    with nogil:
        out_first[0] = 0
        for i in range(n):
            for side in range(2):
                if side:
                    middle[i], out_columns[used] = used, <int32_t> i
                    used += 1
                for p in range(first[order[i]], first[order[i] + 1]):
                    if columns[p] >= n:
                        continue
                    j, block = position[columns[p]], &values[p, 0, 0]
                    if (j >= i) != side:
                        continue
                    if j == i:
                        assign(area, block, &out[middle[i], 0, 0])
                        continue
                    nonzero = False
                    for c in range(area):
                        nonzero |= block[c] != 0
                    if nonzero:
                        assign(area, block, &out[used, 0, 0])
                        out_columns[used] = j
                        used += 1
            out_first[i + 1] = used


def invert_square_blocks(scalar[:, :, ::1] blocks, const double[:, ::1] floors):
    """Invert each block on the unknowns whose pivot is above their floor, if they have one.

    The other rows and columns become zero. Pivots are taken from the diagonal.
    """
    cdef Py_ssize_t i
    cdef int s = node_width(blocks.shape[1]), r, c, best, _step
    cdef scalar* a
    cdef scalar factor
    cdef double largest
    cdef bint done[LARGEST_BLOCK]
    with nogil:
        for i in range(blocks.shape[0]):
            a = &blocks[i, 0, 0]
            for r in range(s):
                done[r] = False
            for _step in range(s):
                best, largest = -1, 1
                for r in range(s):
                    if not done[r] and 0 < largest * floors[i, r] < sqrt(square(a[r * s + r])):
                        best, largest = r, sqrt(square(a[r * s + r])) / floors[i, r]
                if best < 0:
                    break
                factor = conj(a[best * s + best]) * (1 / square(a[best * s + best]))
                a[best * s + best] = 1
                for c in range(s):
                    a[best * s + c] = a[best * s + c] * factor
                for r in range(s):
                    if r != best:
                        factor, a[r * s + best] = a[r * s + best], 0
                        for c in range(s):
                            a[r * s + c] = a[r * s + c] - factor * a[best * s + c]
                done[best] = True
            for r in range(s):
                for c in range(s):
                    if not (done[r] and done[c]):
                        a[r * s + c] = 0


cdef inline double round_trip(
    int s, const scalar* here, const scalar* out, const scalar* there, const scalar* back
) noexcept nogil:
    """The mean eigenvalue's real part, for the product of the four blocks."""
    cdef scalar left[SQUARE]
    cdef scalar right[SQUARE]
    cdef double total = 0
    cdef int r, c
    clear(s * s, left)
    clear(s * s, right)
    add_product(s, s, s, here, out, left)
    add_product(s, s, s, there, back, right)
    for r in range(s):
        for c in range(s):
            total += real(left[r * s + c] * right[c * s + r])
    return total / s


def opposed_couplings(
    const scalar[:, :, ::1] values, const int64_t[::1] first, const int32_t[::1] columns,
    const int64_t[::1] middle, const scalar[:, :, ::1] inverse, double[::1] out,
):
    """out += each node's sum of sqrt(-t), over the couplings whose round trip t is negative.

    For points, t = a_ij a_ji / (a_ii a_jj). `inverse` has the inverse of each diagonal block.
    """
    cdef Py_ssize_t i, j, p, q, length, other
    cdef int s = node_width(values.shape[1])
    cdef const scalar* val = &values[0, 0, 0]
    cdef const scalar* inv = &inverse[0, 0, 0]
    cdef double trip
    with nogil:
        for i in range(middle.shape[0]):
            length = first[i + 1] - first[i]
            for p in range(first[i], first[i + 1]):
                j = columns[p]
                other = first[j + 1] - first[j]
                if other > length or (other == length and j >= i):  # search the shorter row
                    continue
                q = first[j] if i < j else middle[j]
                while q < first[j + 1] and columns[q] != i:
                    q += 1
                if q == first[j + 1]:
                    continue
                if s == 1:
                    trip = real(inv[i] * val[p] * inv[j] * val[q])
                elif scalar is double and s == 3:
                    trip = round_trip(3, inv + i * 9, val + p * 9, inv + j * 9, val + q * 9)
                else:
                    trip = round_trip(
                        s, inv + i * s * s, val + p * s * s, inv + j * s * s, val + q * s * s
                    )
                if trip < 0:
                    out[i] += sqrt(-trip)
                    out[j] += sqrt(-trip)
