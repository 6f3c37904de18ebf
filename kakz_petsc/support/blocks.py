"""Distributed blocks of vectors: C-contiguous arrays with one row per unknown of this rank."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from ..loops import compiled, vectors
from .deferred import MPI, Array, PETSc

EPS = float(np.finfo(np.float64).eps)
BIAS = 4 * EPS
"""What the errors of like entries add up to. On uniform meshes, up to 1.2 EPS has been seen."""
ROUNDING = 32 * EPS
"""Of the entries that were summed: a smaller sum counts as zero."""
NEAR_FLOOR = 1e3 * EPS
"""What rounding leaves after many sums, as of a residual once a singular system has stalled."""
NOISE = ROUNDING**0.5
"""The energy norm that rounding alone gives a unit vector, in a Hermitian matrix."""
CANCELLED = 1e-4
"""Of the squares that were subtracted: a smaller difference is worked out anew from its vector."""

PANEL = int(compiled.PANEL)
"""The columns for which the loops are unrolled. They take less time than three single ones."""

_SHORT_ROW = 16  # entries
_HUGE = 2**19  # entries from which np.empty, but not np.zeros, asks for huge pages
_QR_CHUNK = 2**14  # entries factored at a time, to stay in cache
_GRAM_SUFFICES = 1e-2  # below this singular value, the Gram matrix loses too many digits
_GRAM_SEES = 1e-7  # of the largest singular value: the Gram matrix tells nothing of a smaller one
_DEPENDENT = 1e-12  # a singular value of unit columns that rounding could have made


class Scratch:
    """A work block that is allocated again only when its width changes."""

    def __init__(self, rows: int) -> None:
        self._block = zeros(rows, 0)

    def __call__(self, width: int) -> Array:
        if self._block.shape[1] != width:
            self._block = zeros(len(self._block), width)
        return self._block


class NodeVectors:
    """So many work vectors with a row per node, or as many panels: nodes x unknowns x `PANEL`."""

    def __init__(self, count: int, nodes: int, size: int) -> None:
        self._count, self._shape = count, (nodes, size)
        self._made: dict[tuple[int, ...], list[Array]] = {}

    def like(self, x: Array) -> list[Array]:
        """Panels if x is one. They are made when they are first asked for."""
        if (panel := x.shape[2:]) not in self._made:
            shape = *self._shape, *panel
            made = (zeros(math.prod(shape)).reshape(shape) for _ in range(self._count))
            self._made[panel] = list(made)
        return self._made[panel]


def of_nodes(x: Array) -> Array:
    """The block that shares its memory with one of those."""
    return x.reshape(-1, x.shape[2] if x.ndim > 2 else 1)


def by_columns(source: Array, *targets: Array | None) -> Iterator[list[Array]]:
    """Each column of some blocks in turn, as a block of its own. The `targets` may be written."""
    return _in_groups(1, source, *targets)


def by_panels(source: Array, *targets: Array | None) -> Iterator[list[Array]]:
    """The same, but as panels of one unknown a node while enough columns are left."""
    for group in _in_groups(PANEL, source, *targets):
        yield group if group[0].shape[1] == 1 else [block[:, None] for block in group]


def _in_groups(size: int, source: Array, *targets: Array | None) -> Iterator[list[Array]]:
    given, width = [source, *(v for v in targets if v is not None)], source.shape[1]
    if width == 1 or (width == size and all(block.flags.c_contiguous for block in given)):
        yield given
        return
    whole = width - width % size
    starts = [*range(0, whole, size), *range(whole, width + 1)]
    for part in map(slice, starts, starts[1:]):
        group = [block[:, part].copy() for block in given]
        yield group
        for block, values in zip(given[1:], group[1:], strict=True):
            block[:, part] = values


def zeros(rows: int, width: int = 1) -> Array:
    """A block that starts on a cache line, so that the rows of a wide one straddle none."""
    size = rows * width + 8
    if size < _HUGE:
        padded = np.zeros(size, PETSc.ScalarType)
    else:
        padded = np.empty(size, PETSc.ScalarType)
        padded.fill(0)
    skip = -padded.ctypes.data % 64 // padded.itemsize
    return padded[skip : skip + rows * width].reshape(rows, width)


def like(block: Array) -> Array:
    return zeros(*block.shape)


def random(comm: MPI.Comm, rows: int, width: int, seed: int) -> Array:
    """Entries of unit variance, the same in every run on this partition."""
    block = np.random.default_rng([seed, comm.rank]).standard_normal((rows, width))
    return block.astype(PETSc.ScalarType, copy=False)


def reciprocal(values: Array) -> Array:
    """1 / values, and 0 where a value is 0."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values != 0)


def allsum(comm: MPI.Comm, values: Array) -> Array:
    """Sum a contiguous array over the ranks, in place."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def allsums(comm: MPI.Comm, *arrays: Array) -> list[Array]:
    """Sum several arrays over the ranks in one reduction. Each keeps its shape and its type."""
    if comm.size == 1:
        return list(arrays)
    packed = allsum(comm, np.concatenate([array.ravel() for array in arrays]))
    parts = np.split(packed, np.cumsum([array.size for array in arrays[:-1]]))
    return [
        (part if np.iscomplexobj(array) else part.real).reshape(array.shape)
        for part, array in zip(parts, arrays, strict=True)
    ]


def product_noise(comm: MPI.Comm, indptr: Array) -> float:
    """`NOISE` for a matrix with these rows. The rounding of long rows adds up, with a bias."""
    lengths = np.diff(indptr).astype(float)
    squares, entries = allsum(comm, np.array([lengths @ lengths, indptr[-1]]))
    return max(NOISE, float(np.sqrt(squares / max(entries, 1) / 8 * EPS)))


def entry_bias(row_length: float) -> float:
    """`BIAS` for rows of this mean length. Long rows have entries that are long sums."""
    return BIAS * math.sqrt(max(row_length / _SHORT_ROW, 1))


def project_out(comm: MPI.Comm, basis: Array, y: Array, weights: Array | None = None) -> None:
    """Remove y's part along the columns of a basis that is orthonormal, in `weights` if given."""
    if basis.shape[1]:
        y -= basis.dot(inner(comm, basis, y if weights is None else weights * y))


def project_load(comm: MPI.Comm, basis: Array, r: Array, weights: Array) -> None:
    """The adjoint of `project_out`, after which r does no work on the basis."""
    if basis.shape[1]:
        r -= weights * basis.dot(inner(comm, basis, r))


def norm(comm: MPI.Comm, x: Array) -> float:
    """Of a single column."""
    return math.sqrt(dots(comm, x, x)[0])


def inner(comm: MPI.Comm, x: Array, y: Array) -> Array:
    """x^H y, on every rank."""
    return allsum(comm, local_inner(x, y))


def inners(comm: MPI.Comm, *pairs: tuple[Array, Array]) -> list[Array]:
    """`inner` of each pair, in one reduction."""
    return allsums(comm, *(local_inner(x, y) for x, y in pairs))


def local_inner(x: Array, y: Array) -> Array:
    """This rank's share of x^H y."""
    return np.ascontiguousarray((y.conj().T @ x).conj().T)


def dots(comm: MPI.Comm, x: Array, y: Array) -> Array:
    """The real part of each column's inner product, on every rank."""
    if x.shape[1] == 1:
        return allsum(comm, np.array([vectors.real_dot(x, y)]))
    out = np.zeros(x.shape[1])
    compiled.column_dots(x, y, out)
    return allsum(comm, out)


def panel_squares(x: Array, first: Array, second: Array | None = None) -> Array:
    """This rank's sums of |x|^2 for `PANEL` columns: a plain row, and one for each weight."""
    sums = np.zeros((3, PANEL))
    compiled.panel_squares(x, first, first if second is None else second, sums)
    return sums[: 2 if second is None else 3]


def combine(y: Array, beta: float | Array, x: Array, alpha: float | Array) -> None:
    """y = beta y + alpha x, with real factors, one in all or one per column."""
    if isinstance(beta, float) and isinstance(alpha, float):
        vectors.combine(y, beta, x, alpha)
        return
    width = y.shape[1]
    compiled.combine(y, np.full(width, beta, float), x, np.full(width, alpha, float))


def triangle(comm: MPI.Comm, x: Array) -> Array:
    """The square R of x = QR, by Householder steps up a tree. Only such triangles travel."""
    width = x.shape[1]
    chunk = max(_QR_CHUNK // width, 4 * width)
    (geqrt,) = la.get_lapack_funcs(("geqrt",), (x,))

    def merge(upper: Array, lower: Array) -> Array:
        stacked = np.empty((width + len(lower), width), x.dtype, order="F")
        stacked[:width], stacked[width:] = upper, lower
        return np.triu(geqrt(min(width, 32), stacked, overwrite_a=True)[0][:width])

    r = np.zeros((width, width), x.dtype)
    for first in range(0, len(x), chunk):
        r = merge(r, x[first : first + chunk])
    return comm.allreduce(r, op=merge)


def singular_pairs(comm: MPI.Comm, square: Array) -> tuple[Array, Array]:
    """Rising singular values and right singular vectors, the same to the bit on every rank."""
    _, sigma, right = comm.bcast(np.linalg.svd(square) if comm.rank == 0 else None)
    return sigma[::-1], np.ascontiguousarray(right[::-1].conj().T)


def tall_singular_pairs(comm: MPI.Comm, x: Array) -> tuple[Array, Array]:
    """`singular_pairs` of a block, as accurate as from its `triangle`, and mostly quicker.

    The Gram matrix gives them roughly, and that of the block with those divided out does the rest.
    """
    squares, right = singular_pairs(comm, inner(comm, x, x))
    sigma = np.sqrt(squares)
    if sigma[0] >= _GRAM_SUFFICES * sigma[-1]:
        return sigma, right
    sigma = np.maximum(sigma, _GRAM_SEES * sigma[-1])
    mixing, gram, chunk = right / sigma, np.zeros_like(right), max(_QR_CHUNK // len(sigma), 256)
    for first in range(0, len(x), chunk):
        evened = x[first : first + chunk] @ mixing
        gram += evened.conj().T @ evened
    squares, turn = singular_pairs(comm, allsum(comm, gram))
    if squares[0] < _GRAM_SUFFICES**2:
        return singular_pairs(comm, triangle(comm, x))
    return singular_pairs(comm, (turn * np.sqrt(squares)).conj().T @ (right * sigma).conj().T)


def orthonormal(comm: MPI.Comm, x: Array, weights: Array | None = None) -> Array:
    """A basis of x's columns, orthonormal in these weights, without the dependent ones."""
    if x.shape[1] == 0:
        return x
    weighted = x if weights is None else x * np.sqrt(weights)[:, None]
    gram = inner(comm, weighted, weighted)
    scale = reciprocal(np.sqrt(gram.diagonal().real))
    squares, right = singular_pairs(comm, scale[:, None] * gram * scale)
    sigma = np.sqrt(squares)
    if sigma[0] < _GRAM_SUFFICES:
        sigma, right = singular_pairs(comm, triangle(comm, weighted) * scale)
    keep = sigma > _DEPENDENT
    return x @ (scale[:, None] * right[:, keep] / sigma[keep])
