"""When to stop: on the estimated error and, unless that alone is asked for, on the residual."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..forms.gram_systems import ColumnsSystem
from ..forms.systems import Measure
from ..support import blocks
from ..support.blocks import EPS, NEAR_FLOOR
from ..support.deferred import Array
from . import reasons, rounding
from .estimate import LARGE, Error, Estimator
from .host import Host
from .iterations import Method
from .problem import Problem

_ERROR_ALLOWANCE = 60  # times rtol; a healthy solve's estimate is below this when its residual is
_STEP_ALLOWANCE = 10  # with no slow mode, the step is the error
_UNCERTAIN = 5e-6  # rounding that leaves x so uncertain, far above the tolerance, fails a solve
_UNEVEN = 10  # rows of about one size may differ this much in their share of a residual
_BACKWARD = 1e-2  # of rtol: so small a backward error will do where b has hardly any weight
_HEADROOM = 30  # under the tolerance, for the rounding that an updated residual omits
_SPENT = 1e-2  # of the part of b that no x can reach: going further changes nothing
_MOST_RESTARTS = 4
_IN_RANGE = 1e290  # a norm of A^H r that would be beyond this is reported at about this size


class Stop(NamedTuple):
    reason: int
    """`ITERATING` if progress has merely ended."""
    final: bool
    """Whether the reason stands, whatever the true residual is."""


STALLED = Stop(reasons.ITERATING, final=False)
PAUSED = Stop(reasons.ITERATING, final=True)
"""For a remedy."""


class Stopping:
    """Adds to the KSP's convergence test what a nearly singular system needs.

    Attributes
    ----------
    error
        The estimate for the x that the attempt has left.
    is_zero
        Whether x is only the rounding of a least-squares misfit, and so has no relative error.
    uncertainty, stuck_at
        Why the solve broke down: the relative error in x, or the relative residual.
    """

    def __init__(self, host: Host, problem: Problem, method: Method) -> None:
        self._host, self._problem = host, problem
        self._estimator, self.error = Estimator(problem, method), Error()
        self._system = system = problem.system
        self._rhs = system.residual_norms(blocks.zeros(system.columns), host.b)
        unit = host.b_unit * (host.matrix_unit if isinstance(system, ColumnsSystem) else 1)
        self._residual_unit = float(np.clip(unit, _IN_RANGE**-1, _IN_RANGE))
        self.atol = host.atol and host.atol / self._residual_unit
        """For the residual, in the solve's own units."""
        self.tolerance = max(host.rtol * self._rhs.residual, self.atol)
        self.unreachable = system.unreachable(host.b, self.tolerance)
        self._margin, self.is_zero = 1.0, False
        self._last: Measure | None = None
        self._floor = rounding.Floor(problem.slowest, problem.has_many_solutions)
        self._restarts, self._last_residual = 0, self._rhs.residual or math.inf
        self.uncertainty = self.stuck_at = 0.0

    @property
    def is_limited_by_rounding(self) -> bool:
        return self._estimator.rounding >= self.error.value

    def norm(self, measure: Measure) -> float:
        """The norm for monitors and the convergence test."""
        if not math.isfinite(measure.step + measure.residual):
            return math.inf  # PETSc refuses to hear of a NaN
        if self._host.monitors_residual:
            return measure.residual * self._residual_unit
        return measure.step * self._host.x_unit

    def after_step(self, measure: Measure, x: Array, answer: int) -> Stop | None:
        """Judge an iterate, given the convergence test's answer. None means go on."""
        if self._last is None and self._rhs.residual == 0:
            # As in PETSc, the first residual stands in for a zero right-hand side.
            self.tolerance = max(self._host.rtol * measure.residual, self.atol)
            self._estimator.least_sizes = measure.solution, measure.weighted.solution
        self._last = measure
        self._estimator.steps += 1
        if answer and not self._host.default_test:  # the user's own test has the last word
            return Stop(answer, final=True)
        if answer < 0:
            return (
                STALLED if answer == reasons.DTOL and self._floor.retreat(x) else Stop(answer, True)
            )
        if self._is_accurate(measure, answer):
            return Stop(answer or reasons.RTOL, final=False)
        self._floor.record(measure)
        may_end = self._host.iteration >= self._host.min_it or measure.step == 0
        spent = measure.residual < _SPENT * self.unreachable
        if may_end and (spent or self._floor.is_reached(measure, x)):
            return STALLED
        if self._host.out_of_iterations:
            return Stop(reasons.MAX_IT, final=True)
        return None

    def after_breakdown(self, x: Array, reason: int) -> Stop:
        """A recurrence may break down for no other cause than rounding."""
        true = self.true_residual(x, np.empty_like(self._host.b))
        if self._last and self._floor.explains(true):
            return STALLED
        if reason == reasons.BREAKDOWN and self._last:
            self._floor.retreat(x)
            return STALLED
        return Stop(reason, final=True)

    def after_stop(self, stop: Stop, x: Array, r: Array) -> int | None:
        """Recomputes r, and returns the converged reason, or None to go on from there."""
        host = self._host
        if stop.final and (host.only_approximates or stop.reason < reasons.MAX_IT):
            return stop.reason
        drift = r.copy()
        true = self.true_residual(x, r)
        drift -= r
        self.is_zero = true.solution < NEAR_FLOOR * true.plain.size
        if stop.final:
            self._estimate(stop, x, r, drift)
            return stop.reason
        may_restart = self._restarts < _MOST_RESTARTS and not host.out_of_iterations
        if self._is_solved(stop, true, x, drift):
            if not (may_restart and self._overshot(true)):
                self._estimate(stop, x, r, drift)
                if self.error.value <= (host.error_tol or math.inf):
                    return (
                        reasons.BREAKDOWN if self._is_uncertain() else stop.reason or reasons.RTOL
                    )
                # Only a drift of the residual, and not its rounding, is cured by going on.
                if not may_restart or (true.backward <= rounding.STABLE and self._restarts):
                    self.uncertainty = self.error.value
                    return reasons.BREAKDOWN
        else:
            hopeful = stop.reason or true.residual < self._last_residual / 2
            if not (may_restart and hopeful) or self.unreachable:
                self.stuck_at = true.residual / (self._rhs.residual or 1)
                self.error = Error()
                return reasons.BREAKDOWN
            self._margin /= _HEADROOM
        self._restarts, self._last_residual = self._restarts + 1, true.residual
        self._floor.restart()
        self.error = Error()
        return None

    def true_residual(self, x: Array, r: Array) -> Measure:
        """Recompute r = b - A x."""
        self._system.true_multiply(x, r)
        np.subtract(self._host.b, r, out=r)
        return self._system.residual_norms(x, r)

    def _is_accurate(self, measure: Measure, answer: int) -> bool:
        host, estimator = self._host, self._estimator
        if host.error_tol and answer != reasons.ATOL:
            if not (host.default_test and host.iteration >= host.min_it):
                return False
            return estimator.is_below(measure, host.error_tol, wary=True)
        if not (answer and self._residual_is_small(measure, self._margin)):
            return False
        if host.by_residual or measure.step * host.x_unit <= host.atol:
            return True
        return estimator.step(measure) <= _STEP_ALLOWANCE * host.rtol and estimator.is_below(
            measure, _ERROR_ALLOWANCE * host.rtol / self._system.strictness, wary=False
        )

    def _is_solved(self, stop: Stop, true: Measure, x: Array, drift: Array) -> bool:
        """Whether the true residual meets the tolerance, or only rounding keeps it from that."""
        if self._floor.explains(true):
            # No rounding explains a zero row, which has no weight in the backward error.
            return not self.unreachable or self._system.on_zero_rows(self._host.b) <= self.tolerance
        # An iteration that broke down early has not shown that the error is small.
        proven = stop.reason or self._host.by_residual or true.backward < rounding.NEAR_ROUNDING
        if self.unreachable or not proven:
            return False
        if self._residual_is_small(true) or (stop.reason and self._host.error_tol):
            return True
        rest = self._system.residual_norms(x, drift)
        is_rounding = rest.residual > self.tolerance and rest.backward <= rounding.STABLE
        return bool(stop.reason and is_rounding)

    def _estimate(self, stop: Stop, x: Array, r: Array, drift: Array) -> None:
        host = self._host
        if host.only_approximates and not (host.error_tol or self._may_be_uncertain()):
            return
        bar = host.error_tol or (self._uncertain_bar if self._may_be_uncertain() else LARGE)
        unseen, last = (drift, self._last) if stop.reason else (r, None)
        self.error = self._estimator.finish(x, r, unseen, last, bar)

    def _residual_is_small(self, measure: Measure, margin: float = 1) -> bool:
        """As it is, and with the rows scaled alike."""
        if measure.residual > margin * self.tolerance:
            return False
        if self._rhs.residual == 0 or measure.residual <= self.atol:
            return True
        pairs = (measure.plain, self._rhs.plain), (measure.weighted, self._rhs.weighted)
        return all(
            now.residual <= self._host.rtol * max(_UNEVEN * b.residual, _BACKWARD * now.size)
            for now, b in pairs
        )

    def _overshot(self, true: Measure) -> bool:
        size = max(true.solution, self._estimator.least_sizes[0])
        return not self._host.by_residual and self._floor.overshot(size)

    @property
    def _uncertain_bar(self) -> float:
        return self._host.far_above(_UNCERTAIN)

    def _may_be_uncertain(self) -> bool:
        return not self._host.by_residual and EPS / self._problem.smallest >= self._uncertain_bar

    def _is_uncertain(self) -> bool:
        if self._may_be_uncertain() and 2 * self._estimator.unmagnified > self._uncertain_bar:
            self.uncertainty = 2 * self._estimator.unmagnified
        return self.uncertainty > 0
