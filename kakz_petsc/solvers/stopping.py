"""When to stop. The rules are numbered as in "Stopping" in docs/options.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..forms.systems import Measure
from ..support import blocks
from ..support.blocks import EPS
from ..support.deferred import Array
from . import reasons, rounding
from .host import Host
from .problem import Problem

_ERROR_ALLOWANCE = 1e3  # the implied error is a pessimistic bound, so it may exceed rtol so much
_STEP_ALLOWANCE = 10  # with no slow mode, the step is the error
_RIGHT = 5e-6  # an x that is certain to this is called right at any tolerance
_UNEVEN = 10  # rows of about one size may differ this much in their share of a residual
_BACKWARD = 1e-2  # of rtol: so small a backward error will do where b has hardly any weight
_HEADROOM = 30  # under the tolerance, for the rounding that an updated residual omits
_SPENT = 1e-2  # of the part of b that no x can reach: going further changes nothing
_ROUGH_RANGE = 100  # times a matrix's roughness: how well its range is known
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
        self._host, self._problem = host, problem
        self._slowest, self._estimate = problem.slowest, slowest
        self._system = system = problem.system
        self._rhs = system.residual_norms(blocks.zeros(system.columns), host.b)
        self.tolerance = max(host.rtol * self._rhs.residual, host.atol)
        self.unreachable = self._find_unreachable()
        self._least_sizes, self._margin = (0.0, 0.0), 1.0
        self._started = False
        self._floor = rounding.Floor(problem.slowest)
        self._restarts, self._last_residual = 0, self._rhs.residual or math.inf
        self.uncertainty = self.stuck_at = 0.0

    def norm(self, measure: Measure) -> float:
        """The norm for monitors and the convergence test."""
        if not math.isfinite(measure.step + measure.residual):
            return math.inf  # PETSc refuses to hear of a NaN
        return measure.residual if self._host.by_residual else measure.step

    def after_step(self, measure: Measure, x: Array, answer: int) -> Stop | None:
        """Judge an iterate, given the convergence test's answer. None means go on."""
        if not self._started and self._rhs.residual == 0:
            # As in PETSc, the first residual stands in for a zero right-hand side.
            self.tolerance = max(self._host.rtol * measure.residual, self._host.atol)
            self._least_sizes = measure.solution, measure.weighted.solution
        self._started = True
        if answer and not self._host.default_test:  # rule 1
            return Stop(answer, final=True)
        if answer < 0:
            return (
                STALLED if answer == reasons.DTOL and self._floor.retreat(x) else Stop(answer, True)
            )
        if (
            answer > 0
            and self._residual_is_small(measure, self._margin)
            and self._error_is_small(measure)
        ):
            return Stop(answer, final=False)  # rules 2 and 3
        self._floor.record(measure)
        may_end = self._host.iteration >= self._host.min_it or measure.step == 0
        spent = measure.residual < _SPENT * self.unreachable
        if may_end and (spent or self._floor.is_reached(measure, x)):
            return STALLED  # rule 4
        if self._host.out_of_iterations:
            return Stop(reasons.MAX_IT, final=True)
        return None

    def after_breakdown(self, x: Array, reason: int) -> Stop:
        """Rule 4: a recurrence may break down for no other cause than rounding."""
        true = self.true_residual(x, np.empty_like(self._host.b))
        if self._started and self._floor.explains(true):
            return STALLED
        if reason == reasons.BREAKDOWN and self._started:
            self._floor.retreat(x)
            return STALLED
        return Stop(reason, final=True)

    def after_stop(self, stop: Stop, x: Array, r: Array) -> int | None:
        """Rules 5 and 6. Recomputes r, and returns the converged reason, or None to restart."""
        drift = r.copy()
        true = self.true_residual(x, r)
        drift -= r
        may_restart = self._restarts < _MOST_RESTARTS and not self._host.out_of_iterations
        # An iteration that broke down early has not shown that the error is small.
        proven = stop.reason or self._host.by_residual or true.backward < rounding.NEAR_ROUNDING
        small = self._residual_is_small(true) or (stop.reason and self._is_rounding(x, drift))
        if (small and proven and not self.unreachable) or self._floor.explains(true):
            if not (may_restart and self._overshot(true)):
                return reasons.BREAKDOWN if self._is_uncertain(x) else stop.reason or reasons.RTOL
        else:
            hopeful = stop.reason or true.residual < self._last_residual / 2
            if not (may_restart and hopeful) or self.unreachable:
                self.stuck_at = true.residual / (self._rhs.residual or 1)
                return reasons.BREAKDOWN
            self._margin /= _HEADROOM
        self._restarts, self._last_residual = self._restarts + 1, true.residual
        self._floor.restart()
        return None

    def true_residual(self, x: Array, r: Array) -> Measure:
        """Recompute r = b - A x."""
        self._system.true_multiply(x, r)
        np.subtract(self._host.b, r, out=r)
        return self._system.residual_norms(x, r)

    def _residual_is_small(self, measure: Measure, margin: float = 1) -> bool:
        """Rule 2."""
        if measure.residual > margin * self.tolerance:
            return False
        if self._rhs.residual == 0 or measure.residual <= self._host.atol:
            return True
        pairs = (measure.plain, self._rhs.plain), (measure.weighted, self._rhs.weighted)
        return all(
            now.residual <= self._host.rtol * max(_UNEVEN * b.residual, _BACKWARD * now.size)
            for now, b in pairs
        )

    def _error_is_small(self, measure: Measure) -> bool:
        """Rule 3. The error is up to step / lambda_min."""
        if self._host.by_residual or measure.step <= self._host.atol:
            return True
        pairs = zip((measure.plain, measure.weighted), self._least_sizes, strict=True)
        sizes = [(now.step, self._host.rtol * max(now.solution, least)) for now, least in pairs]

        def holds() -> bool:
            factor = min(_STEP_ALLOWANCE, _ERROR_ALLOWANCE * self._slowest)
            return all(step <= allowed * factor for step, allowed in sizes)

        # The iteration's estimate is costly and only falls, so it is asked only to confirm.
        if not holds():
            return False
        self._slowest = min(self._slowest, self._estimate())
        return holds()

    def _is_rounding(self, x: Array, drift: Array) -> bool:
        """Rule 5: whether rounding alone keeps the true residual above the tolerance."""
        measure = self._system.residual_norms(x, drift)
        return measure.residual > self.tolerance and measure.backward <= rounding.ROUNDING

    def _overshot(self, true: Measure) -> bool:
        """Rule 5."""
        size = max(true.solution, self._least_sizes[0])
        return not self._host.by_residual and self._floor.overshot(size)

    def _is_uncertain(self, x: Array) -> bool:
        """Rule 6."""
        allowed = max(_RIGHT, _ERROR_ALLOWANCE * self._host.rtol)
        if self._host.by_residual or EPS / self._problem.smallest < allowed:
            return False
        error = rounding.uncertainty(self._system, x, allowed)
        self.uncertainty = error if error > allowed else 0.0
        return error > allowed

    def _find_unreachable(self) -> float:
        """The norm of the part of b outside A's known range, if it matters."""
        part = self._host.b.copy()
        self._system.make_consistent(part)
        part -= self._host.b
        noise = max(rounding.NEAR_FLOOR, _ROUGH_RANGE * self._system.roughness)
        norm = math.sqrt(blocks.dots(self._system.comm, part, part)[0])
        return norm if norm > max(self.tolerance, noise * self._rhs.residual) else 0.0
