"""Tells a saddle point's multipliers from its other unknowns, by the matrix alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...graph.pair import Pair
from ...graph.signs import node_signs
from ...loops import compiled
from ...support import blocks
from ...support.deferred import Array, PETSc
from ...support.errors import UnsuitableError
from ...support.matrices import Csr, Owner, Product
from ..base import square_diagonal
from ..row_scaling import log_weights

_DWARFED = 1e-18  # of the diagonal: so weak a row is no mere choice of units, but fixes its unknown
_PENALISED = 1e-5  # of the diagonal: a row of K with weaker couplings is held by a penalty
_ROUNDED = 1e-14  # of a sum's terms
_ROUGH = 1e-8  # an asymmetry below this, relative to the pivots, is left to the iteration
_TRUSTED = 1e-8  # a weaker link may be rounding, with any sign and size
_PROBES = 2  # random vectors, lest one product be small by chance
_SMOOTH_COMB = 0.2  # the mean Jacobi step on a constant in one true component is smaller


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
        if not _is_hermitian(product, weights, 1.0 * ~fixed, _ROUNDED * (sizes + couplings)):
            pivots = _pivots(product, diagonal, fixed)
            weights = _row_weights(A, diagonal, blocks.reciprocal(pivots) * ~fixed)
            roots = np.sqrt(np.where(pivots > 0, pivots, 1) * abs(weights))
            if not _is_hermitian(product, weights, ~fixed / roots, _ROUGH * roots):
                raise refusal("is nonsymmetric, however its rows are scaled")
        signs = np.sign(weights * diagonal.real) * ~fixed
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
            primal = min(primal, rest, key=lambda some: _comb_step(product, some, fixed, sizes))
    # Only K's own couplings tell a penalty, since B's are in other units.
    penalised = fixed | ((signs > 0) & (among > _ROUNDED * sizes) & (among < _PENALISED * sizes))
    u, p, known, unused = map(np.flatnonzero, (primal, dual, fixed, empty))
    return Fields(weights, u, p, known, unused, penalised, diagonal, squares)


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


def _is_hermitian(product: Product, weights: Array, scale: Array, allowed: Array) -> bool:
    """On a random vector of this scale, and in the rows where that is not zero."""
    comm = product.matrix.comm.tompi4py()
    x = scale[:, None] * blocks.random(comm, len(scale), 1, seed=1)
    product(x, image := blocks.like(x))
    product.adjoint(x * weights[:, None], mirrored := blocks.like(x))
    skew = abs(image[:, 0] * weights - mirrored[:, 0])
    return not comm.allreduce(bool(np.any((skew > allowed) & (scale > 0))))


def _row_weights(A: PETSc.Mat, diagonal: Array, inverse: Array) -> Array:
    """The real weights that make A's couplings equal in both directions, if any do.

    The first diagonal entry of each connected part becomes positive. `inverse` has 1 / the pivots.
    """
    with Owner() as own:
        pair = Pair(A, own)
        rows, inverse, negative = pair.rows, pair.extended(inverse), diagonal.real < 0
        mirrored = np.empty_like(rows.data)
        compiled.mirror(*rows[:2], *pair.columns, blocks.zeros(pair.halo.size)[:, 0], mirrored)
        del pair.columns
        here = np.repeat(np.arange(pair.size, dtype=rows.indices.dtype), np.diff(rows.indptr))
        trips = (rows.data * mirrored.conj()).real
        trips *= inverse[here]
        trips *= inverse[rows.indices]
        mirrored[weak := abs(trips) < _TRUSTED] = 0
        links = ~weak & (rows.indices > here)
        here, there, opposite = here[links], rows.indices[links], trips[links] < 0
        del trips
        flipped = pair.extended(negative) > 0
        opposite ^= flipped[here] ^ flipped[there]
        if not pair.comm.allreduce(bool(opposite.any() or not diagonal.all())):
            raise refusal("has no constraints")
        names = pair.global_indices[: pair.size] + A.getSize()[0] * (diagonal == 0)
        if (found := node_signs(pair.halo, here, there, opposite, names)) is None:
            raise refusal("is nonsymmetric, whatever the signs of its rows")
        return np.where(negative, -1, 1) * found[0] * np.exp(log_weights(pair, mirrored, inverse))


def _comb_step(product: Product, chosen: Array, fixed: Array, diagonal: Array) -> float:
    """Small if the chosen unknowns come in whole nodes: every second or third is then one field."""
    comm, steps = product.matrix.comm.tompi4py(), [_SMOOTH_COMB]
    places = np.cumsum(chosen) + comm.scan(int(chosen.sum())) - chosen.sum()
    for components in 2, 3:
        comb = chosen & ~fixed & (diagonal > 0) & (places % components == 0)
        product(blocks.zeros(len(comb)) + comb[:, None], forces := blocks.zeros(len(comb)))
        ratios = np.minimum(abs(forces[comb, 0]) / diagonal[comb], 1)
        total, count = blocks.allsum(comm, np.array([ratios.sum(), len(ratios)]))
        steps.append(total / count if count else 1)
    return min(steps)
