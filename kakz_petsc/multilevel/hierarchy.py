"""Builds levels of aggregates, until one is cheap to factor."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ..graph.nodes import NodeMatrix
from ..graph.partition import better_ranks, moved
from ..smoothers.block import BlockSmoother, Numbering, inverse_pivots
from ..support.deferred import Array
from ..support.logs import event
from ..support.matrices import Owner
from .aggregation import Modes, Strength, has_contrast
from .direct import MOST_FACTORED, DirectSolver
from .galerkin import Galerkin, prolongator, sorted_by_label
from .gathered import MOST_GATHERED, Envelope, GatheredSolver
from .level import Level
from .reuse import Layout, bonds

_MOST_FLOATING = 2048  # bodies whose null vectors are looked for
_COARSENING = 8  # unknowns of a level for each of the next
_SLOW = 0.5  # aggregates that keep more of the unknowns leave no room for repeated cycles
_STALLED = 0.7  # and with more than this, their level is not worth its sweeps
# A level with so many times fewer entries than the one above gets a second cycle, and a third. With
# several modes a cycle has slower eigenvalues, and the third pays sooner.
_CYCLE_RATIOS = (1.8, 4.5), (1.5, 2.1)
_RIGID = 0.03  # a joint with less of a node's energy is a hinge
_FACTORED_SHARE = 0.1  # of the unknowns: a hinged level of no more is factored, however large

# The allowance for the entries of the gathered factor, times its solves in one iteration.
_FACTOR_SHARE = 0.25  # of a rank's entries of the matrix
_IF_LAST = 10  # times as much where no level can follow, since only it finds null vectors
_FACTOR_LIMITS = 2e5, 4e6  # the first is about the fixed cost of a level's cycles


class Hierarchy:
    """The levels, from the finest, and the solver under the last.

    Parameters
    ----------
    matrices
        The matrix alone. It is taken out, so that its memory is free for the coarse levels.
    earlier
        The `layouts` for the same matrix with other values. Raises `StaleError` if they do not fit.
    """

    coarsest: GatheredSolver | DirectSolver

    def __init__(
        self,
        matrices: list[NodeMatrix],
        modes: Modes,
        omega: float,
        own: Owner,
        earlier: list[Layout] | None = None,
    ) -> None:
        self._comm, self._own, self._earlier = matrices[0].halo.comm.tompi4py(), own, earlier
        self._matrix, self._modes = matrices.pop(), modes
        self.levels: list[Level] = []
        self.layouts: list[Layout] = []
        self.sizes: list[tuple[int, int]] = []
        """The unknowns and the entries of each level."""
        while self._coarsen(1.0 if self.levels else omega):
            pass
        for level, below in pairwise(self.levels):
            level.below = below
        self.levels[-1].below = self.coarsest
        del self._matrix, self._modes, self._earlier

    def _coarsen(self, omega: float) -> bool:
        """Turn the present matrix into a level, and go on to the next. False at the end."""
        matrix, modes, own = self._matrix, self._modes, self._own
        earlier = self._earlier[len(self.levels)] if self._earlier else None
        with event("Graph"):
            target_ranks, arrivals = earlier.target_ranks if earlier else better_ranks(matrix), None
            if target_ranks is not None:
                matrix, arrivals = moved(matrix, target_ranks, own)
                modes = modes.mapped(arrivals.of_ghosts)
            unknowns = self._comm.allreduce(np.count_nonzero(modes.lengths))
            if earlier:
                earlier.check_left_out(matrix, modes)
            found = earlier[1:4] if earlier else self._aggregates(matrix, modes, unknowns)
            if found is None:
                return False
            order, starts, remark = found
            numbering = Numbering(arrivals, order, matrix.block, own)
            seidel = BlockSmoother(matrix, modes.lengths, numbering, omega, own)
            joints = matrix.split_joints(order, numbering.position)
            del matrix, self._matrix
            self.layouts.append(Layout(target_ranks, order, starts, remark, bonds(seidel)))
            if earlier:
                earlier.check_bonds(self.layouts[-1], self._comm)
        with event("Galerkin"):
            modes = modes.mapped(lambda rows: rows.take(order, axis=0))
            basis, self._modes = prolongator(modes, starts)
            self.sizes.append((unknowns, self._comm.allreduce(seidel.entries)))
            self.levels.append(Level(seidel, numbering, basis, starts, self._cycles()))
            product = Galerkin(seidel, basis, starts, own)
            self._matrix = product.matrix
            if self._factor(anyway=len(self.levels) == len(self._earlier or ())):
                return False
            if joints or modes.frames is not None:
                self._matrix.joints = product.joints(modes, joints)
        return True

    def _aggregates(
        self, matrix: NodeMatrix, modes: Modes, unknowns: int
    ) -> tuple[Array, Array, str] | None:
        """The order, the aggregates' starts and a remark; None if the matrix was factored."""
        comm, finest, count = self._comm, not self.levels, modes.vectors.shape[2]
        strength = Strength(matrix, modes)
        size = math.ceil(_COARSENING * count / matrix.block)
        # A whole floating body is passed down, for the coarsest level to report its null vectors.
        floating = ~strength.follows
        lengths = modes.lengths[floating]
        _, ranks = inverse_pivots(matrix.diagonal[floating], lengths, matrix)
        floating[~strength.follows] = ranks < np.count_nonzero(lengths, axis=1)
        floating &= comm.allreduce(np.count_nonzero(floating)) <= _MOST_FLOATING
        unchanged = matrix.halo.ranges[-1] * min(matrix.block / count, 1)
        may_hinge = modes.frames is not None or matrix.joints is not None
        for rigidity in (_RIGID, 0) if may_hinge else (0,):
            labels, found = strength.aggregates(strength.follows | floating, size, rigidity)
            total = comm.allreduce(found)
            keeps = total / max(unchanged, 1) if total > _COARSENING * finest else 0
            if keeps > _SLOW and self._may_factor(modes, unknowns, may_hinge):
                if not finest:
                    self._factor(anyway=True)
                    return None
                keeps = 0  # the next level will be factored
            if keeps <= _STALLED:
                remark = "aggregates not rigid" if may_hinge and not rigidity else ""
                return *sorted_by_label(labels, found), remark
        return *sorted_by_label(np.full_like(labels, -1), 0), "no aggregates form"

    def _may_factor(self, modes: Modes, unknowns: int, may_hinge: bool) -> bool:
        """Whether a sparse factorisation of PETSc's is the answer to slow coarsening."""
        if not self.levels:
            diagonal = modes.lengths[modes.vectors.any(axis=2)]
            return may_hinge and unknowns <= MOST_FACTORED and has_contrast(self._comm, diagonal)
        # Any graph's factor may be dense; but a level that hinges have stalled is a mesh's.
        hinged = max(MOST_FACTORED, _FACTORED_SHARE * self.sizes[0][0])
        return unknowns <= (hinged if may_hinge else MOST_GATHERED)

    def _cycles(self) -> int:
        if not self.levels:
            return 1
        ratios = _CYCLE_RATIOS[self._modes.vectors.shape[2] > 1]
        return 1 + sum(self.sizes[-2][1] >= ratio * self.sizes[-1][1] for ratio in ratios)

    def _factor(self, anyway: bool) -> bool:
        """Make the present matrix the coarsest, if its factor is cheap enough or `anyway`."""
        matrix, lengths = self._matrix, self._modes.lengths
        visits = math.prod(level.cycles for level in self.levels)
        share = _FACTOR_SHARE * self.sizes[0][1] / self._comm.size / visits
        least, most = _FACTOR_LIMITS
        allowance = min(max(share * _IF_LAST**anyway, least * visits**0.5), most)
        small = self._comm.allreduce(matrix.blocks.values.size) <= 2 * allowance
        if small and (envelope := Envelope(matrix, lengths)).entries <= allowance:
            self.coarsest = GatheredSolver(matrix, envelope)
        elif anyway:
            self.coarsest = DirectSolver(matrix, lengths, self._own)
        return hasattr(self, "coarsest")
