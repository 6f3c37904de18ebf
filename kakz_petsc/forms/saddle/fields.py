"""Tells a saddle point's multipliers from its other unknowns, by the matrix alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support import blocks
from ...support.deferred import Array, PETSc
from ...support.errors import UnsuitableError
from ...support.matrices import Csr, Owner, Product
from ..base import square_diagonal
from ..components import components
from ..surrogate.rotation import is_harmonic
from .links import ROUGH, Links, match_constraints

TINY = 256
"""Unknowns. The rows form searches so few in one block, and is then exact."""

_DWARFED = 1e-18  # of the diagonal: so weak a row is no mere choice of units, but fixes its unknown
_PENALISED = 1e-5  # of the diagonal: a row of K with weaker couplings is held by a penalty
_ROUNDED = 1e-14  # of a sum's terms
FEW = 0.01  # of the unknowns, which are too few to be a field
_PROBES = 2  # random vectors, lest one product be small by chance


class Fields(NamedTuple):
    """Without the fixed unknowns, diag(`weights`) A is [K B^H; B -C] in some order."""

    weights: Array
    primal: Array
    """The local numbers of K's unknowns. Some may be fixed, so that its nodes stay whole."""
    dual: Array
    """Those of the multipliers."""
    fixed: Array
    """Those of the unknowns that their own rows determine."""
    empty: Array
    """Those of the rows that are zero."""
    penalised: Array
    """Whether a diagonal entry dwarfs its row, as a fixed unknown's does."""
    diagonal: Array
    row_squares: Array
    """A's own."""
    is_hermitian: bool
    """If not, K and C may be nonsymmetric, and the block above C need only resemble B^H."""


def refusal(fault: str) -> UnsuitableError:
    """Under `auto`, the next form keeps the reason that an earlier one gave."""
    return UnsuitableError(f"the saddle form cannot take a matrix that {fault}")


def find_fields(A: PETSc.Mat) -> Fields:
    comm, diagonal = A.comm.tompi4py(), square_diagonal(A, refusal)
    rows = Csr.of(A)
    rows.indices[:] -= A.getOwnershipRange()[0]
    couplings, sizes = rows.off_diagonal(), abs(diagonal)
    squares, empty = rows.row_squares(), sizes + couplings == 0
    del rows
    fixed = (sizes > 0) & (couplings <= _DWARFED * sizes)
    with Owner() as own:
        product, weights = Product(A, own), np.ones(len(sizes))
        excess = own(A.getRowSum()).array_r - diagonal * (1 - couplings * blocks.reciprocal(sizes))
        if not comm.allreduce(bool(np.any(abs(excess) > _ROUNDED * (sizes + couplings)))):
            raise refusal("has the signs of an M-matrix")
        hermitian = is_hermitian(product, weights, 1.0 * ~fixed, _ROUNDED * (sizes + couplings))
        balanced = abs(comm.allreduce(np.sign(diagonal.real[~fixed]).sum())) < FEW * A.getSize()[0]
        if (balanced or not hermitian) and is_harmonic(A, diagonal, np.sqrt(squares) * ~fixed):
            raise refusal("is K + iM, which the square form takes")
        chosen = None
        if not hermitian:
            weights, chosen = _weights(product, diagonal, fixed)
            hermitian = chosen is None
        signs = np.sign(weights * diagonal.real) * ~fixed
        if chosen is not None:  # convection can make some of K's diagonal negative
            signs[~chosen & ~fixed & (sizes > 0)] = 1
        if comm.allreduce(signs.sum()) < 0:
            weights, signs = -weights, -signs
        # An unknown that only multipliers hold, as for a mean pressure, is no multiplier itself.
        among = _reach(product, signs > 0, without=diagonal)
        dual = (signs < 0) | ((sizes == 0) & (among > 0))
        counts = blocks.allsum(comm, np.array([dual.sum(), np.sum(signs > 0)]))
        if not counts.all():
            raise refusal("has no constraints")
        weights[fixed] = np.sign(diagonal.real[fixed]) + (diagonal.real[fixed] == 0)
        primal, rest = ~dual, ~(dual | fixed | empty)
        if comm.allreduce(bool(np.any(primal != rest))):
            primal = min(primal, rest, key=lambda some: components(product, some, fixed, sizes)[0])
    # Only K's own couplings tell a penalty, since B's are in other units.
    penalised = fixed | ((signs > 0) & (among > _ROUNDED * sizes) & (among < _PENALISED * sizes))
    u, p, known, unused = map(np.flatnonzero, (primal, dual, fixed, empty))
    return Fields(weights, u, p, known, unused, penalised, diagonal, squares, hermitian)


def _weights(product: Product, diagonal: Array, fixed: Array) -> tuple[Array, Array | None]:
    """`Fields.weights`; and, if they do not make A Hermitian, which unknowns are multipliers."""
    A, comm = product.matrix, product.matrix.comm.tompi4py()
    pivots = _pivots(product, diagonal, fixed)
    inverse = blocks.reciprocal(pivots) * ~fixed

    def symmetrize(weights: Array) -> bool:
        roots = np.sqrt(np.where(pivots > 0, pivots, 1) * abs(weights))
        return is_hermitian(product, weights, ~fixed / roots, ROUGH * roots)

    signs = np.sign(diagonal.real) * ~fixed
    counts = np.bincount(signs[inverse > 0].astype(int) + 1, minlength=3)
    negative, zero, positive = blocks.allsum(comm, counts)
    usual, unusual = (1.0, negative) if positive >= negative else (-1.0, positive)
    by_zeros = zero > min(unusual, FEW * A.getSize()[0])
    dual = (inverse > 0) & (signs == (0 if by_zeros else -usual))
    match = match_constraints(product, dual, inverse, usual, not by_zeros)
    if match and match.is_exact and symmetrize(match.weights):
        return match.weights, None
    if match and match.is_exact and not (zero and unusual):  # which may both be multipliers
        return match.weights, dual
    with Owner() as own:
        links = Links(A, inverse, own)
        weights = links.row_weights(diagonal)
        if weights is not None and symmetrize(weights):
            return weights, None
        if match is None:
            dual = links.symmetric_field(diagonal)
            match = match_constraints(product, dual, inverse, usual)
    if match is None or comm.allreduce(bool(np.any(dual & (match.weights * diagonal.real > 0)))):
        raise refusal("is nonsymmetric, and shows no constraints")
    return match.weights, dual


def _reach(
    product: Product, scale: Array, adjoint: bool = False, without: Array | None = None
) -> Array:
    """About the length of each row, or column, with its entries multiplied by the `scale`."""
    x = scale[:, None] * blocks.random(product.matrix.comm.tompi4py(), len(scale), _PROBES, 0)
    product.by_columns(x, image := blocks.like(x), adjoint)
    return abs(image if without is None else image - without[:, None] * x).max(axis=1)


def _pivots(product: Product, diagonal: Array, fixed: Array) -> Array:
    """Sizes that scale as the diagonal does, and are not small where that is zero or tiny."""
    roots = np.sqrt(blocks.reciprocal(abs(diagonal))) * ~fixed
    for _ in range(2):  # the second reaches an unknown that only multipliers hold
        pivots = abs(diagonal) + _reach(product, roots) * _reach(product, roots, adjoint=True)
        roots = np.sqrt(blocks.reciprocal(pivots)) * ~fixed
    return pivots


def is_hermitian(product: Product, weights: Array, scale: Array, allowed: Array) -> bool:
    """On a random vector of this scale, and in the rows where that is not zero."""
    comm = product.matrix.comm.tompi4py()
    x = scale[:, None] * blocks.random(comm, len(scale), 1, seed=1)
    product(x, image := blocks.like(x))
    product.adjoint(x * weights[:, None], mirrored := blocks.like(x))
    skew = abs(image[:, 0] * weights - mirrored[:, 0])
    return not comm.allreduce(bool(np.any((skew > allowed) & (scale > 0))))
