"""When to stop. The rules are numbered as in "Stopping" in docs/options.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..forms.systems import Measure
from ..support import blocks
from ..support.blocks import EPS
from ..support.deferred import MPI, Array
from . import reasons, rounding
from .host import Host
from .problem import Problem

_ERROR_ALLOWANCE = 1e3  # the implied error is a pessimistic bound, so it may exceed rtol so much
_STEP_ALLOWANCE = 10  # with no slow mode, the step is the error
_RIGHT = 5e-6  # an x that is certain to this is called right at any tolerance
_NOT_THE_DEFAULT_TEST = 1e4  # the default test never accepts a norm this far above the tolerance
_HEADROOM = 30  # under the tolerance, for the rounding that an updated residual omits
_SPENT = 1e-2  # of the part of b that no x can reach: going further changes nothing
_MOST_RESTARTS = 4


class Stop(NamedTuple):
    reason: int
    """`ITERATING` if progress has merely ended."""
    final: bool
    """Whether the reason stands, whatever the true residual is."""


STALLED = Stop(reasons.ITERATING, final=False)


class Stopping:
    """Adds to the KSP's convergence test what a nearly singular system needs.

    Parameters
    ----------
    slowest
        Returns the iteration's own estimate of lambda_min(B G).

    Attributes
    ----------
    uncertainty, stuck_at
        Why the solve broke down: the relative error in x, or the relative residual.
    """

    def __init__(self, host: Host, problem: Problem, slowest: Callable[[], float]) -> None:
        self._host, self._problem, self._slowest = host, problem, slowest
        self._system = system = problem.system
        self._rhs_norm = system.residual_norms(blocks.zeros(system.columns), host.b).residual
        self._tolerance = max(host.rtol * self._rhs_norm, host.atol)
        self._unreachable = self._find_unreachable()
        self._least_size, self._margin = 0.0, 1.0
        self._floor = rounding.Floor(problem.slowest)
        self._restarts, self._last_residual = 0, self._rhs_norm or math.inf
        self.uncertainty = self.stuck_at = 0.0

    def norm(self, measure: Measure) -> float:
        """The norm for monitors and the convergence test."""
        if not math.isfinite(measure.step + measure.residual):
            return math.inf  # PETSc refuses to hear of a NaN
        return measure.residual if self._host.by_residual else measure.step

    def after_step(self, measure: Measure, x: Array, answer: int) -> Stop | None:
        """Judge an iterate, given the convergence test's answer. None means go on."""
        if self._host.iteration == 0 and self._rhs_norm == 0:
            # As in PETSc, the first residual stands in for a zero right-hand side.
            self._tolerance = max(self._host.rtol * measure.residual, self._host.atol)
            self._least_size = measure.solution
        if answer == reasons.DTOL and self._floor.retreat(x):  # rule 4
            return STALLED
        if answer < 0 or (answer > 0 and self._is_users(answer, measure)):  # rule 1
            return Stop(answer, final=True)
        if answer > 0 and self._residual_is_small(measure) and self._error_is_small(measure):
            return Stop(answer, final=False)  # rules 2 and 3
        self._floor.record(measure)
        if measure.residual < _SPENT * self._unreachable or self._floor.is_reached(measure, x):
            return STALLED  # rule 4
        if self._host.out_of_iterations:
            return Stop(reasons.MAX_IT, final=True)
        return None

    def after_breakdown(self, x: Array, reason: int) -> Stop:
        """Rule 4: a recurrence may break down for no other cause than rounding."""
        true = self.true_residual(x, np.empty_like(self._host.b))
        if self._host.iteration >= 0 and self._floor.explains(true):
            return STALLED
        return Stop(reason, final=True)

    def after_stop(self, stop: Stop, x: Array, r: Array) -> int | None:
        """Rules 5 and 6. Recomputes r, and returns the converged reason, or None to restart."""
        true = self.true_residual(x, r)
        may_restart = self._restarts < _MOST_RESTARTS and not self._host.out_of_iterations
        if true.residual <= self._tolerance or self._floor.explains(true):
            if not (may_restart and self._overshot(true)):
                return reasons.BREAKDOWN if self._is_uncertain(x) else stop.reason or reasons.RTOL
        else:
            hopeful = stop.reason or true.residual < self._last_residual / 2
            if not (may_restart and hopeful) or self._unreachable:
                self.stuck_at = true.residual / (self._rhs_norm or 1)
                return reasons.BREAKDOWN
            self._margin /= _HEADROOM
        self._restarts, self._last_residual = self._restarts + 1, true.residual
        self._floor.restart()
        return None

    def true_residual(self, x: Array, r: Array) -> Measure:
        """Recompute r = b - A x."""
        self._system.multiply(x, r)
        np.subtract(self._host.b, r, out=r)
        return self._system.residual_norms(x, r)

    def inconsistency(self) -> str | None:
        """Why no x can meet the tolerance, if that is known."""
        if not self._unreachable:
            return None
        zero = self._system.zero_rows
        loaded = zero[self._host.b[zero, 0] != 0]
        first = self._host.first_row + loaded[0] if loaded.size else math.inf
        row = self._system.comm.allreduce(first, op=MPI.MIN)
        if row < math.inf:
            return f"row {row} of the matrix is zero, but its entry of b is not"
        return f"{self._unreachable / self._rhs_norm:.1e} of b lies outside the range of the matrix"

    def _is_users(self, answer: int, measure: Measure) -> bool:
        """Rule 1: whether a test other than PETSc's default has declared convergence."""
        host = self._host
        default = max(host.rtol * max(host.reference, self._rhs_norm), host.atol)
        return bool(
            host.ksp.getConvergenceTest()
            or answer not in (reasons.RTOL, reasons.ATOL)
            or self.norm(measure) > _NOT_THE_DEFAULT_TEST * default
        )

    def _residual_is_small(self, measure: Measure) -> bool:
        """Rule 2."""
        return measure.residual <= self._margin * self._tolerance

    def _error_is_small(self, measure: Measure) -> bool:
        """Rule 3. The error is up to step / lambda_min."""
        if self._host.by_residual or measure.step <= self._host.atol:
            return True
        allowed = self._host.rtol * max(measure.solution, self._least_size)
        slowest = min(self._problem.slowest, self._slowest())
        return measure.step <= allowed * min(_STEP_ALLOWANCE, _ERROR_ALLOWANCE * slowest)

    def _overshot(self, true: Measure) -> bool:
        """Rule 5."""
        size = max(true.solution, self._least_size)
        return not self._host.by_residual and self._floor.overshot(size)

    def _is_uncertain(self, x: Array) -> bool:
        """Rule 6."""
        allowed = max(_RIGHT, _ERROR_ALLOWANCE * self._host.rtol)
        if self._host.by_residual or EPS / self._problem.smallest < allowed:
            return False
        error = rounding.uncertainty(self._system, x)
        self.uncertainty = error if error > allowed else 0.0
        return error > allowed

    def _find_unreachable(self) -> float:
        """The norm of the part of b outside A's known range, if it matters."""
        part = self._host.b.copy()
        self._system.make_consistent(part)
        part -= self._host.b
        norm = math.sqrt(blocks.dots(self._system.comm, part, part)[0])
        return norm if norm > max(self._tolerance, rounding.NEAR_FLOOR * self._rhs_norm) else 0.0
