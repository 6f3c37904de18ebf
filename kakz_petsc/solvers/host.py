"""A KSP's duties to PETSc: its vectors, monitors, history and convergence test."""

from __future__ import annotations

import math

import numpy as np

from ..support.deferred import Array, PETSc
from ..support.logs import progress
from . import reasons


class Host:
    """The vectors that PETSc passed to `solve`, as blocks. Transposed, they are conjugated.

    Attributes
    ----------
    iteration
        The number of the last iterate reported, over all forms and restarts.
    reference
        The norm that the convergence test compares with.
    """

    def __init__(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self.ksp, self._solution, self._transposed = ksp, x, transposed
        self.rtol, self.atol, _, self.max_it = ksp.getTolerances()
        self.by_residual = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        self.first_row = b.getOwnershipRange()[0]
        self.is_wide = b.getSize() < x.getSize()
        self._is_square = b.getSize() == x.getSize()
        self.b = self._read(b)
        self.guess = self._read(x) if ksp.getInitialGuessNonzero() else None
        self.iteration = -1
        self.reference = 0.0
        self._own_memory: Array | None = None

    @property
    def out_of_iterations(self) -> bool:
        return self.iteration >= self.max_it

    def workspace(self, start: Array) -> Array:
        """The solution's own memory where possible, which spares a copy in each iteration."""
        if self._transposed or self._solution.getType() not in ("seq", "mpi"):
            return start
        self._own_memory = self._solution.array[:, None]
        self._own_memory[:] = start
        return self._own_memory

    def report(self, norm: float, x: Array) -> int:
        """Tell monitors and the history of one more iterate, and ask the convergence test."""
        ksp = self.ksp
        self.iteration += 1
        iteration = self.iteration
        progress(f"solve: iteration {iteration}, norm {norm:.2e}")
        self.write(x)
        ksp.setIterationNumber(iteration)
        ksp.setResidualNorm(norm)
        ksp.logConvergenceHistory(norm)
        ksp.monitor(iteration, norm)
        if norm == math.inf:
            return reasons.NAN_OR_INF
        if iteration == 0:
            self.reference = self.reference or norm
            if not self._is_square and self.guess is not None and not ksp.getConvergenceTest():
                # PETSc's test would precondition b into a vector of the wrong length.
                ksp.setInitialGuessNonzero(False)
                ksp.callConvergenceTest(0, self.reference)
                ksp.setInitialGuessNonzero(True)
                iteration = 1
        return int(ksp.callConvergenceTest(iteration, norm))

    def remove(self, null_space: PETSc.NullSpace, x: Array) -> None:
        null_space.remove(self._solution)
        x[:] = self._read(self._solution)

    def write(self, x: Array) -> None:
        if x is self._own_memory:
            self._solution.stateIncrease()
            return
        with self._solution as values:
            values[:] = x[:, 0].conj() if self._transposed else x[:, 0]

    def _read(self, vector: PETSc.Vec) -> Array:
        with vector.getBuffer(readonly=True) as values:
            return np.array(values.conj() if self._transposed else values)[:, None]
