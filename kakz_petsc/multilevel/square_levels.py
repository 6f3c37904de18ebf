"""Builds the square form's levels, each from clusters of the one before."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..graph.pair import Pair
from ..smoothers.square import SquareSmoother
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import UnsuitableError
from ..support.logs import event
from ..support.matrices import Owner, Product, adjoint, from_local_rows, local_rows, nonzeros
from . import pairing
from .gathered import MOST_GATHERED
from .pinned import PinnedSolver
from .square_cycle import SquareCycle

_FEW_UNKNOWNS = 300  # whose factors are cheap even if they are dense
_STALLED = 0.8  # of the unknowns, if a level keeps so many
_CHEAP_LEVEL = 0.62  # of the entries: such a level is visited twice, or the counts would grow
_RENEWALS = 2  # each takes a few orders of magnitude off the weight at a trap's mouth
_RENEWAL_PASSES = 16
_MOVED = 2  # a weight that sweeps change by this factor was wrong within its cluster
_UNSETTLED = 0.004  # the share of such weights that calls for new levels
_STRETCH = 1.35  # a correction that is flat on each cluster falls short by about this factor
_BALANCED = 1e-6  # of the diagonal: no larger a deficit in a row leaves the constants good enough


@dataclass
class Levels:
    """Builds them, and keeps what is learnt on the way.

    Attributes
    ----------
    conserving
        Whether the matrix is an M-matrix with no negative column sum. Its levels are then too.
    """

    conserving: bool
    omega: float
    own: Owner
    sizes: list[tuple[int, int]] = field(default_factory=list)
    """Each level's unknowns and nonzeros."""
    nullity: int = 0
    shaped: bool = False
    """Whether the right near-null vector had to be found."""
    solved: bool = True
    """Whether the last level is solved exactly."""

    def cycle(
        self, A: PETSc.Mat, start: Array, floor: Array, attached: PETSc.Mat | None = None
    ) -> SquareCycle:
        """The cycle for A, given a guess of its right near-null vector and its diagonal's rounding.

        An `attached` subspace takes the place of this level's clusters.
        """
        top, comm = not self.sizes, A.comm.tompi4py()
        omega = self.omega if top else 1.0
        self.sizes.append((A.getSize()[0], nonzeros(A)))
        cheap = not top and self.sizes[-1][1] < _CHEAP_LEVEL * self.sizes[-2][1]
        smoother = SquareSmoother(Pair(A, self.own), floor, omega)
        self.nullity += comm.allreduce(int(smoother.idle.sum()))
        if attached is not None:
            P, members = attached, attached
        else:
            with event("Graph"):
                P, members = self._transfers(A, smoother, start)
        if not P.getSize()[1]:
            return SquareCycle(smoother, None, None, 1, omega, self.own)
        with Owner() as temporary:
            with event("Galerkin"):
                coarse = temporary(temporary(adjoint(members)).matMult(temporary(A.matMult(P))))
            floor = _coarse_floor(P, members, floor, temporary)
            size, entries = coarse.getSize()[0], nonzeros(coarse)
            stalled = size > _STALLED * A.getSize()[0] and attached is None
            coarser: SquareCycle | PinnedSolver
            if size <= (MOST_GATHERED if stalled else _FEW_UNKNOWNS):
                coarser = PinnedSolver(coarse, floor)
                self.sizes.append((size, entries))
                self.nullity += coarser.nullity
            elif stalled:
                self.solved = False
                return SquareCycle(smoother, None, None, 1, omega, self.own)
            else:
                coarser = self.cycle(coarse, np.ones(len(floor)), floor)
        stretch = _STRETCH if attached is None and size > 1 else 1.0
        return SquareCycle(smoother, (P, members), coarser, 1 + cheap, omega * stretch, self.own)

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
            if self.conserving and smoother.pair.comm.allreduce(lacking, op=MPI.LOR):
                start = pairing.local_shape(smoother, start)
                self.shaped = self.shaped or len(self.sizes) == 1
                shape.setArray(start)
            if where.shape[1]:
                members = self.own(pairing.indicator(smoother, start, where, A.comm))
            else:
                members = self.own(pairing.everything(len(start), A.comm))
                self.shaped = self.shaped and len(self.sizes) > 1
            P = self.own(members.duplicate(copy=True))
            P.diagonalScale(L=shape)
        return P, members


def _coarse_floor(P: PETSc.Mat, members: PETSc.Mat, floor: Array, own: Owner) -> Array:
    """The rounding in R A P's diagonal, from that in A's."""
    rows = abs(local_rows(P).multiply(local_rows(members)))
    coarse = blocks.zeros(P.getLocalSize()[1])
    weights = Product(own(from_local_rows(rows, P.comm, len(coarse))), own)
    weights.adjoint(floor.astype(coarse.dtype), coarse)
    return coarse[:, 0].real.copy()


def build(
    A: PETSc.Mat, start: Array, floor: Array, attached: PETSc.Mat | None, levels: Levels
) -> tuple[SquareCycle, Levels]:
    """The cycle, with the `levels` that describe it. Their owner takes what it needs.

    Where a chain drains into traps, or nearly so, sweeps alone leave far too much weight on the way
    there, and a cluster at a trap's mouth would leak. The levels then give better weights.
    """
    shape, source = start, np.array(floor * start / blocks.ROUNDING, PETSc.ScalarType)[:, None]
    for attempt in range(_RENEWALS + 1):
        trial = replace(levels, own=levels.own(Owner()), sizes=[])
        cycle = trial.cycle(A, shape, floor, attached)
        if attempt == _RENEWALS or not (trial.shaped or attempt):
            break
        before = cycle.rough_solve(source, after := blocks.like(source), _RENEWAL_PASSES)
        moved = np.count_nonzero(
            (abs(after) > _MOVED * abs(before)) | (abs(before) > _MOVED * abs(after))
        )
        moved -= np.count_nonzero(before == 0)  # in no cluster
        if A.comm.tompi4py().allreduce(moved) <= _UNSETTLED * A.getSize()[0]:
            break
        shape = np.maximum(after[:, 0].real, start)
        trial.own.destroy()
    return cycle, trial
