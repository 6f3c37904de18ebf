"""Corrections on sparse subspaces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import blocks
from ..matrices import Owner, Product, adjoint, from_local_rows, local_rows
from ..options import Settings
from ..runtime import Array, PETSc
from ..sweeps.base import Sweep
from .gathered import GatheredSolver, gathered_limit
from .inner import InnerSolver


@dataclass
class Subspace:
    basis: PETSc.Mat
    role: str
    """Either kernel or coarse, as in the inner solver's options."""
    source: str
    direct: bool = False
    """Whether its matrix is nearly singular in a way that algebraic multigrid cannot handle."""
    shift: float = 32 * blocks.EPS
    """Energies below this, relative to G's diagonal, count as zero."""


class Level:
    """A subspace with a solver for its matrix P^H G P, and its work vectors."""

    def __init__(
        self, sweep: Sweep, space: Subspace, matrix: PETSc.Mat, settings: Settings, own: Owner
    ) -> None:
        self.space = space
        self.restrict = Product(own(adjoint(space.basis)), own)
        self.prolong = Product(space.basis, own)
        self.matrix = Product(matrix, own)
        self.load, self.weights, self.step = (
            blocks.zeros(matrix.getLocalSize()[0]) for _ in range(3)
        )
        floor = space.shift * self._lengths(sweep)
        prefix = f"{settings.prefix}{space.role}_"
        options = {k: v for k, v in settings.inner.items() if k.startswith(prefix)}
        self.solver: GatheredSolver | InnerSolver
        if not options and matrix.getSize()[0] <= gathered_limit(sweep):
            self.solver = GatheredSolver(matrix, floor)
        else:
            self.solver = InnerSolver(matrix, floor, space, prefix, options, own)

    def _lengths(self, sweep: Sweep) -> Array:
        """Each column's squared length: the scale of the rounding errors in its energy."""
        rows = local_rows(self.space.basis)
        rows.data = abs(rows.data) ** 2
        lengths = np.empty_like(self.load)
        with Owner() as temporary:
            squares = temporary(from_local_rows(rows, sweep.matrix.comm, len(lengths)))
            Product(squares, temporary).adjoint(sweep.diagonal.astype(lengths.dtype), lengths)
        return lengths.real[:, 0]


class SparseCorrection:
    """Visits the subspaces in turn, as block Gauss-Seidel on their joint Galerkin matrix.

    No residual of G itself is needed between them.
    """

    def __init__(
        self, sweep: Sweep, spaces: list[Subspace], settings: Settings, own: Owner
    ) -> None:
        self._omega = settings.omega
        self._work = blocks.zeros(sweep.size), blocks.zeros(sweep.size)
        self.levels: list[Level] = []
        self._couplings: dict[tuple[int, int], Product] = {}
        with Owner() as temporary:
            factors = [sweep.factors(space.basis, temporary) for space in spaces]
            for j, (space, (left, right)) in enumerate(zip(spaces, factors, strict=True)):
                self.levels.append(Level(sweep, space, _product(left, right, own), settings, own))
                for i in range(j):
                    self._couplings[i, j] = Product(_product(factors[i][0], right, own), own)

    def solve(self, r: Array, out: Array, symmetric: bool) -> None:
        if r.shape[1] == 1:
            self._solve(r, out, symmetric)
            return
        for column in range(r.shape[1]):
            self._solve(r[:, [column]], self._work[1], symmetric)
            out[:, [column]] = self._work[1]

    def _solve(self, r: Array, out: Array, symmetric: bool) -> None:
        omega, last = self._omega, len(self.levels) - 1
        for j, level in enumerate(self.levels):
            level.restrict(r, level.load)
            for i in range(j):
                self._couplings[i, j].adjoint(self.levels[i].weights, level.step)
                level.load -= level.step
            level.solver.solve(level.load, level.weights)
            level.weights *= omega * (2 - omega) if symmetric and j == last else omega
        for i in reversed(range(last if symmetric else 0)):
            level = self.levels[i]
            level.matrix(level.weights, level.step)
            level.load -= level.step
            for j in range(i + 1, last + 1):
                self._couplings[i, j](self.levels[j].weights, level.step)
                level.load -= level.step
            level.solver.solve(level.load, level.step)
            level.weights += omega * level.step
        self.levels[0].prolong(self.levels[0].weights, out)
        for level in self.levels[1:]:
            level.prolong(level.weights, self._work[0])
            out += self._work[0]


def _product(left: PETSc.Mat, right: PETSc.Mat, own: Owner) -> PETSc.Mat:
    """A copy of the product, since the product itself would keep its factors alive."""
    with Owner() as temporary:
        return own(temporary(left.matMult(right)).duplicate(copy=True))
