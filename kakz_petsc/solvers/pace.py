"""Tells when a solve drags, and how much a further search may then cost."""

from __future__ import annotations

from ..forms.systems import Measure
from ..support.budget import CALL
from .host import Host
from .problem import Problem

_HEALTHY = 100  # iterations; a shorter solve is left alone
_SHARE = 0.8  # of the work spent iterating, which leaves room for an overrun and the surveys

# A solve that is about to fail has nothing to lose.
_LATE = 0.8  # of max_it
_FAR = 1e3  # times the tolerance
_RESCUE = 20  # times the work spent, but no more than...
_DEAREST_RESCUE = 2e10


class Pace:
    def __init__(self, host: Host, problem: Problem) -> None:
        self._host, self._state, self._first = host, problem.state, host.iteration
        plan = problem.plan
        current = plan and problem.state and problem.state.is_current(problem.pc)
        self._further = plan.further if plan and current else None
        self._price = plan.iteration_price + CALL if plan else 0.0
        self.effort = 0.0
        """What the search has been granted, if anything."""

    def drags(self, measure: Measure, tolerance: float) -> bool:
        """Whether to stop iterating, and search."""
        host = self._host
        steps = host.iteration - self._first
        if self._further is None or self._state is None or steps < _HEALTHY:
            return False
        self._state.spent += self._price * (steps if steps == _HEALTHY else 1)
        if host.max_it - host.iteration < _HEALTHY:
            return False
        failing = host.iteration > _LATE * host.max_it and measure.residual > _FAR * tolerance
        return self._grant(failing)

    def rescues(self) -> bool:
        """Whether to search after a breakdown."""
        steps = self._host.iteration - self._first
        return steps >= _HEALTHY and not self._host.out_of_iterations and self._grant(True)

    def _grant(self, failing: bool) -> bool:
        if self._further is None or self._state is None:
            return False
        spent = self._state.spent
        effort = max(_SHARE * spent, failing * min(_RESCUE * spent, _DEAREST_RESCUE))
        self.effort = effort if effort >= self._further.price else 0.0
        return self.effort > 0
