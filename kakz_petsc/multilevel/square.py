"""The coarsening of the square form: small clusters, each grown from a pair of unknowns."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..graph.agglomeration import Agglomeration
from ..graph.pair import Pair
from ..smoothers.square import SquareRelaxation, SquareSmoother
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import UnsuitableError
from ..support.logs import event
from ..support.matrices import Owner, Product, adjoint, from_local_rows, local_rows, nonzeros
from . import pairing
from .gathered import MOST_GATHERED, GatheredSolver
from .hierarchy import STALLED, CoarseSolver, Hierarchy, Size, Step
from .level import Level, Solver
from .pinned import PinnedLU
from .transfers import SparseSpace

_RENEWALS = 2  # each takes a few orders of magnitude off the weight at a trap's mouth
_RENEWAL_PASSES = 16
_MOVED = 2  # a weight that sweeps change by this factor was wrong within its cluster
_UNSETTLED = 0.004  # the share of such weights that calls for new levels
_STRETCH = 1.35  # a correction that is flat on each cluster falls short by about this factor
_BALANCED = 1e-6  # of the diagonal: no larger a deficit in a row leaves the constants good enough


class Pairs:
    """A `Coarsening`.

    Parameters
    ----------
    shape, floor
        A guess of A's right near-null vector, and the rounding in its diagonal.
    conserving
        Whether A is an M-matrix with no negative column sum. Its levels are then too.
    attached
        A subspace that takes the place of the finest level's clusters.
    clustering
        False for sweeps alone, unless a subspace is attached.

    Attributes
    ----------
    shaped
        Whether the right near-null vector had to be found.
    """

    cycle_ratios = (1.6,)  # with less, two cycles on every level would cost too much

    def __init__(
        self,
        A: PETSc.Mat,
        shape: Array,
        floor: Array,
        conserving: bool,
        own: Owner,
        attached: PETSc.Mat | None = None,
        clustering: bool = True,
    ) -> None:
        self._matrix, self._shape, self._floor, self._own = A, shape, floor, own
        self._conserving, self._attached, self._clustering = conserving, attached, clustering
        self._finest, self._stalled, self.shaped = True, False, False

    @property
    def comm(self) -> PETSc.Comm:
        return self._matrix.comm

    @property
    def ranges(self) -> Array:
        return self._matrix.getOwnershipRanges()

    def entries(self) -> int:
        return nonzeros(self._matrix)

    def step(self, omega: float, single: bool) -> Step | None:
        if self._stalled:
            return None
        A, own, attached = self._matrix, self._own, self._attached if self._finest else None
        smoother = SquareSmoother(Pair(A, own), self._floor, omega)
        size = Size(A.getSize()[0], self.entries())
        if attached is not None:
            space = SparseSpace(attached, attached)
        elif self._clustering or not self._finest:
            with event("Graph"):
                space = SparseSpace(*self._transfers(A, smoother, self._shape))
        else:
            return Step(size, smoother.relaxation(own), None)
        idle = A.comm.tompi4py().allreduce(int(smoother.idle.sum()))
        count = space.P.getSize()[1]
        sweeps = Step(size, smoother.relaxation(own), None, nullity=idle)
        self._stalled = count > STALLED * size.unknowns and attached is None
        if self._stalled and count > MOST_GATHERED:
            return sweeps._replace(stalled=True, remarks=("no clusters form",))
        if not count:
            return sweeps
        with Owner() as temporary, event("Galerkin"):
            coarse = temporary(temporary(adjoint(space.R)).matMult(temporary(A.matMult(space.P))))
            floor = _coarse_floor(space.P, space.R, self._floor, temporary)
            # A copy, since a product would keep its factors alive.
            self._go_on(coarse.duplicate(copy=True), floor)
        # Without repeated cycles the stretches would compound, on what the clusters hold exactly.
        stretch = _STRETCH if attached is None and count > 1 and not single else 1.0
        return sweeps._replace(space=space, stretch=omega * stretch)

    def solver(self, allowance: float, anyway: bool) -> CoarseSolver | None:
        if self._matrix.getSize()[0] ** 2 > allowance and not anyway:  # the factors may be dense
            return None
        factor = PinnedLU(self.comm.tompi4py(), local_rows(self._matrix), self._floor)
        return GatheredSolver(factor, self.comm, self.ranges)

    def move(self, agglomeration: Agglomeration) -> None:
        rows = local_rows(self._matrix)
        arrived = agglomeration.rows(rows.data, rows.indices, np.diff(rows.indptr), self._floor)
        if agglomeration.comm is not None:
            data, columns, lengths, floor = arrived
            arrays = data, columns, np.append(0, np.cumsum(lengths))
            rows = sp.csr_matrix(arrays, (len(floor), rows.shape[1]))
            self._go_on(from_local_rows(rows, agglomeration.comm, len(floor)), floor)

    def _go_on(self, matrix: PETSc.Mat, floor: Array) -> None:
        if not self._finest:
            self._matrix.destroy()
        self._matrix, self._shape, self._floor = self._own(matrix), np.ones(len(floor)), floor
        self._finest = False

    def _transfers(
        self, A: PETSc.Mat, smoother: SquareSmoother, start: Array
    ) -> tuple[PETSc.Mat, PETSc.Mat]:
        """P and R^H: the right near-null vector and the constants, on each cluster."""
        where = pairing.places(smoother)
        if where is None:  # as it may where convection dominates a central scheme
            smoother.damp()
            where = pairing.places(smoother)
        if where is None:
            fault = "the matrix is nonsymmetric, and Gauss-Seidel diverges on it"
            raise UnsuitableError(fault, fault)
        with Owner() as temporary:
            shape, sums = temporary(A.createVecRight()), temporary(A.createVecLeft())
            shape.setArray(start)
            A.mult(shape, sums)
            lacking = np.any(sums.array_r.real < -_BALANCED * abs(smoother.pair.diagonal) * start)
            if self._conserving and smoother.pair.comm.allreduce(lacking, op=MPI.LOR):
                start = pairing.local_shape(smoother, start)
                self.shaped = self.shaped or self._finest
                shape.setArray(start)
            if where.shape[1]:
                members = self._own(pairing.indicator(smoother, start, where, A.comm))
            else:
                members = self._own(pairing.everything(len(start), A.comm))
                self.shaped = self.shaped and not self._finest
            P = self._own(members.duplicate(copy=True))
            P.diagonalScale(L=shape)
        return P, members


def _coarse_floor(P: PETSc.Mat, members: PETSc.Mat, floor: Array, own: Owner) -> Array:
    """The rounding in R A P's diagonal, from that in A's."""
    rows = abs(local_rows(P).multiply(local_rows(members)))
    coarse = blocks.zeros(P.getLocalSize()[1])
    weights = Product(own(from_local_rows(rows, P.comm, len(coarse))), own)
    weights.adjoint(floor.astype(coarse.dtype), coarse)
    return coarse[:, 0].real.copy()


def square_hierarchy(
    A: PETSc.Mat,
    start: Array,
    floor: Array,
    conserving: bool,
    omega: float,
    own: Owner,
    attached: PETSc.Mat | None = None,
    clustering: bool = True,
) -> Hierarchy:
    """That of `Pairs`, from the guess `start` of A's right near-null vector.

    Where a chain drains into traps, or nearly so, sweeps alone leave far too much weight on the way
    there, and a cluster at a trap's mouth would leak. The levels then give better weights.
    """
    shape, source = start, np.array(floor * start / blocks.ROUNDING, PETSc.ScalarType)[:, None]
    for attempt in range(_RENEWALS + 1):
        levels = own(Owner())
        pairs = Pairs(A, shape, floor, conserving, levels, attached, clustering)
        hierarchy = Hierarchy(pairs, omega, levels)
        if attempt == _RENEWALS or not (pairs.shaped or attempt):
            break
        before, after = _rough_solve(hierarchy.top, source)
        moved = np.count_nonzero(
            (abs(after) > _MOVED * abs(before)) | (abs(before) > _MOVED * abs(after))
        )
        moved -= np.count_nonzero(before == 0)  # in no cluster
        if A.comm.tompi4py().allreduce(moved) <= _UNSETTLED * A.getSize()[0]:
            break
        shape = np.maximum(after[:, 0].real, start)
        levels.destroy()
    return hierarchy


def _rough_solve(level: Solver, b: Array) -> tuple[Array, Array]:
    """By prolongation and sweeps alone, which keep an M-matrix's solution positive.

    Returns the solution before this level's sweeps, and after them.
    """
    x = blocks.like(b)
    if not isinstance(level, Level):
        level.solve(b, x)
        return x, x
    if level.transfer:
        level.transfer.restrict(b.copy(), coarse := blocks.zeros(*level.transfer.shape))
        level.transfer.prolong(_rough_solve(level.below, coarse)[1] if level.below else coarse, x)
    before, smoother = x.copy(), level.smoother
    assert isinstance(smoother, SquareRelaxation)
    for count in range(_RENEWAL_PASSES):
        smoother.border.add(x, left := b.copy(), -1)
        smoother.relax(left, x, backward=count % 2 == 1)
    return before, x
