"""Distributed blocks of vectors: C-contiguous arrays with one row per unknown of this rank."""

from __future__ import annotations

import math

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
