"""A KSP's duties to PETSc: its vectors, monitors, history and convergence test."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..support import native
from ..support.blocks import NEAR_FLOOR, dots
from ..support.deferred import MPI, Array, PETSc
from ..support.logs import progress
from ..support.matrices import Owner
from ..support.options import is_nested
from ..support.scaling import unit_for
from . import reasons

FEW = 2
"""So few iterations are asked for as a smoother, and not as a solve."""
MANY = 100
"""A solve of fewer iterations has told little of the matrix, and a search could save it little."""

_FAR_ABOVE = 1e3  # times the tolerance, which no healthy solve misses by so much
_PROBE_FACTOR = 3  # times the solve's iterations, for a probe that has to reach rounding level
_NO_ATOL = 1e-50  # PETSc's default, which would end at once a solve whose b is that small


class Host:
    """The vectors that PETSc passed to `solve`, as blocks. Transposed, they are conjugated.

    Attributes
    ----------
    error_tol
        The estimated error to stop at, in place of `rtol`; or 0.
    iteration
        The number of the last iterate reported, over all forms and restarts.
    norms
        Those that have been reported.
    progress
        An iterate that the last attempt has left to go on from.
    reference
        The norm that the convergence test compares with.
    matrix_unit, b_unit, x_unit
        What each has been divided by: 1, unless its size is extreme. Only `report` and `write`
        are in the user's units, and `atol`.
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
        self.atol *= self.atol != _NO_ATOL
        self.by_residual = (
            ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED and not error_tol
        )
        self.monitors_residual = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        self.first_row = b.getOwnershipRange()[0]
        self.is_wide = b.getSize() < x.getSize()
        self.is_square = b.getSize() == x.getSize()
        self.b = self._read(b)
        self.guess = self._read(x) if ksp.getInitialGuessNonzero() else None
        self.matrix_unit = self.b_unit = self.x_unit = 1.0
        self._has_units = False
        self.progress: Array | None = None
        self.norms: list[float] = []
        self._fresh = True
        self.reference = 0.0
        self._own_memory: Array | None = None

    @property
    def iteration(self) -> int:
        """The number of the last iterate reported; -1 before the first."""
        return len(self.norms) - 1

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

    @property
    def probe_steps(self) -> int:
        """Enough to find a null vector, with the preconditioner that this solve has had."""
        return _PROBE_FACTOR * (self.iteration + 1)

    def far_above(self, least: float) -> float:
        """A relative error or residual that is far above the tolerance, and at least this."""
        return max(_FAR_ABOVE * self.rtol, least)

    def use_units(self, matrix_unit: float) -> None:
        """Before b and the guess are used."""
        if self._has_units:
            return
        given = (self.b, 1.0), (self.guess, matrix_unit)
        sizes = np.array([0.0 if v is None else abs(v).max(initial=0) * unit for v, unit in given])
        self.ksp.comm.tompi4py().Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        self._has_units, self.matrix_unit = True, matrix_unit
        self.b_unit = unit_for(sizes[0] or sizes[1])
        self.x_unit = self.b_unit / matrix_unit
        if self.b_unit != 1:
            self.b /= self.b_unit
        if self.guess is not None and self.x_unit != 1:
            self.guess /= self.x_unit

    def solution(self) -> Array:
        """As another solver has left it."""
        return self._read(self._solution) / self.x_unit

    def workspace(self, start: Array) -> Array:
        """The solution's own memory where possible, which spares a copy in each iteration."""
        if self.transposed or self.x_unit != 1 or self._solution.getType() not in ("seq", "mpi"):
            return start
        self._own_memory = self._solution.array[:, None]
        self._own_memory[:] = start
        return self._own_memory

    def report(self, norm: float, x: Array) -> int:
        """Tell monitors and the history of one more iterate, and ask the convergence test."""
        ksp = self.ksp
        self.norms.append(norm)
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
        answer = int(ksp.callConvergenceTest(iteration, norm))
        unasked = answer == reasons.ATOL and self.default_test and norm and not self.atol
        return reasons.RTOL if unasked else answer

    def begin_attempt(self) -> None:
        self._fresh, self.reference = True, 0.0

    def keep_null_part(self, remove: Callable[[Array], None], x: Array) -> None:
        """Of what `remove` takes out, leave only the guess's part in x."""
        remove(x)
        if self.guess is not None:
            x += self.null_part(remove)
        self.write(x)

    def null_part(self, remove: Callable[[Array], None]) -> Array:
        """What `remove` takes out of the guess, unless that is only rounding."""
        assert self.guess is not None
        remove(rest := self.guess.copy())
        part, comm = self.guess - rest, self.ksp.comm.tompi4py()
        return part * (dots(comm, part, part) > NEAR_FLOOR**2 * dots(comm, rest, rest))

    def project(self, null_space: PETSc.NullSpace, x: Array, left: bool = False) -> None:
        """If `left`, x is laid out like b."""
        with Owner() as own:
            with (vector := own(self.templates[0 if left else 1].duplicate())) as values:
                values[:] = x[:, 0].conj() if self.transposed else x[:, 0]
            null_space.remove(vector)
            x[:] = self._read(vector)

    def write(self, x: Array) -> None:
        if x is self._own_memory:
            self._solution.stateIncrease()
            return
        with self._solution as values:
            values[:] = self.x_unit * (x[:, 0].conj() if self.transposed else x[:, 0])

    def _set_reference(self) -> None:
        """PETSc's test takes its reference from iteration 0, if the guess is zero."""
        self.ksp.setInitialGuessNonzero(False)
        self.ksp.callConvergenceTest(0, self.reference)
        self.ksp.setInitialGuessNonzero(self.guess is not None)

    def _read(self, vector: PETSc.Vec) -> Array:
        with vector.getBuffer(readonly=True) as values:
            return np.array(values.conj() if self.transposed else values)[:, None]


def foreign_pc_advice(ksp: PETSc.KSP) -> str:
    """For a solver whose PC was chosen by the user, or in the code of the host."""
    dash = f"-{ksp.getOptionsPrefix() or ''}"
    return (
        f"the preconditioner is {ksp.getPC().getType()}, not SymKaCD; to replace it, use "
        f"{dash}pc_type python {dash}pc_python_type kakz_petsc.SymKaCD"
    )
