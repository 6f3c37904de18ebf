"""Small rigid aggregates of a matrix's nodes. The modes on them contain the near kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..graph.nodes import Blocks, NodeMatrix
from ..loops import compiled
from ..support.deferred import MPI, Array

_STRONG = 0.33  # of a node's heaviest coupling, as in classical algebraic multigrid
_REACH = 3  # steps from the seed; a longer aggregate would be too stiff a model of its nodes
_FEWEST = 1 / 3  # of the wanted size; the nodes of a smaller aggregate try to join others
_CONTRAST = 1e3  # among diagonal entries; few meshes of one material have more
_DOMINANT = 5.0  # a sweep alone solves a row whose diagonal is so many times the rest
_FREE, _LEFT_OVER, _LEFT_OUT = (
    int(compiled.Label[name]) for name in ("FREE", "LEFT_OVER", "LEFT_OUT")
)


class Modes(NamedTuple):
    """The near-null modes on one level, each array with a row per node."""

    vectors: Array
    """Nodes x unknowns x modes, and zero for the unknowns that are left to the sweep."""
    lengths: Array
    """Each unknown's squared length in the finest matrix's diagonal; zero if it is padding."""
    frames: Array | None = None
    """On the finest level, if aggregates could have hinges: each node's modes, orthonormal."""

    @classmethod
    def finest(cls, block: int, vectors: Array, diagonal: Array, active: Array) -> Modes:
        """From arrays with a row per unknown."""
        shape = len(vectors) // block, block, vectors.shape[1]
        frames = None
        if 1 < block < shape[2]:  # or else a single node would tell the modes apart
            frames = vectors.reshape(shape).copy()
            compiled.make_frames(frames)
        masked = np.ascontiguousarray(vectors if active.all() else vectors * active[:, None])
        return cls(masked.reshape(shape), diagonal.reshape(shape[:2]), frames)

    def mapped(self, function: Callable[[Array], Array]) -> Modes:
        frames = None if self.frames is None else function(self.frames)
        return Modes(function(self.vectors), function(self.lengths), frames)

    @property
    def scalar(self) -> bool:
        return self.vectors.shape[1:] == (1, 1)

    def amplitudes(self) -> Array:
        """Nodes x unknowns: the single mode of a scalar, or else the size of all."""
        if self.scalar:
            return self.vectors[:, 0]
        return np.sqrt(np.einsum("nij,nij->ni", self.vectors, self.vectors.conj()))


class Strength:
    """The weights of a matrix's couplings, which no scaling of its unknowns changes.

    Attributes
    ----------
    follows
        Whether a node's value depends on its neighbours', so that it needs an aggregate.
    """

    def __init__(self, matrix: NodeMatrix, modes: Modes) -> None:
        self._matrix, self._modes = matrix, modes
        blocks, amplitudes = matrix.blocks, modes.amplitudes()
        if matrix.block == 1 and not modes.scalar:
            blocks = blocks._replace(values=-abs(blocks.values).astype(amplitudes.dtype))
        both = matrix.halo.extended(amplitudes) if matrix.halo.comm.size > 1 else amplitudes
        self._weights, self._heaviest, total = weighed(blocks, both, both)
        self.follows = self._heaviest > 0
        if modes.scalar:
            own = matrix.diagonal[:, 0, 0].real * abs(amplitudes[:, 0]) ** 2
            self.follows &= _DOMINANT * total > own

    def aggregates(self, members: Array, size: int, rigidity: float) -> tuple[Array, int]:
        """Each node's aggregate of about `size` nodes of this rank, and their number.

        A node that is not among the `members` gets -1. A joint is a hinge if it has, in some
        motion, less than the share `rigidity` of the node's energy.
        """
        matrix, modes = self._matrix, self._modes
        labels = np.full(matrix.halo.size, _LEFT_OUT, np.int32)
        labels[: matrix.nodes][members] = _FREE
        graph = *matrix.blocks[1:], self._weights, self._heaviest
        grower = compiled.Aggregator(*graph, labels, _STRONG)
        if rigidity:
            grower.keep_rigid(rigidity, matrix.diagonal, modes.vectors, modes.frames, matrix.joints)
        return labels[: matrix.nodes], _grow(grower, labels, size, _REACH)


def has_contrast(comm: MPI.Comm, diagonal: Array) -> bool:
    """Whether these diagonal entries suggest stiff parts."""
    least = comm.allreduce(diagonal.min(initial=np.inf), op=MPI.MIN)
    return bool(comm.allreduce(diagonal.max(initial=0), op=MPI.MAX) > _CONTRAST * least)


def weighed(blocks: Blocks, mine: Array, theirs: Array) -> tuple[Array, Array, Array]:
    """Each block's weight, given the amplitudes of rows and columns; each row's largest and sum."""
    weights = np.empty(len(blocks.columns))
    largest, sums = (np.empty(len(blocks.first) - 1) for _ in range(2))
    compiled.weigh(*blocks, mine, theirs, weights, largest, sums)
    return weights, largest, sums


def _grow(grower: compiled.Aggregator, labels: Array, size: int, reach: int) -> int:
    grower.grow(size, reach, max(round(size * _FEWEST), 2))
    for fewest in (2, 1):
        grower.adopt()
        labels[labels == _LEFT_OVER] = _FREE
        grower.grow(size, reach, fewest)
    return int(grower.count)
