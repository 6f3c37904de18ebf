"""The coarsening of a Hermitian matrix: its near-null modes on rigid aggregates."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..graph.agglomeration import Agglomeration
from ..graph.halo import Halo
from ..graph.nodes import Blocks, NodeMatrix
from ..graph.partition import better_ranks, moved
from ..graph.renumbering import Renumbering
from ..smoothers.block import BlockSmoother, Numbering, inverse_pivots
from ..support.blocks import allsum
from ..support.deferred import Array, PETSc
from ..support.logs import event
from ..support.matrices import Owner
from .aggregation import Modes, Strength, has_contrast
from .direct import MOST_FACTORED, DirectSolver
from .envelope import Envelope, EnvelopeCholesky
from .galerkin import Galerkin, prolongator, sorted_by_label
from .gathered import MOST_GATHERED, GatheredSolver
from .hierarchy import STALLED, CoarseSolver, Size, Step
from .reuse import Layout, bonds
from .smoothing import smoothed, sparse_galerkin
from .transfers import Space

_MOST_FLOATING = 2048  # bodies whose null vectors are looked for
_COARSENING = 8  # unknowns of a level for each of the next
_SMOOTHED = 4  # nodes of an aggregate, on average, from which its columns may be smoothed
_SLOW = 0.5  # aggregates that keep more of the unknowns leave no room for repeated cycles
# For one mode, and for several: then a cycle has slower eigenvalues, and a third pays sooner.
_CYCLE_RATIOS = (1.8, 4.0), (1.5, 2.1)
_RIGID = 0.03  # a joint with less of a node's energy is a hinge
_FACTORED_SHARE = 0.1  # of all unknowns, or a rank's if less: a hinged level so small is factored


class _Matrices(NamedTuple):
    """One level, as its coarsening sees it."""

    plain: NodeMatrix
    """The Galerkin matrix of the aggregates themselves, from which the next are chosen."""
    modes: Modes
    smoothed: NodeMatrix | None = None
    """The level's own matrix, if a prolongator above it was smoothed."""

    def moved(self, target_ranks: Array | None, own: Owner) -> tuple[_Matrices, Halo | None]:
        """With the halo of the nodes that arrive."""
        if target_ranks is None:
            return self, None
        plain, arrivals = moved(self.plain, target_ranks, own)
        other = moved(self.smoothed, target_ranks, own)[0] if self.smoothed else None
        return _Matrices(plain, self.modes.mapped(arrivals.of_ghosts), other), arrivals


class _Sorted(NamedTuple):
    """The same, with the nodes in the order of their aggregates."""

    layout: Layout
    numbering: Numbering
    plain: BlockSmoother
    smoother: BlockSmoother
    modes: Modes
    joints: tuple[Blocks, Blocks] | None


class RigidAggregates:
    """A `Coarsening`.

    Parameters
    ----------
    earlier
        The `layouts` for the same matrix with other values. They are used as far down as they fit.
    shift
        As `renumbering.aligned` returns it.

    Attributes
    ----------
    reused
        Whether all of those were.
    """

    def __init__(
        self,
        matrix: NodeMatrix,
        modes: Modes,
        own: Owner,
        earlier: list[Layout] | None = None,
        shift: Renumbering | None = None,
    ) -> None:
        self._level, self._own, self.shift = _Matrices(matrix, modes), own, shift
        self.reused, self._earlier = earlier is not None, earlier or []
        self.layouts: list[Layout] = []
        self.cycle_ratios = _CYCLE_RATIOS[modes.vectors.shape[2] > 1]
        unknowns = int(matrix.halo.ranges[-1]) * matrix.block
        share = min(_FACTORED_SHARE, 1 / matrix.halo.comm.size)
        self._most_hinged = max(MOST_FACTORED, share * unknowns)

    @property
    def comm(self) -> PETSc.Comm:
        return self._level.plain.halo.comm

    @property
    def ranges(self) -> Array:
        return self._level.plain.halo.ranges

    @property
    def lengths(self) -> Array:
        """Those of the present level's `Modes`."""
        return self._level.modes.lengths

    def entries(self) -> int:
        matrix = self._level.smoothed or self._level.plain
        return self._total(matrix.blocks.values.size)

    def step(self, omega: float, single: bool) -> Step | None:
        with event("Graph"):
            if self.reused and not self._total(len(self._earlier) > len(self.layouts)):
                return None  # as it was factored before
            level = self._kept(omega) if self.reused else None
            self.reused = level is not None
            level = level or self._chosen(omega)
            if level is None:
                return None
        comm, own, nodes = self.comm, self._own, int(self.ranges[-1])
        del self._level  # its memory is free for the coarse levels
        self.layouts.append(layout := level.layout)
        with event("Galerkin"):
            aggregates, modes = prolongator(level.modes, layout.starts)
            product = Galerkin(level.plain, aggregates, own)
            if level.joints or level.modes.frames is not None:
                product.matrix.joints = product.joints(level.modes, level.joints)
            space: Space = aggregates
            matrix = None
            # Small aggregates would leave a smoothed level more entries than this one.
            single = single and _SMOOTHED * int(product.matrix.halo.ranges[-1]) <= nodes
            if single:
                space = smoothed(aggregates, level.plain, own)
                matrix = sparse_galerkin(level.smoother, space, own)
            elif level.smoother is not level.plain:
                matrix = Galerkin(level.smoother, aggregates, own).matrix
        self._level = _Matrices(product.matrix, modes, matrix)
        counts = np.array([np.count_nonzero(level.modes.lengths), level.smoother.entries])
        size = Size(*allsum(comm.tompi4py(), counts).tolist())
        remarks = ["repartitioned"] * (layout.target_ranks is not None)
        remarks += ["smoothed prolongator"] * single + [layout.remark] * bool(layout.remark)
        stretch = omega * (2 - omega)
        return Step(size, level.smoother, space, level.numbering, stretch, tuple(remarks))

    def solver(self, allowance: float, anyway: bool) -> CoarseSolver | None:
        matrix, lengths = self._level.smoothed or self._level.plain, self._level.modes.lengths
        small = self.entries() <= 2 * allowance
        if small and (envelope := Envelope(matrix, lengths)).entries <= allowance:
            return GatheredSolver(EnvelopeCholesky(matrix, envelope), self.comm, self.ranges)
        return DirectSolver(matrix, lengths, self._own) if anyway else None

    def move(self, agglomeration: Agglomeration) -> None:
        plain, modes, other = self._level
        matrix = agglomeration.matrix(plain, self._own)
        other = agglomeration.matrix(other, self._own) if other else None
        arrays = agglomeration.rows(modes.vectors, modes.lengths)
        if matrix is not None:
            self._level = _Matrices(matrix, Modes(*arrays), other)

    def _total(self, count: int) -> int:
        return int(allsum(self.comm.tompi4py(), np.array([count], np.int64))[0])

    def _kept(self, omega: float) -> _Sorted | None:
        """The level in its earlier layout, if that still fits."""
        depth, comm = len(self.layouts), self.comm.tompi4py()
        known = depth < len(self._earlier)
        if self._total(not (known and np.array_equal(self._earlier[depth].ranges, self.ranges))):
            return None
        earlier = self._earlier[depth]
        level, arrivals = self._level.moved(earlier.target_ranks, self._own)
        if not earlier.leaves_out_rightly(level.plain, level.modes):
            return None
        found = self._sorted(level, arrivals, earlier, omega)
        # The earlier bonds are kept, so that slow drift counts against the first values.
        return found if earlier.bonds.hold(bonds(found.plain), comm) else None

    def _chosen(self, omega: float) -> _Sorted | None:
        """The level with new aggregates; None if it should be factored instead."""
        level, arrivals, target_ranks, aggregates = self._level, None, None, None
        if self.layouts and self.comm.size > 1:
            # A move would cost each visit two more exchanges, so it is only for slow coarsening.
            aggregates = self._aggregates(level.plain, level.modes, last_try=False)
        if aggregates is None:
            target_ranks = better_ranks(level.plain)
            level, arrivals = level.moved(target_ranks, self._own)
            aggregates = self._aggregates(level.plain, level.modes, last_try=True)
        if aggregates is None:
            return None
        found = self._sorted(level, arrivals, Layout(self.ranges, target_ranks, *aggregates), omega)
        return found._replace(layout=found.layout._replace(bonds=bonds(found.plain)))

    def _sorted(
        self, level: _Matrices, arrivals: Halo | None, layout: Layout, omega: float
    ) -> _Sorted:
        matrix, modes, other = level
        shift = None if self.layouts else self.shift
        numbering = Numbering(arrivals, layout.order, matrix.block, self._own, shift)
        plain = smoother = BlockSmoother(matrix, modes.lengths, numbering, omega, self._own)
        if other:
            smoother = BlockSmoother(other, modes.lengths, numbering, omega, self._own)
        modes = modes.mapped(lambda rows: rows.take(layout.order, axis=0))
        joints = matrix.split_joints(layout.order, numbering.position)
        return _Sorted(layout, numbering, plain, smoother, modes, joints)

    def _aggregates(
        self, matrix: NodeMatrix, modes: Modes, last_try: bool
    ) -> tuple[Array, Array, str] | None:
        """The order, the aggregates' starts and a remark; None if they would keep too much."""
        finest, count = not self.layouts, modes.vectors.shape[2]
        strength = Strength(matrix, modes)
        size = math.ceil(_COARSENING * count / matrix.block)
        # A whole floating body is passed down, for the coarsest level to report its null vectors.
        floating = ~strength.follows
        lengths = modes.lengths[floating]
        _, ranks = inverse_pivots(matrix.diagonal[floating], lengths, matrix)
        floating[~strength.follows] = ranks < np.count_nonzero(lengths, axis=1)
        floating &= self._total(np.count_nonzero(floating)) <= _MOST_FLOATING
        unchanged = matrix.halo.ranges[-1] * min(matrix.block / count, 1)
        may_hinge = modes.frames is not None or matrix.joints is not None
        for rigidity in (_RIGID, 0) if may_hinge else (0,):
            labels, found = strength.aggregates(strength.follows | floating, size, rigidity)
            total = self._total(found)
            keeps = total / max(unchanged, 1) if total > _COARSENING * finest else 0
            if keeps > _SLOW and not last_try:
                return None
            if keeps > _SLOW and self._may_factor(modes, may_hinge):
                if not finest:
                    return None
                keeps = 0  # the next level will be factored
            if keeps <= STALLED:
                remark = "aggregates not rigid" if may_hinge and not rigidity else ""
                return *sorted_by_label(labels, found), remark
        return *sorted_by_label(np.full_like(labels, -1), 0), "no aggregates form"

    def _may_factor(self, modes: Modes, may_hinge: bool) -> bool:
        """Whether a sparse factorisation of PETSc's is the answer to slow coarsening."""
        unknowns = self._total(np.count_nonzero(modes.lengths))
        if not self.layouts:
            diagonal = modes.lengths[modes.vectors.any(axis=2)]
            small = may_hinge and unknowns <= MOST_FACTORED
            return small and has_contrast(self.comm.tompi4py(), diagonal)
        # Any graph's factor may be dense; but a level that hinges have stalled is a mesh's.
        return unknowns <= (self._most_hinged if may_hinge else MOST_GATHERED)
