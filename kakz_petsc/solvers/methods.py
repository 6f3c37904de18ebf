"""The three methods: a recurrence each, and what it keeps between solves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..forms.systems import Measure, SquareSystem
from ..support.blocks import EPS
from ..support.deferred import Array
from . import recurrences
from .problem import Problem

_LANCZOS_STEPS = 300
_ABOVE, _BELOW = 1.05, 0.9  # Lanczos estimates lie inside the spectrum


class Stationary:
    patience = 10
    stand_in: str | None = None

    def steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        return recurrences.stationary(problem.system, x, r)

    def slowest(self) -> float:
        return 1.0


class _Krylov(ABC):
    """On a system that is not symmetric, the minimal-residual iteration takes over."""

    stand_in: str | None = None
    _gains: list[float] | None = None

    def steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        self._gains = self.stand_in = None
        if not isinstance(problem.system, SquareSystem):
            return self._symmetric_steps(problem, x, r)
        self._gains, self.stand_in = [1.0], "restarted minimal residuals"
        return recurrences.minimal_residual(problem.system, x, r, self._gains)

    def slowest(self) -> float:
        return self._gains[0] if self._gains else self._symmetric_slowest()

    @abstractmethod
    def _symmetric_steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]: ...

    @abstractmethod
    def _symmetric_slowest(self) -> float: ...


class ConjugateGradients(_Krylov):
    patience = 1
    _lanczos = recurrences.Lanczos()

    def _symmetric_steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        self._lanczos = recurrences.Lanczos()
        return recurrences.conjugate_gradients(problem.system, x, r, self._lanczos)

    def _symmetric_slowest(self) -> float:
        return self._lanczos.eigenvalue(0)


@dataclass
class Accelerated(_Krylov):
    """Its fields are the user's options."""

    rho: float | None = None
    gamma0: float = 1.0
    patience = 3

    def __post_init__(self) -> None:
        self.momentum: recurrences.Momentum | None = None
        self._running: recurrences.Momentum | None = None
        self._identity: object = None

    def _symmetric_steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        if self.momentum is None or self._identity != problem.identity:
            rho, scale = self.rho, 1.0
            if rho is None or not problem.bounded:
                lowest, highest = recurrences.estimate_spectrum(problem.system, _LANCZOS_STEPS)
                if not problem.bounded and highest > 1:
                    scale = 1 / (_ABOVE * highest)
                rho = max(_BELOW * lowest * scale, EPS) if rho is None else rho
            self.momentum = recurrences.Momentum(rho, self.gamma0, self.rho is None, scale)
            self._identity = problem.identity
        self._running = replace(self.momentum)
        yield from recurrences.accelerated(problem.system, x, r, self._running)

    def _symmetric_slowest(self) -> float:
        return self._running.rho if self._running and self._running.adaptive else 1.0
