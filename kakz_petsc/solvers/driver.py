"""Drives a recurrence from the first iterate to a converged reason."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..forms.systems import Measure
from ..support import blocks
from ..support.deferred import Array
from . import reasons
from .host import Host
from .problem import Problem
from .recurrences import Breakdown
from .stopping import Stop, Stopping

_BAD_GUESS = 1e4  # rounding in a guess that is this much worse than zero would swamp the solution


class Method(Protocol):
    def steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        """Improve x and its residual r in place, yielding a measure before every step."""

    def slowest(self) -> float:
        """What the iteration itself has learnt of lambda_min(B G)."""


class Attempt:
    """A solve in one form."""

    def __init__(self, host: Host, problem: Problem, method: Method) -> None:
        self._host, self._problem, self._method = host, problem, method
        self.stopping = Stopping(host, problem, method.slowest)

    def run(self) -> int:
        """Iterate, check the true residual, and go on from it if need be. Returns the reason."""
        host = self._host
        start, r = self._start()
        x = host.workspace(start)
        reason, resumed = None, False
        while reason is None:
            stop = self._iterate(x, r, resumed)
            host.write(x)
            if self._problem.null_space:
                host.remove(self._problem.null_space, x)
            reason = stop.reason if stop.final else self.stopping.after_stop(stop, x, r)
            resumed = True
        return self._blame(reason, x)

    def _start(self) -> tuple[Array, Array]:
        """The first iterate and its residual."""
        host, system, stopping = self._host, self._problem.system, self.stopping
        x, r = blocks.zeros(system.columns), host.b.copy()
        if host.guess is None:
            return x, r
        z = np.empty_like(x)
        host.reference = stopping.norm(system.measure(x, r.copy(), z))
        guess, residual = host.guess.copy(), np.empty_like(r)
        stopping.true_residual(guess, residual)
        norm = stopping.norm(system.measure(guess, residual.copy(), z))
        projecting = host.reference == 0 and host.is_wide
        if norm > _BAD_GUESS * host.reference and not projecting:
            return x, r
        host.reference = host.reference or norm
        return guess, residual

    def _iterate(self, x: Array, r: Array, resumed: bool) -> Stop:
        stopping = self.stopping
        steps = self._method.steps(self._problem, x, r)
        try:
            if resumed:  # this iterate has been reported
                next(steps)
            while True:
                measure = next(steps)
                answer = self._host.report(stopping.norm(measure), x)
                if stop := stopping.after_step(measure, x, answer):
                    return stop
        except Breakdown as breakdown:
            return stopping.after_breakdown(x, breakdown.reason)

    def _blame(self, reason: int, x: Array) -> int:
        """An iteration that runs off along a direction of negative energy has shown the cause."""
        if reason == reasons.DTOL:
            system, image = self._problem.system, np.empty_like(self._host.b)
            system.multiply(x, image)
            if system.curvature(x, image) < 0:
                return reasons.INDEFINITE_MAT
        return reason
