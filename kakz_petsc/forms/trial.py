"""The probe's method for a whole system, which need not be Hermitian."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..cost import Interrupt
from ..probe import LONG_PROBE, Ending, Progress, Spectrum, Watch, probe
from ..support import blocks
from ..support.deferred import Array
from ..support.krylov import minimal_residual
from .systems import Measure, SquareSystem, System

_NULL = 256 * blocks.EPS  # the backward error of a null vector
_FLOORS = 1e-10, _NULL / 16  # backward errors: from the random start, and from a new residual
_SHORT_PROBE = 20  # steps, after which a probe that does not stagnate has shown enough

Steps = Callable[[Array, Array], Iterator[Measure]]
"""Improves y and its residual in place, and yields a measure before every step."""


class SystemTrial:
    """By minimal residuals, or by the `steps` given.

    Parameters
    ----------
    hidden
        The share of the remainder that a step must remove, for the probe to go on.

    Attributes
    ----------
    history
        The measure before each step.
    """

    look_every = 1

    def __init__(self, system: System, steps: Steps | None = None, hidden: float = 0.0) -> None:
        self._system, self._steps, self._hidden = system, steps or self._minimal_residual, hidden
        self.comm, self.size = system.comm, system.comm.allreduce(system.columns)
        self.history: list[Measure] = []
        self._gain, self._again = 1.0, False

    @property
    def gains(self) -> list[float]:
        """What the preconditioned operator has stretched each remainder by."""
        sizes = (measure.weighted for measure in self.history[:-1])
        return [now.step / now.solution for now in sizes]

    def random_start(self, seed: int) -> Array:
        system = self._system
        y = blocks.random(self.comm, system.columns, 1, seed)
        if system.scales.unknowns is not None:
            y *= np.sqrt(blocks.reciprocal(system.scales.unknowns))[:, None]
        y[system.zero_rows] = 0
        system.remove_null(y)
        return y

    def iterate(self, y: Array, again: bool) -> Iterator[tuple[float, bool]]:
        if again and not self.history[-1].backward < _FLOORS[0]:
            return  # the iteration has stalled
        self._again = again
        self._system.multiply(-y, r := blocks.zeros(self._system.rows))
        for measure in self._steps(y, r):
            self.history.append(measure)
            yield measure.weighted.step, measure.backward < _FLOORS[again]
        yield self.history[-1].weighted.step, True

    def length(self, y: Array) -> float:
        return self.history[-1].weighted.solution ** 2

    def ending(self, y: Array, exhausted: bool) -> Ending | None:
        system, left = self._system, self.history[-1].weighted
        if not exhausted:
            return None if left.step > self._hidden * left.solution else Ending.HIDDEN
        if not self._again and self.history[-1].backward < _FLOORS[0]:
            return None
        system.remove_null(y)  # long steps bring the known ones back, which would be counted twice
        system.multiply(y, image := blocks.zeros(system.rows))
        return Ending.NULL if system.residual_norms(y, image).backward < _NULL else Ending.HIDDEN

    def spectrum(self, ending: Ending) -> Spectrum:
        return Spectrum(min([self._gain, *self.gains]))

    def _minimal_residual(self, y: Array, r: Array) -> Iterator[Measure]:
        system, z = self._system, blocks.like(y)
        assert isinstance(system, SquareSystem)
        arguments = system.multiply, system.precondition, y, r, z, system.weigh, system.restart
        for gain in minimal_residual(self.comm, *arguments):
            self._gain = gain
            yield system.norms(y, r, z)


def short_probe(system: System, interrupt: Interrupt, to_the_end: bool = False) -> Spectrum | None:
    """It goes on only while it stagnates, unless `to_the_end`. None if a factor has become due."""
    trial = SystemTrial(system)
    watch = Watch(trial.comm, trial.size, interrupt)

    def until(now: Progress) -> bool:
        return watch(now) or (now.steps > _SHORT_PROBE and not (watch.stagnates or to_the_end))

    seen = probe(trial, LONG_PROBE, until)
    return None if watch.has_interrupted else seen
