"""A KSP's duties to PETSc: its vectors, monitors, history and convergence test."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..support import native
from ..support.blocks import dots
from ..support.deferred import MPI, Array, PETSc
from ..support.logs import progress
from ..support.matrices import Owner
from ..support.options import is_nested
from . import reasons

FEW = 2
"""So few iterations are asked for as a smoother, and not as a solve."""

_ROUNDING = 1e-13  # what a projection leaves of a vector that has no part in it


class Host:
    """The vectors that PETSc passed to `solve`, as blocks. Transposed, they are conjugated.

    Attributes
    ----------
    error_tol
        The estimated error to stop at, in place of `rtol`; or 0.
    iteration
        The number of the last iterate reported, over all forms and restarts.
    progress
        An iterate that the last attempt has left to go on from.
    reference
        The norm that the convergence test compares with.
    """

    def __init__(
        self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool, error_tol: float = 0
    ) -> None:
        self.error_tol = error_tol
        self.ksp, self._solution, self.transposed = ksp, x, transposed
        self.templates = b, x
        self.dash = f"-{ksp.getOptionsPrefix() or ''}"
        self.is_nested = is_nested(ksp)
        self.default_test = native.has_default_test(ksp)
        self.min_it = native.fewest_iterations(ksp)
        self.rtol, self.atol, _, self.max_it = ksp.getTolerances()
        self.rtol = error_tol or self.rtol
        self.by_residual = (
            ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED and not error_tol
        )
        self.monitors_residual = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        self.first_row = b.getOwnershipRange()[0]
        self.is_wide = b.getSize() < x.getSize()
        self.is_square = b.getSize() == x.getSize()
        self.b = self.read(b)
        self.guess = self.read(x) if ksp.getInitialGuessNonzero() else None
        self.progress: Array | None = None
        self.iteration = -1
        self._fresh = True
        self.reference = 0.0
        self._own_memory: Array | None = None

    @property
    def out_of_iterations(self) -> bool:
        return self.iteration >= self.max_it

    @property
    def only_approximates(self) -> bool:
        """Whether it is part of a preconditioner, or is stopped as early as a smoother is."""
        return bool(self.is_nested or self.max_it <= FEW)

    @property
    def is_finite(self) -> bool:
        """Whether b and the guess are."""
        finite = all(np.isfinite(v).all() for v in (self.b, self.guess) if v is not None)
        return bool(self.ksp.comm.tompi4py().allreduce(finite, op=MPI.LAND))

    def workspace(self, start: Array) -> Array:
        """The solution's own memory where possible, which spares a copy in each iteration."""
        if self.transposed or self._solution.getType() not in ("seq", "mpi"):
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
        if self._fresh:
            self._fresh = False
            self.reference = self.reference or norm
            # PETSc's test would keep the reference of another preconditioner, or would apply a
            # rectangular one to b.
            if self.default_test and (iteration or not self.is_square):
                self._set_reference()
                iteration = max(iteration, 1) if self.guess is not None else iteration
        return int(ksp.callConvergenceTest(iteration, norm))

    def begin_attempt(self) -> None:
        self._fresh, self.reference = True, 0.0

    def remove(self, null_space: PETSc.NullSpace, x: Array) -> None:
        """Leave only the guess's part along the null space in x."""
        self.project(null_space, x)
        if self.guess is not None:
            x += self.null_part(lambda v: self.project(null_space, v))
        self.write(x)

    def null_part(self, remove: Callable[[Array], None]) -> Array:
        """What `remove` takes out of the guess, unless that is only rounding."""
        assert self.guess is not None
        remove(rest := self.guess.copy())
        part, comm = self.guess - rest, self.ksp.comm.tompi4py()
        return part * (dots(comm, part, part) > _ROUNDING**2 * dots(comm, rest, rest))

    def project(self, null_space: PETSc.NullSpace, x: Array) -> None:
        with Owner() as own:
            with (vector := own(self._solution.duplicate())) as values:
                values[:] = x[:, 0].conj() if self.transposed else x[:, 0]
            null_space.remove(vector)
            x[:] = self.read(vector)

    def write(self, x: Array) -> None:
        if x is self._own_memory:
            self._solution.stateIncrease()
            return
        with self._solution as values:
            values[:] = x[:, 0].conj() if self.transposed else x[:, 0]

    def _set_reference(self) -> None:
        """PETSc's test takes its reference from iteration 0, if the guess is zero."""
        self.ksp.setInitialGuessNonzero(False)
        self.ksp.callConvergenceTest(0, self.reference)
        self.ksp.setInitialGuessNonzero(self.guess is not None)

    def read(self, vector: PETSc.Vec) -> Array:
        with vector.getBuffer(readonly=True) as values:
            return np.array(values.conj() if self.transposed else values)[:, None]


def foreign_pc_advice(ksp: PETSc.KSP) -> str:
    """For a solver whose PC was chosen by the user, or in the code of the host."""
    dash = f"-{ksp.getOptionsPrefix() or ''}"
    return (
        f"the preconditioner is {ksp.getPC().getType()}, not SymKaCD; to replace it, use "
        f"{dash}pc_type python {dash}pc_python_type kakz_petsc.SymKaCD"
    )
