"""The work of iterations, and the prices of remedies.

Work is counted, and not timed, so that runs repeat. Its unit is a sparse multiply-add, which takes
about a nanosecond.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

from .support.blocks import EPS
from .support.deferred import MPI, PETSc

CALL = 5e4
"""What Python spends on one step of an iteration, whatever its size."""
PER_ROW = 8
"""The vector updates of such a step."""
FREE = 3e7
"""Too little work to notice."""
CHEAP = 2e8
"""Work that takes a fraction of a second, and so may be spent on any matrix."""

_HEALTHY = 15  # iterations for a digit, up to which the paper's method is left alone
_PLATEAU = 18  # steps; a healthy iteration may pause for half of these, so only a halt tells sooner
_FEWEST_STEPS = 10  # fewer tell of nothing
_TRUST = 3  # times the steps taken: how far ahead a rate is believed
_TRUST_IF_FAILING = 20  # a solve that is about to fail has little to lose


class Forecast(NamedTuple):
    """What an iteration has shown of the work that a remedy could save."""

    reason: str
    spent: float = 0.0
    """Since that iteration's last forecast."""
    ahead: float = 0.0
    """What is still to be spent, without a remedy. Zero if the iteration is healthy."""
    search_saves: float = 0.0
    """The part of that which a search is likely to save."""
    has_gap: bool = False
    """Whether a few modes below a gap are the cause, so that a search is sure to help."""
    in_solve: bool = False


class Prices(NamedTuple):
    """Of each remedy. Infinite where it is not to be had, or would not help."""

    search: float = math.inf
    factor: float = math.inf
    rigid_motions: float = math.inf


NO_PRICES = Prices()


class Interrupt(Protocol):
    def __call__(self, forecast: Forecast, prices: Prices = NO_PRICES) -> bool:
        """Whether a slow step of the set-up should stop, as a remedy has become cheaper."""


def step_overhead(comm: MPI.Comm, shape: tuple[int, int]) -> float:
    """The work of an iteration beside its logged flops."""
    return comm.size * CALL + PER_ROW * sum(shape)


class Monitor:
    """Follows the rate of one iteration, on a matrix of this shape.

    Parameters
    ----------
    tolerance
        The share of its first norm that the iteration is to reach.
    patience
        How many steps of this method do the work of one of conjugate gradients.
    """

    def __init__(
        self, comm: MPI.Comm, shape: tuple[int, int], tolerance: float = 1e-8, patience: float = 1
    ) -> None:
        self._comm, self._shape, self._patience = comm, shape, patience
        self._digits = -math.log10(max(tolerance, EPS))
        self._logs: list[float] = []
        self._flops, self._reported, self._step_work = PETSc.Log.getFlops(), 0, 0.0
        self.steps_ahead = 0.0
        """At the present rate."""

    def stagnates(self, norm: float) -> bool:
        """Call it at every step, with a norm that tends to zero."""
        logs = self._logs
        log = math.log10(norm) if norm > 0 else -math.inf
        logs.append(logs[-1] if logs and logs[-1] < log else log)
        steps, window = len(logs) / self._patience, len(logs) // 2
        if steps < _FEWEST_STEPS or not math.isfinite(logs[-1]):
            return False
        per_digit = window / max(logs[-1 - window] - logs[-1], 1e-9)
        self.steps_ahead = per_digit * max(self._digits - (logs[0] - logs[-1]), 1)
        return per_digit > self._patience * _HEALTHY * max(_PLATEAU / steps, 1) ** 2

    def has_stagnated(self, steps: int, failed: bool) -> bool:
        """For an iteration of which only the end is known."""
        return steps >= _FEWEST_STEPS and (failed or steps > _HEALTHY * max(self._digits, 2))

    def forecast(self, reason: str, failing: bool = False, steps: int | None = None) -> Forecast:
        """From the steps that it has followed, or else from so many `steps`. Collective."""
        if steps is None:
            steps, ahead = len(self._logs), min(self.steps_ahead, _TRUST * len(self._logs))
        else:
            ahead = _TRUST * steps
        if failing:
            ahead = _TRUST_IF_FAILING * max(steps, _HEALTHY * self._digits)
        if not self._step_work:  # all steps cost about the same
            products = self._comm.allreduce(PETSc.Log.getFlops() - self._flops) / 2
            self._step_work = step_overhead(self._comm, self._shape) + products / max(steps, 1)
        new, self._reported = steps - self._reported, steps
        work = ahead * self._step_work
        return Forecast(reason, new * self._step_work, work, search_saves=work * failing)
