"""One solve: drives a recurrence, and does a KSP's duties around it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..forms.systems import Measure
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import warn
from ..support.logs import progress
from .problem import Operators
from .recurrences import Breakdown
from .stopping import Stopping

Steps = Callable[[Operators, Array, Array], Iterator[Measure]]

_NAN_OR_INF = -9
_MOST_RESTARTS = 4


class Run:
    """Solves for the vectors that PETSc passed to `solve`. Transposed, it solves the conjugate."""

    def __init__(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self._ksp, self._solution, self._transposed = ksp, x, transposed
        self._first_row = b.getOwnershipRange()[0]
        self._b = self._read(b)
        self._guess = self._read(x) if ksp.getInitialGuessNonzero() else None
        self._own_memory: Array | None = None
        self._iteration = -1
        self._reference = 0.0
        self._note: str | None = None
        self._uncertainty: float | None = None

    def iterate(self, operators: Operators, steps: Steps, slowest: Callable[[], float]) -> int:
        """Run to the end, and return the converged reason."""
        Reason = PETSc.KSP.ConvergedReason
        system = operators.system
        self._operators, self._note, self._uncertainty = operators, None, None
        self._stopping = stopping = Stopping(self._ksp, system, self._b, operators.slowest, slowest)
        start, r = self._start()
        x = self._workspace(start)
        last_residual = stopping.rhs_norm or math.inf
        for leg in range(_MOST_RESTARTS + 1):
            reason, settled = self._descend(steps(operators, x, r), x, resumed=leg > 0)
            self._write(x)
            if operators.null_space:
                operators.null_space.remove(self._solution)
                x[:] = self._read(self._solution)
            if settled:
                return reason
            true = stopping.true_residual(x, r)
            more = leg < _MOST_RESTARTS and self._iteration < self._ksp.getTolerances()[3]
            if true.residual <= stopping.tolerance or stopping.at_rounding_level(true):
                if not (more and stopping.overshot(true)):
                    self._uncertainty = stopping.uncertainty(x, operators.smallest)
                    return (
                        Reason.DIVERGED_BREAKDOWN
                        if self._uncertainty
                        else reason or Reason.CONVERGED_RTOL
                    )
            elif (
                more and (reason or true.residual < last_residual / 2) and not stopping.inconsistent
            ):
                stopping.aim_lower()
            else:
                break
            last_residual = true.residual  # the updated residual had drifted from the true one
            stopping.restart()
        self._note = f"the residual stays at {true.residual / (stopping.rhs_norm or 1):.1e} of b"
        return Reason.DIVERGED_BREAKDOWN

    def explain(self, reason: int) -> None:
        """Warn of the cause of a failure, where the reason alone would not tell."""
        Reason = PETSc.KSP.ConvergedReason
        if reason >= 0:
            return
        advice = "for a least-squares solution use -pc_kacd_form columns"
        if reason == _NAN_OR_INF:
            warn("a norm is NaN or Inf: check b, the initial guess and the matrix")
        elif self._uncertainty:
            warn(
                "the matrix is too close to singular for double precision: the residual is small, "
                f"but x is uncertain by about {self._uncertainty:.0e}"
            )
        elif cause := self._stopping.unreachable_part(self._first_row):
            warn(f"the system is inconsistent: {cause}; {advice}")
        elif reason == Reason.DIVERGED_INDEFINITE_MAT:
            warn("the matrix is indefinite or singular; if indefinite, use -pc_kacd_form rows")
        elif reason in (Reason.DIVERGED_BREAKDOWN, Reason.DIVERGED_DTOL):
            what = self._note or "the iteration diverges"
            warn(f"{what}: the system may be inconsistent; {advice}")

    def _start(self) -> tuple[Array, Array]:
        """The first iterate and its residual."""
        system, stopping = self._operators.system, self._stopping
        x, r = blocks.zeros(system.columns), self._b.copy()
        if self._guess is None:
            return x, r
        z = np.empty_like(x)
        self._reference = stopping.norm(system.measure(x, r.copy(), z))
        guess, residual = self._guess.copy(), np.empty_like(r)
        stopping.true_residual(guess, residual)
        norm = stopping.norm(system.measure(guess, residual.copy(), z))
        rows, columns = self._ksp.getOperators()[0].getSize()
        projecting = self._reference == 0 and (
            columns < rows if self._transposed else rows < columns
        )
        # Rounding in a guess that is far worse than zero would swamp the solution.
        if norm > 1e4 * self._reference and not projecting:
            return x, r
        self._reference = self._reference or norm
        return guess, residual

    def _descend(self, steps: Iterator[Measure], x: Array, resumed: bool) -> tuple[int, bool]:
        """Iterate. Returns a reason, and whether it stands whatever the true residual is."""
        Reason = PETSc.KSP.ConvergedReason
        ksp, stopping = self._ksp, self._stopping
        try:
            for measure in steps:
                if resumed:  # this iterate has been reported
                    resumed = False
                    continue
                reason = self._report(measure, x)
                if reason == Reason.DIVERGED_DTOL and stopping.retreat(x):
                    return 0, False
                if reason < 0 or (reason > 0 and self._is_users(reason, stopping.norm(measure))):
                    return self._blame(reason, x), True
                if reason > 0 and stopping.confirms(measure):
                    return reason, False
                if stopping.exhausted(measure, x):
                    return 0, False
                if self._iteration >= ksp.getTolerances()[3]:
                    return self._blame(Reason.DIVERGED_MAX_IT, x), True
        except Breakdown as breakdown:
            true = stopping.true_residual(x, np.empty_like(self._b))
            if self._iteration >= 0 and stopping.at_rounding_level(true):
                return 0, False
            in_matrix = breakdown.in_matrix
        return Reason.DIVERGED_INDEFINITE_MAT if in_matrix else Reason.DIVERGED_INDEFINITE_PC, True

    def _report(self, measure: Measure, x: Array) -> int:
        """Tell monitors and the history of one more iterate, and ask the convergence test."""
        ksp = self._ksp
        self._iteration += 1
        iteration, norm = self._iteration, self._stopping.norm(measure)
        if not math.isfinite(measure.step + measure.residual):
            norm = math.inf  # PETSc refuses to hear of a NaN
        progress(f"solve: iteration {iteration}, norm {norm:.2e}")
        self._write(x)
        ksp.setIterationNumber(iteration)
        ksp.setResidualNorm(norm)
        ksp.logConvergenceHistory(norm)
        ksp.monitor(iteration, norm)
        if norm == math.inf:
            return _NAN_OR_INF
        if iteration == 0:
            self._stopping.start(measure)
            self._reference = self._reference or norm
            rows, columns = ksp.getOperators()[0].getSize()
            if rows != columns and ksp.getInitialGuessNonzero() and not ksp.getConvergenceTest():
                # PETSc's test would precondition b into a vector of the wrong length.
                ksp.setInitialGuessNonzero(False)
                ksp.callConvergenceTest(0, self._reference)
                ksp.setInitialGuessNonzero(True)
                iteration = 1
        return int(ksp.callConvergenceTest(iteration, norm))

    def _is_users(self, reason: int, norm: float) -> bool:
        """Whether a test other than PETSc's default has declared convergence. Its word is final."""
        Reason = PETSc.KSP.ConvergedReason
        rtol, atol, _, _ = self._ksp.getTolerances()
        return bool(
            self._ksp.getConvergenceTest()
            or reason not in (Reason.CONVERGED_RTOL, Reason.CONVERGED_ATOL)
            or norm > 1e4 * max(rtol * max(self._reference, self._stopping.rhs_norm), atol)
        )

    def _blame(self, reason: int, x: Array) -> int:
        """An iteration that runs off along a direction of negative energy has shown the cause."""
        Reason = PETSc.KSP.ConvergedReason
        if reason == Reason.DIVERGED_DTOL:
            system, image = self._operators.system, np.empty_like(self._b)
            system.multiply(x, image)
            if system.curvature(x, image) < 0:
                return int(Reason.DIVERGED_INDEFINITE_MAT)
        return reason

    def _read(self, vector: PETSc.Vec) -> Array:
        with vector.getBuffer(readonly=True) as values:
            return np.array(values.conj() if self._transposed else values)[:, None]

    def _workspace(self, start: Array) -> Array:
        """The solution's own memory where possible, which spares a copy in each iteration."""
        if self._transposed or self._solution.getType() not in ("seq", "mpi"):
            return start
        self._own_memory = self._solution.array[:, None]
        self._own_memory[:] = start
        return self._own_memory

    def _write(self, x: Array) -> None:
        if x is self._own_memory:
            self._solution.stateIncrease()
            return
        with self._solution as values:
            values[:] = x[:, 0].conj() if self._transposed else x[:, 0]
