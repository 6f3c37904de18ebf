"""The prolongator P from aggregates, and the coarse matrix P^H A P."""

from __future__ import annotations

import numpy as np

from ..graph.halo import Halo, ranges_of
from ..graph.nodes import Blocks, NodeMatrix, stored_diagonal
from ..loops import compiled
from ..smoothers.block import BlockSmoother
from ..smoothers.square_block import SquareBlockSmoother
from ..support.deferred import Array
from ..support.matrices import Owner
from .aggregation import Modes, weighed
from .transfers import Aggregates

_DEPENDENT = 1e-11  # a mode with less that is new on an aggregate has only rounding there


def sorted_by_label(labels: Array, count: int) -> tuple[Array, Array]:
    """The nodes aggregate by aggregate, those in none last; and where each aggregate starts."""
    starts = np.cumsum(np.bincount(labels + 1, minlength=count + 1))
    starts -= starts[0]
    order = np.empty(len(labels), np.int32)
    compiled.sort_by_label(labels, starts.copy(), order)
    return order, starts


def prolongator(modes: Modes, starts: Array) -> tuple[Aggregates, Modes]:
    """P, and the coarse modes.

    P's columns have unit length, and are orthogonal. One is zero where the modes are dependent.
    """
    basis, count = modes.vectors.copy(), modes.vectors.shape[2]
    coarse = np.zeros((len(starts) - 1, count, count), basis.dtype)
    compiled.orthonormalize(basis, starts, modes.lengths, _DEPENDENT, coarse)
    basis[starts[-1] :] = 0
    return Aggregates(basis, starts), Modes(coarse, 1.0 * (np.einsum("nii->ni", coarse) != 0))


class Galerkin:
    """Sums a level's lower triangle, and its couplings to other ranks, over the aggregates.

    A matrix that is not Hermitian has whole rows in place of the triangle.
    """

    def __init__(
        self, fine: BlockSmoother | SquareBlockSmoother, aggregates: Aggregates, own: Owner
    ) -> None:
        basis, self._starts = aggregates
        self._fine, border = fine, fine.border
        self._rows = fine.lower if isinstance(fine, BlockSmoother) else fine.rows
        count, comm = aggregates.shape[0], border.halo.comm
        labels, ranges = aggregates.labels(), ranges_of(comm, count)
        self._labels = [labels]
        parts = [self._product(self._rows, basis, basis, labels, count)]
        ghosts = np.zeros(0, np.int64)
        if comm.size > 1:
            indices = border.halo.of_ghosts(np.where(labels < 0, -1, labels + ranges[comm.rank]))
            ghosts = np.unique(indices[indices >= 0]).astype(np.int64)
            theirs = np.where(indices < 0, -1, np.searchsorted(ghosts, indices)).astype(np.int32)
            self._labels.append(theirs)
            right = border.halo.of_ghosts(basis)
            parts.append(self._product(border.couplings, basis, right, theirs, len(ghosts)))
        self._patterns = [part[1:] for part in parts]
        blocks = _joined(parts, border.hermitian)
        diagonal = stored_diagonal(blocks)
        if isinstance(fine, BlockSmoother):
            own_blocks = Blocks.diagonal(fine.diagonal)
            diagonal += stored_diagonal(self._product(own_blocks, basis, basis, labels, count))
        self.matrix = NodeMatrix(blocks, diagonal, own(Halo(comm, ranges, ghosts)), fine.noise)

    def joints(self, modes: Modes, given: tuple[Blocks, Blocks] | None) -> Array:
        """Those of the coarse blocks: from the finest level's modes, or else those `given`."""
        parts, count = [], modes.vectors.shape[2]
        sources = given or (self._rows, self._fine.border.couplings)
        for ghosts, (first, columns) in enumerate(self._patterns):
            source, labels = sources[ghosts], self._labels[ghosts]
            inputs: tuple[Array | None, ...] = None, source.values, source.values
            if modes.frames is not None:
                mine = modes.amplitudes(), modes.frames
                theirs = (
                    [self._fine.border.halo.of_ghosts(array) for array in mine] if ghosts else mine
                )
                inputs = weighed(source, mine[0], theirs[0])[0], mine[1], theirs[1]
            parts.append(Blocks.zeros(first, count)._replace(columns=columns))
            place = np.empty(self.matrix.halo.size, np.int64)
            aggregates = self._starts, labels, not ghosts
            compiled.sum_joints(*source, *aggregates, *inputs, *parts[-1], place)
        return _joined(parts).values

    def _product(
        self, blocks: Blocks, left: Array, right: Array, labels: Array, columns: int
    ) -> Blocks:
        starts, first = self._starts, np.empty(len(self._starts), np.int64)
        compiled.count_coarse(*blocks[1:], starts, labels, np.full(columns, -1, np.int32), first)
        out = Blocks.zeros(first, left.shape[2])
        place = np.full(columns, -1, np.int64)
        compiled.galerkin(*blocks, starts, left, right, labels, place, out.columns, out.values)
        return out


def _joined(parts: list[Blocks], mirror: bool = True) -> Blocks:
    """Whole rows, from this rank's columns and perhaps the ghosts'. `mirror` a lower triangle."""
    own, count = parts[0], len(parts[0].first) - 1
    first = np.sum([part.first for part in parts], axis=0)
    if mirror:
        first[1:] += np.cumsum(np.bincount(own.columns[own.columns != own.rows()], minlength=count))
    out, cursor = Blocks.zeros(first, own.values.shape[1]), first.copy()
    for ghosts, part in enumerate(parts):
        mirrored = mirror and not ghosts
        compiled.add_adjoint(*part, out.values, cursor, out.columns, ghosts * count, mirrored)
    return out
