"""Compares a matrix's couplings in the two directions, for its rows' weights and its fields."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...graph.pair import Pair
from ...graph.signs import node_signs
from ...loops import compiled
from ...support import blocks
from ...support.deferred import MPI, Array, PETSc
from ...support.matrices import Owner, Product
from ..row_scaling import log_weights

ROUGH = 1e-8
"""An asymmetry below this, relative to the pivots, is left to the iteration."""

_TRUSTED = 1e-8  # a weaker link may be rounding, with any sign and size
_PROBES = 2  # random vectors: one for a row's weight, and one to confirm it
_ALIKE = 0.3  # the cosine between B and the adjoint of the block above; stabilisation lowers it
_CANCELLED = 0.02, 0.1  # of a row's magnitudes, in this share of the rows: walls spoil the others
_SUBSTANTIAL = 0.5  # of a diagonal entry: symmetric couplings of so much are no accident


class Match(NamedTuple):
    weights: Array
    """For the rows, so that the two blocks off the diagonal are adjoint, or nearly."""
    is_exact: bool


def match_constraints(
    product: Product, dual: Array, inverse: Array, sign: float, is_negated: bool = False
) -> Match | None:
    """None if the `dual` rows and columns are unalike. `inverse` has 1 / the pivots.

    The other rows get the weight `sign`. `is_negated` says that their diagonal entries have
    the opposite sign to the dual rows'.
    """
    comm = product.matrix.comm.tompi4py()
    if not comm.allreduce(bool(dual.any())):
        return None
    x = (np.sqrt(inverse) * ~dual)[:, None] * blocks.random(comm, len(dual), _PROBES, seed=2)
    product.by_columns(x, rows := blocks.like(x))
    product.by_columns(sign * x, columns := blocks.like(x), adjoint=True)
    rows, columns = rows[dual], columns[dual]
    across, below, above = (
        np.einsum("ic,ic->i", left.conj(), right).real
        for left, right in ((rows, columns), (rows, rows), (columns, columns))
    )
    each = across * blocks.reciprocal(below)
    misfits = np.linalg.norm(each[:, None] * rows - columns, axis=1) > ROUGH * np.sqrt(above)
    sums = [*(np.array([across, below, above]) @ inverse[dual]), np.count_nonzero(misfits)]
    across, below, above, misfits = blocks.allsum(comm, np.array(sums))
    if misfits and is_negated:  # streamline upwinding may outweigh B, but C's sign tells
        across = sign * np.sqrt(below * above)
    if not below * above or (misfits and not across**2 > _ALIKE**2 * below * above):
        return None
    common = np.copysign(np.sqrt(above / below), across)
    weights = np.full(len(dual), sign)
    weights[dual] = common if misfits else np.where(each == 0, common, each)
    return Match(weights, not misfits)


class Links:
    """The couplings that are more than rounding in both directions. `inverse` has 1 / the pivots.

    Each is listed once on every rank that has one of its ends.
    """

    def __init__(self, A: PETSc.Mat, inverse: Array, own: Owner) -> None:
        self._pair = pair = Pair(A, own)
        rows, self._inverse, self._total = pair.rows, pair.extended(inverse), A.getSize()[0]
        self._mirrored = mirrored = np.empty_like(rows.data)
        compiled.mirror(*rows[:2], *pair.columns, blocks.zeros(pair.halo.size)[:, 0], mirrored)
        del pair.columns
        here = np.repeat(np.arange(pair.size, dtype=rows.indices.dtype), np.diff(rows.indptr))
        trips = (rows.data * mirrored.conj()).real
        trips *= self._inverse[here]
        trips *= self._inverse[rows.indices]
        mirrored[weak := abs(trips) < _TRUSTED] = 0
        self._places = links = np.flatnonzero(~weak & (rows.indices > here))
        self._here, self._there, self._opposite = here[links], rows.indices[links], trips[links] < 0

    def row_weights(self, diagonal: Array) -> Array | None:
        """The real weights that would make the couplings equal in both directions, if any could.

        The first diagonal entry of each connected part becomes positive. None too if all would.
        """
        pair, negative = self._pair, diagonal.real < 0
        flipped = pair.extended(negative) > 0
        opposite = self._opposite ^ flipped[self._here] ^ flipped[self._there]
        if not pair.comm.allreduce(bool(opposite.any() or not diagonal.all())):
            return None
        names = pair.global_indices[: pair.size] + self._total * (diagonal == 0)
        if (found := node_signs(pair.halo, self._here, self._there, opposite, names)) is None:
            return None
        sizes = np.exp(log_weights(pair, self._mirrored, self._inverse))
        return np.where(negative, -1, 1) * found[0] * sizes

    def symmetric_field(self, diagonal: Array) -> Array:
        """The unknowns of the fields that are symmetric within, as a stabilised pressure is.

        Symmetric couplings join the unknowns into parts. Where the flow is at rest velocities are
        joined too, but some of them also share a coupling that is not. If most are in symmetric
        parts,
        as a solid and its pore pressure are, the multipliers are all but the largest.
        """
        pair, here, there = self._pair, self._here, self._there
        out, back = pair.rows.data[self._places], self._mirrored[self._places]
        even = abs(out - back) <= ROUGH * abs(out)
        names, unsigned = pair.global_indices[: pair.size], np.zeros(even.sum(), bool)

        def parts(precedence: Array | int) -> Array:
            """For each unknown, the lowest name in its part."""
            order = names + self._total * precedence
            found = node_signs(pair.halo, here[even], there[even], unsigned, order)
            return order if found is None else found[1]

        own = parts(0)
        labels = pair.extended(own)
        uneven = here[~even & (labels[here] == labels[there])]
        ends = np.append(here[even], there[even])
        sums = np.bincount(ends, np.tile(abs(out[even]), 2), len(labels))[: pair.size]
        precedence = np.where(sums > _SUBSTANTIAL * abs(diagonal), 1, 2)
        precedence[uneven] = 0
        kinds = parts(precedence) // self._total
        dual, free = kinds == 1, self._inverse[: pair.size] > 0
        if pair.comm.allreduce(int(dual.sum() - np.sum(free & ~dual))) > 0:
            dual = free & (own != _commonest(pair.comm, own))
        return dual & self._is_divergence(dual)

    def _is_divergence(self, dual: Array) -> bool:
        """Whether these rows' couplings to the others cancel, unlike those across a wind."""
        pair, (first, columns, values) = self._pair, self._pair.rows
        rows = sp.csr_matrix((values, columns, first), (pair.size, pair.halo.size))[dual]
        others = 1 - pair.extended(dual)
        cancelled = abs(rows @ others) < _CANCELLED[0] * (abs(rows) @ others)
        some, count = blocks.allsum(pair.comm, np.array([cancelled.sum(), len(cancelled)]))
        return bool(some > _CANCELLED[1] * count)


def _commonest(comm: MPI.Comm, labels: Array) -> float:
    """Among those that are the commonest on some rank."""
    found, counts = np.unique(labels, return_counts=True)
    mine = np.array([found[counts.argmax()], counts.max()] if len(found) else [0, 0], float)
    comm.Allgather(mine, every := np.empty((comm.size, 2)))
    found, places = np.unique(every[:, 0], return_inverse=True)
    return float(found[np.bincount(places, every[:, 1]).argmax()])
