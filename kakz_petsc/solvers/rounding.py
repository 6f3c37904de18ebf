"""Tells when rounding has ended a solve's progress."""

from __future__ import annotations

import math

import numpy as np

from ..forms.systems import Measure
from ..support.blocks import BIAS, EPS, NEAR_FLOOR
from ..support.deferred import Array

STABLE = 64 * EPS
"""The backward error that a stable method leaves."""

NEAR_ROUNDING = 1e-10
"""A backward error at which rounding may be what has ended the progress."""

UNSOLVED = 1e-6
"""A relative residual that no rounding explains."""

BELOW_MEANING = 1e-3 * EPS
"""A backward error that only an updated residual gets to."""

_SLOW_MODES = 1e-26, 1e-6  # eigenvalues of B G that are slow, and not merely zero
_PATIENCE = 10  # iterations without a better iterate, or a quarter of those so far
_OVERSHOOT = 3  # an iterate this much larger than x has left its rounding in x
_BLOWN_UP = 100  # growth of x that explains a small backward error, unless the residual...
_GAIN = 10  # ...has fallen by this much


class Floor:
    """Follows the iterates, and keeps the best one once they are near rounding level."""

    def __init__(self, left_over: float, lacks_null: bool) -> None:
        """`left_over` is the set-up's estimate of lambda_min(B G)."""
        self._lacks_null = lacks_null
        slow = _SLOW_MODES[0] < left_over < _SLOW_MODES[1]
        # Slow modes stall at NEAR_FLOOR too, but for them the solve must go on.
        self._near, self._kept = (BIAS, NEAR_ROUNDING) if slow else (NEAR_FLOOR, NEAR_FLOOR)
        self._history: list[Measure] = []
        self.restart()

    def restart(self) -> None:
        self._leg = len(self._history)
        self._best: tuple[float, int, Array] | None = None

    def record(self, measure: Measure) -> None:
        self._history.append(measure)

    def is_reached(self, measure: Measure, x: Array) -> bool:
        """Whether all progress has ended. x may be set back to the best iterate."""
        count, backward = len(self._history), measure.backward
        if self._lacks_null and self._best:  # x may grow along a null vector, which gains nothing
            backward *= max(measure.solution / (self._history[self._best[1] - 1].solution or 1), 1)
        if backward < BELOW_MEANING or measure.step == 0:
            return True
        if measure.step < STABLE * backward * measure.solution < math.inf:
            return True  # the residual that is left is invisible to the preconditioner
        if backward < (self._best[0] if self._best else self._kept):
            self._best = backward, count, x.copy()
        if self._best is None or self._best[0] >= self._near:
            return False
        if count - self._best[1] < max(_PATIENCE, self._best[1] // 4):
            return False
        return self.retreat(x)

    def retreat(self, x: Array) -> bool:
        """Go back to the best iterate, if one came near rounding level.

        Past that level, conjugate gradients diverge on a singular system.
        """
        if self._best is not None:
            np.copyto(x, self._best[2])
            del self._history[self._best[1] :]  # those iterates have left nothing in it
        return self._best is not None

    def overshot(self, size: float) -> bool:
        """Whether an iterate since the last restart was far larger than this."""
        peak = max((measure.solution for measure in self._history[self._leg :]), default=0)
        return peak > _OVERSHOOT * size

    def explains(self, true: Measure) -> bool:
        """Whether the backward error is rounding, and not only because x has blown up."""
        return true.backward <= STABLE and not any(
            past.plain.residual <= _GAIN * true.plain.residual
            and _BLOWN_UP * past.solution < true.solution
            for past in self._history
            if past.backward > STABLE
        )
