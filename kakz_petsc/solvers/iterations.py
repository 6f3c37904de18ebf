"""The three methods: a recurrence each, and what it keeps between solves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

from ..forms.systems import Measure, SquareSystem
from ..probe import LONG_PROBE
from ..support.blocks import EPS
from ..support.deferred import Array
from . import recurrences
from .problem import Problem

_ABOVE, _BELOW = 1.05, 0.9  # Lanczos estimates lie inside the spectrum
_STALLED = 10  # times its length: a run that shows no decay stands for one that takes so long


class Method(Protocol):
    stand_in: str | None
    """The iteration that the last solve took in place of the method's own, if any."""
    patience: int
    """How many of its steps do the work of one of conjugate gradients."""

    def steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        """Improve x and its residual r in place, yielding a measure before every step."""

    def slowest(self) -> float:
        """What the iteration itself has learnt of lambda_min(B G)."""


class _Decay:
    """The share of the preconditioned residual that each of the later steps has removed."""

    def __init__(self) -> None:
        self._norms: list[float] = []

    def of(self, steps: Iterator[Measure]) -> Iterator[Measure]:
        self._norms = []
        for measure in steps:
            self._norms.append(measure.step)
            yield measure

    @property
    def rate(self) -> float:
        norms, window = self._norms, len(self._norms) // 4
        if not (window and norms[-1 - window] > 0):
            return 1.0
        return max(1 - (norms[-1] / norms[-1 - window]) ** (1 / window), 1 / (_STALLED * window))


class Stationary:
    patience = 10
    stand_in: str | None = None

    def __init__(self) -> None:
        self._decay = _Decay()

    def steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        return self._decay.of(recurrences.stationary(problem.system, x, r))

    def slowest(self) -> float:
        return self._decay.rate


class _Krylov(ABC):
    """On a system that is not symmetric, the minimal-residual iteration takes over."""

    stand_in: str | None = None
    _gains: list[float] | None = None

    def steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        self._gains = self.stand_in = None
        if not isinstance(problem.system, SquareSystem):
            return self._symmetric_steps(problem, x, r)
        if problem.system.is_direct:
            self._gains, self.stand_in = [1.0], "iterative refinement"
            return recurrences.stationary(problem.system, x, r)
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

    def new_lanczos(self) -> recurrences.Lanczos:
        """For a run to fill."""
        self._lanczos = recurrences.Lanczos()
        return self._lanczos

    def _symmetric_steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        return recurrences.conjugate_gradients(problem.system, x, r, self.new_lanczos())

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
        self._decay = _Decay()

    def _symmetric_steps(self, problem: Problem, x: Array, r: Array) -> Iterator[Measure]:
        if self.momentum is None or self._identity != problem.identity:
            rho, scale = self.rho, 1.0
            if rho is None or not problem.bounded:
                lowest, highest = recurrences.estimate_spectrum(problem.system, LONG_PROBE)
                if not problem.bounded and highest > 1:
                    scale = 1 / (_ABOVE * highest)
                rho = max(_BELOW * lowest * scale, EPS) if rho is None else rho
            self.momentum = recurrences.Momentum(rho, self.gamma0, self.rho is None, scale)
            self._identity = problem.identity
        self._running = replace(self.momentum)
        yield from self._decay.of(recurrences.accelerated(problem.system, x, r, self._running))

    def _symmetric_slowest(self) -> float:
        return (
            self._running.rho if self._running and self._running.adaptive else self._decay.rate**2
        )
