"""Drives a recurrence from the first iterate to a converged reason."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..cost import Monitor
from ..forms.base import Form
from ..forms.systems import Measure
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import warn
from . import reasons
from .host import MANY, Host
from .iterations import Method
from .problem import Problem
from .recurrences import Breakdown, is_negative
from .stopping import PAUSED, Stop, Stopping

_BAD_GUESS = 1e4  # rounding in a guess that is this much worse than zero would swamp the solution
_SLOW = 200  # iterations; with its kernel in hand, a solve takes a fraction of these
_WORTH_A_FACTOR = 3  # iterations that must be left


def advise_if_slow(ksp: PETSc.KSP, form: Form, steps: int) -> None:
    """Say what the set-up knows of a slow solve."""
    for decision in form.decisions if steps >= _SLOW else []:
        if decision.advice:
            warn(f"the solve is slow: {decision.advice}", ksp.comm)


class Attempt:
    """A solve in one form."""

    def __init__(self, host: Host, problem: Problem, method: Method) -> None:
        self._host, self._problem, self._method = host, problem, method
        self.stopping = Stopping(host, problem, method)
        self._monitor: Monitor | None = None
        self.ended_by_user = False

    def run(self) -> int:
        """Returns the reason, which is still `ITERATING` if it has paused for a remedy."""
        self._host.begin_attempt()
        x, r = self._start()
        x = self._host.workspace(x)
        return self.finish(self._iterate(x, r, resumed=False), x, r)

    def begin_run(self) -> None:
        """Before the first iterate of a recurrence. Each has its own rate."""
        problem = self._problem
        if problem.form and not problem.is_lagged:
            comm, shape = problem.system.comm, problem.form.size
            self._monitor = Monitor(comm, shape, self._host.rtol, self._method.patience)

    def judge(self, measure: Measure, x: Array) -> Stop | None:
        """Report an iterate. None means go on."""
        host = self._host
        answer = host.report(self.stopping.norm(measure), x)
        if stop := self.stopping.after_step(measure, x, answer):
            self.ended_by_user = answer not in (0, reasons.NAN_OR_INF) and not host.default_test
            return stop
        if host.iteration == _SLOW and self._problem.form:
            advise_if_slow(host.ksp, self._problem.form, host.iteration)
        return PAUSED if self._pauses(measure) else None

    def finish(self, stop: Stop, x: Array, r: Array) -> int:
        """Check the true residual, and go on from it if need be. Returns what `run` does."""
        host, self.x = self._host, x
        while True:
            host.write(x)
            if stop == PAUSED:
                return reasons.ITERATING
            if self._problem.system.has_null:  # a long step at rounding level brings some back
                host.keep_null_part(self._problem.system.remove_null, x)
            if self._problem.null_space:
                host.keep_null_part(partial(host.project, self._problem.null_space), x)
            if (reason := self.stopping.after_stop(stop, x, r)) is not None:
                return reason if self.ended_by_user else self._blame(reason, x)
            stop = self._iterate(x, r, resumed=True)

    def _start(self) -> tuple[Array, Array]:
        """The first iterate and its residual: from zero, the guess or an earlier attempt."""
        host, system, stopping = self._host, self._problem.system, self.stopping
        x, r = blocks.zeros(system.columns), host.b.copy()
        if host.guess is None and host.progress is None:
            return x, r
        z = np.empty_like(x)

        def trial(start: Array) -> tuple[float, Array]:
            stopping.true_residual(start, residual := np.empty_like(r))
            return stopping.norm(system.look(start, residual.copy(), z)), residual

        host.reference = best = stopping.norm(system.look(x, r.copy(), z))
        if host.guess is not None:
            norm, residual = trial(host.guess)
            projecting = host.reference == 0 and (host.is_wide or self._problem.is_singular)
            if projecting or not norm > _BAD_GUESS * host.reference:
                x, r, best = host.guess.copy(), residual, norm
                host.reference = host.reference or norm
            else:
                x = host.null_part(system.remove_null)
        if host.progress is not None:
            system.remove_null(gained := host.progress - x)
            norm, residual = trial(gained := gained + x)
            if norm < best:
                x, r = gained, residual
        return x, r

    def _steps(self, x: Array, r: Array) -> Iterator[Measure]:
        system = self._problem.system
        if system.has_fixed:
            yield system.look(x, r, np.empty_like(x))
            system.settle(x, r)
        yield from self._method.steps(self._problem, x, r)

    def _iterate(self, x: Array, r: Array, resumed: bool) -> Stop:
        steps = self._steps(x, r)
        self.begin_run()
        try:
            if resumed:  # this iterate has been reported
                next(steps)
            while True:
                if stop := self.judge(next(steps), x):
                    return stop
        except Breakdown as breakdown:
            return self.stopping.after_breakdown(x, breakdown.reason)

    def is_rescued(self, why: str) -> bool:
        """Whether a remedy is paid for, after a solve that has gone wrong."""
        if self._monitor is None or self._host.out_of_iterations:
            return False
        return self._gets_remedy(self._monitor, why, failing=True)

    def _pauses(self, measure: Measure) -> bool:
        """Whether it stagnates, and a remedy is paid for."""
        monitor, host = self._monitor, self._host
        norm = measure.step if measure.energy <= 0 else measure.energy**0.5
        if monitor is None or not monitor.stagnates(norm):
            return False
        failing = min(monitor.steps_ahead, host.iteration) > host.max_it - host.iteration
        return self._gets_remedy(monitor, "a solve stagnated", failing)

    def _gets_remedy(self, monitor: Monitor, why: str, failing: bool) -> bool:
        state, done = self._problem.state, self._host.iteration
        left = self._host.max_it - done
        if state is None or left < _WORTH_A_FACTOR:
            return False
        forecast = monitor.forecast(why, failing)
        return state.decide(forecast, may_search=min(done, left) >= MANY)

    def _blame(self, reason: int, x: Array) -> int:
        """An iteration that runs off along a direction of negative energy has shown the cause."""
        if reason == reasons.DTOL:
            system, image = self._problem.system, np.empty_like(self._host.b)
            system.multiply(x, image)
            if is_negative(system, x, system.curvature(x, image)):
                return reasons.INDEFINITE_MAT
        return reason
