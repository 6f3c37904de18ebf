"""Corrections on sparse subspaces."""

from __future__ import annotations

from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.matrices import Owner, Product
from ..support.options import Settings
from ..sweeps.base import Sweep
from .gathered import GatheredSolver, gathered_limit
from .inner import InnerSolver
from .subspace import Subspace


class Level:
    """A subspace with a solver for its matrix P^H G P, and its work vectors."""

    def __init__(
        self, sweep: Sweep, space: Subspace, matrix: PETSc.Mat, settings: Settings, own: Owner
    ) -> None:
        self.space = space
        self.basis = Product(space.basis, own)
        self.load, self.weights, self.step = (
            blocks.zeros(matrix.getLocalSize()[0]) for _ in range(3)
        )
        floor, self.null_columns = space.floor(sweep, matrix)
        self.solver: GatheredSolver | InnerSolver
        if settings.inner_options(space.role) or matrix.getSize()[0] > gathered_limit(sweep):
            self.solver = InnerSolver(matrix, floor, space, settings, own)
            self.solver.dimension -= self.null_columns
            matrix = self.solver.matrix
        else:
            self.solver = GatheredSolver(matrix, floor)
        self.matrix = Product(matrix, own)


class SparseCorrection:
    """Visits the subspaces in turn, as block Gauss-Seidel on their joint Galerkin matrix.

    No residual of G itself is needed between them.
    """

    def __init__(
        self, sweep: Sweep, spaces: list[Subspace], settings: Settings, own: Owner
    ) -> None:
        own = self._own = own(Owner())
        self._omega = settings.omega
        self._work = blocks.zeros(sweep.size), blocks.zeros(sweep.size)
        self.levels: list[Level] = []
        self._couplings: dict[tuple[int, int], Product] = {}
        with Owner() as temporary:
            lefts: list[PETSc.Mat] = []
            for j, space in enumerate(spaces):
                with Owner() as brief:  # the right factor is the largest thing in the set-up
                    left, right = sweep.factors(space.basis, brief)
                    matrix = _product(left, right, own)
                    for i in range(j):
                        self._couplings[i, j] = Product(_product(lefts[i], right, own), own)
                    if j + 1 < len(spaces):
                        lefts.append(temporary(left.duplicate(copy=True)))
                self.levels.append(Level(sweep, space, matrix, settings, own))
        # Beside a coarse space, the kernel's own smooth part is what would limit the rate.
        first = self.levels[0]
        limits = len(spaces) > 1 and not spaces[-1].holds_kernel
        if limits and first.space.is_kernel and isinstance(first.solver, InnerSolver):
            first.solver.strengthen()

    def destroy(self) -> None:
        self._own.destroy()

    def solve(self, r: Array, out: Array, symmetric: bool) -> None:
        if r.shape[1] == 1:
            self._solve(r, out, symmetric)
            return
        for column in range(r.shape[1]):
            self._solve(r[:, [column]], self._work[1], symmetric)
            out[:, [column]] = self._work[1]

    def view(self, viewer: PETSc.Viewer) -> None:
        for level in self.levels:
            space = level.space
            columns = space.basis.getSize()[1]
            viewer.printfASCII(f"sparse {space.role} space: {space.source}, {columns} columns\n")
            if level.null_columns:
                viewer.printfASCII(f"  {level.null_columns} of them have no energy\n")
            viewer.pushASCIITab()
            level.solver.view(viewer)
            viewer.popASCIITab()

    def _solve(self, r: Array, out: Array, symmetric: bool) -> None:
        omega, last = self._omega, len(self.levels) - 1
        for j, level in enumerate(self.levels):
            level.basis.adjoint(r, level.load)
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
        self.levels[0].basis(self.levels[0].weights, out)
        for level in self.levels[1:]:
            level.basis(level.weights, self._work[0])
            out += self._work[0]


def _product(left: PETSc.Mat, right: PETSc.Mat, own: Owner) -> PETSc.Mat:
    """A copy of the product, since the product itself would keep its factors alive."""
    with Owner() as temporary:
        return own(temporary(left.matMult(right)).duplicate(copy=True))
