# Passes over a real stiffness matrix of 2 x 2 or 3 x 3 blocks, which recover its coordinates.
# Rows are compressed as in `graph.nodes.Blocks`, and what is read by columns includes the ghosts.

from libc.stdint cimport uint64_t

include "common.pxi"
include "spans.pxi"


cdef struct Graph:
    Py_ssize_t nodes, edges
    const int64_t* first
    const int32_t* columns
    const double* values
    int d


cdef Graph graph(blocks) except *:
    cdef Graph g
    cdef Span values = span(blocks.values, REAL), first = span(blocks.first, INT64, 1)
    g.nodes, g.first, g.d = first.size - 1, <int64_t*> first.at, values.shape[1]
    if g.d != 2 and g.d != 3:
        raise ValueError("a solid's node has 2 or 3 unknowns")
    g.edges, g.values = g.first[g.nodes], <double*> values.at
    require(values.size, g.edges * g.d * g.d)
    g.columns = <int32_t*> at(blocks.columns, INT32, g.edges)
    return g


cdef inline double* reals(array, Py_ssize_t least) except? NULL:
    return <double*> at(array, REAL, least)


cdef inline double* written(array, Py_ssize_t least) except? NULL:
    return <double*> at(array, REAL | WRITTEN, least)


cdef inline double trace(int d, const double* block) noexcept nogil:
    return block[0] + block[3] if d == 2 else block[0] + block[4] + block[8]


cdef inline uint64_t scrambled(uint64_t k) noexcept nogil:
    k = (k + 1) * 0x9E3779B97F4A7C15ULL
    return (k ^ (k >> 29)) * 0xBF58476D1CE4E5B9ULL


def pattern_keys(indptr, indices, keys):
    """A number for each row of a CSR matrix, the same for rows with the same columns."""
    cdef Span out = span(keys, INT64 | WRITTEN)
    cdef const int64_t* first = <int64_t*> at(indptr, INT64, out.size + 1)
    cdef Span columns = span(indices, INDEX, first[out.size])
    cdef Py_ssize_t i, p
    cdef uint64_t key
    for i in range(out.size):
        key = 0
        for p in range(first[i], first[i + 1]):
            if columns.kind == INT32:
                key += scrambled((<int32_t*> columns.at)[p])
            else:
                key += scrambled((<int64_t*> columns.at)[p])
        (<uint64_t*> out.at)[i] = key


cdef inline void _measure(
    int d, Graph g, const double* kept, double* traces, double* norms, double* sums
) noexcept nogil:
    cdef Py_ssize_t i, j, p
    cdef int c
    cdef double total
    cdef const double* block
    for i in range(g.nodes):
        for p in range(g.first[i], g.first[i + 1]):
            j, block, total = g.columns[p], g.values + p * d * d, 0
            traces[p] = norms[p] = 0
            if kept[i] != 0 and kept[j] != 0:
                for c in range(d * d):
                    sums[i * d * d + c] += block[c]
                    total += block[c] * block[c]
                if j != i:
                    traces[p], norms[p] = trace(d, block), sqrt(total)


def measure(blocks, kept, traces, norms, sums):
    """Among the `kept` nodes: each coupling's trace and norm. Adds each row's blocks to `sums`."""
    cdef Graph g = graph(blocks)
    cdef double* k = reals(kept, g.nodes)
    cdef double* t = written(traces, g.edges)
    cdef double* n = written(norms, g.edges)
    cdef double* s = written(sums, g.nodes * g.d * g.d)
    if g.d == 2:
        _measure(2, g, k, t, n, s)
    else:
        _measure(3, g, k, t, n, s)


cdef inline void _turn(int d, Graph g, const double* kept, double shift, double* out) noexcept nogil:
    cdef Py_ssize_t i, p
    cdef int a, b
    cdef double t, keep
    cdef const double* block
    for i in range(g.nodes):
        for p in range(g.first[i], g.first[i + 1]):
            block, keep = g.values + p * d * d, kept[i] * kept[g.columns[p]]
            t = (1 + shift) * trace(d, block)
            for a in range(d):
                for b in range(d):
                    out[(p * d + a) * d + b] = keep * ((t if a == b else 0) - block[b * d + a])


def turn(blocks, kept, double shift, out):
    """(1 + shift) tr(K) I - K^T for each block K among the `kept` nodes, and 0 for the others."""
    cdef Graph g = graph(blocks)
    cdef double* k = reals(kept, g.nodes)
    cdef double* o = written(out, g.edges * g.d * g.d)
    if g.d == 2:
        _turn(2, g, k, shift, o)
    else:
        _turn(3, g, k, shift, o)


cdef inline void _multiply_turned(int d, Graph g, const double* x, double* y) noexcept nogil:
    cdef Py_ssize_t i, p
    cdef int a, b
    cdef double t
    cdef double total[3]
    cdef const double* block
    cdef const double* theirs
    for i in range(g.nodes):
        total[0] = total[1] = total[2] = 0
        for p in range(g.first[i], g.first[i + 1]):
            block, theirs = g.values + p * d * d, x + <Py_ssize_t> g.columns[p] * d
            for a in range(d):
                t = trace(d, block) * theirs[a]
                for b in range(d):
                    t -= block[b * d + a] * theirs[b]
                total[a] += t
        for a in range(d):
            y[i * d + a] = total[a]


def multiply_turned(blocks, x, y):
    """y = L x, where L has tr(K) I - K^T for each block K."""
    cdef Graph g = graph(blocks)
    if g.d == 2:
        _multiply_turned(2, g, reals(x, 2 * g.nodes), written(y, 2 * g.nodes))
    else:
        _multiply_turned(3, g, reals(x, 3 * g.nodes), written(y, 3 * g.nodes))


cdef inline void _pull(
    int d, Graph g, const double* weights, const double* springs, const double* x, double* t,
    double* s,
) noexcept nogil:
    cdef Py_ssize_t i, j, p
    cdef int a, b
    cdef double force
    cdef double step[3]
    cdef double first[3]
    cdef double second[3]
    cdef const double* block
    for i in range(g.nodes):
        for a in range(d):
            first[a] = second[a] = 0
        for p in range(g.first[i], g.first[i + 1]):
            j, block = g.columns[p], g.values + p * d * d
            for a in range(d):
                step[a] = x[j * d + a] - x[i * d + a]
            for a in range(d):
                force = 0
                for b in range(d):
                    force += (block[a * d + b] + block[b * d + a]) * step[b]
                first[a] += weights[p] * force
                second[a] += springs[p] * step[a]
        for a in range(d):
            t[i * d + a], s[i * d + a] = first[a] / 2, second[a]


def pull(blocks, weights, springs, x, t, s):
    """Sum x_j - x_i over each row: into t times weight and sym(K), and into s times spring."""
    cdef Graph g = graph(blocks)
    cdef double* w = reals(weights, g.edges)
    cdef double* k = reals(springs, g.edges)
    cdef Py_ssize_t size = g.nodes * g.d
    if g.d == 2:
        _pull(2, g, w, k, reals(x, size), written(t, size), written(s, size))
    else:
        _pull(3, g, w, k, reals(x, size), written(t, size), written(s, size))


cdef inline void _pull_scalars(
    int d, Graph g, const double* weights, const double* springs, int count, const double* f,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t i, p
    cdef int c, k, width = d * d + 1
    cdef double step, weighted
    cdef double total[10]
    for i in range(g.nodes):
        for k in range(count):
            for c in range(width):
                total[c] = 0
            for p in range(g.first[i], g.first[i + 1]):
                step = f[<Py_ssize_t> g.columns[p] * count + k] - f[i * count + k]
                weighted = step * weights[p]
                for c in range(d * d):
                    total[c] += weighted * g.values[p * d * d + c]
                total[d * d] += step * springs[p]
            for c in range(width):
                out[(i * count + k) * width + c] = total[c]


def pull_scalars(blocks, weights, springs, f, out):
    """Sum f_j - f_i over each row, for each column of f: times weight and K, then times spring."""
    cdef Graph g = graph(blocks)
    cdef double* w = reals(weights, g.edges)
    cdef double* k = reals(springs, g.edges)
    cdef int count = span(f, REAL).shape[1]
    cdef double* o = written(out, g.nodes * count * (g.d * g.d + 1))
    if g.d == 2:
        _pull_scalars(2, g, w, k, count, reals(f, g.nodes * count), o)
    else:
        _pull_scalars(3, g, w, k, count, reals(f, g.nodes * count), o)


def squared_steps(blocks, weights, x, out):
    """Each row's weighted sum of |x_j - x_i|^2."""
    cdef Graph g = graph(blocks)
    cdef const double* w = reals(weights, g.edges)
    cdef const double* v = reals(x, g.nodes * g.d)
    cdef double* o = written(out, g.nodes)
    cdef Py_ssize_t i, j, p
    cdef int a
    cdef double total
    for i in range(g.nodes):
        total = 0
        for p in range(g.first[i], g.first[i + 1]):
            j = g.columns[p]
            for a in range(g.d):
                total += w[p] * square(v[j * g.d + a] - v[i * g.d + a])
        o[i] = total


def spread_largest(blocks, norms, least, values, out):
    """The largest of each node's value and its neighbours', across couplings of some `least` norm.

    That is given for each node, and both ends must be satisfied.
    """
    cdef Graph g = graph(blocks)
    cdef const double* n = reals(norms, g.edges)
    cdef const double* bar = reals(least, g.nodes)
    cdef const double* v = reals(values, g.nodes)
    cdef double* o = written(out, g.nodes)
    cdef Py_ssize_t i, j, p
    cdef double largest
    for i in range(g.nodes):
        largest = v[i]
        for p in range(g.first[i], g.first[i + 1]):
            j = g.columns[p]
            largest = max(largest, v[j] * (n[p] > max(bar[i], bar[j])))
        o[i] = largest
