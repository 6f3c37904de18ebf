"""When to stop, and what to tell the user."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..forms.systems import Measure, System
from ..support import blocks
from ..support.blocks import EPS
from ..support.deferred import MPI, Array, PETSc

_NEAR_FLOOR = 1e3 * EPS
_ROUNDING = 64 * EPS
_RIGHT = 5e-6


class Stopping:
    """Adds to the KSP's convergence test what a nearly singular system needs.

    Parameters
    ----------
    left_over, slowest
        The set-up's estimate of lambda_min(B G), and a function for the iteration's own.
    """

    def __init__(
        self,
        ksp: PETSc.KSP,
        system: System,
        b: Array,
        left_over: float,
        slowest: Callable[[], float],
    ) -> None:
        self._system, self._b = system, b
        self._slowest = lambda: min(left_over, slowest())
        self._rtol, self._atol, _, _ = ksp.getTolerances()
        self._by_residual = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        self.rhs_norm = system.residual_norms(blocks.zeros(system.columns), b).residual
        self.tolerance = max(self._rtol * self.rhs_norm, self._atol)
        part = b.copy()
        system.make_consistent(part)
        part -= b
        norm = math.sqrt(blocks.dots(system.comm, part, part)[0])
        self._zero_rows = system.zero_rows[part[system.zero_rows, 0] != 0] if norm else np.zeros(0)
        self._excess = norm if norm > max(self.tolerance, _NEAR_FLOOR * self.rhs_norm) else 0.0
        self.inconsistent = self._excess > 0
        self._floor, self._margin = 0.0, 1.0
        self._history: list[Measure] = []
        # A singular system stalls a little above rounding level. So does one with slow modes
        # that the kernel has no room for, but that must go on.
        self._near_floor = 4 * EPS if 1e-26 < left_over < 1e-6 else _NEAR_FLOOR
        self.restart()

    def restart(self) -> None:
        self._leg = len(self._history)
        self._best: tuple[float, int, Array] | None = None

    def aim_lower(self) -> None:
        """Leave room under the tolerance for the rounding that the updated residual omits."""
        self._margin /= 30

    def norm(self, measure: Measure) -> float:
        """The norm for monitors and the convergence test."""
        return measure.residual if self._by_residual else measure.step

    def start(self, measure: Measure) -> None:
        """As in PETSc, the first residual stands in for a zero right-hand side."""
        if self.rhs_norm == 0:
            self.tolerance = max(self._rtol * measure.residual, self._atol)
            self._floor = measure.solution

    def confirms(self, measure: Measure) -> bool:
        """Whether the other norm, and the error that the step implies, are small too.

        The error is up to step / lambda_min, and may be a thousand times the tolerance.
        """
        if measure.residual > self._margin * self.tolerance:
            return False
        if self._by_residual or measure.step <= self._atol:
            return True
        allowed = self._rtol * max(measure.solution, self._floor)
        return measure.step <= allowed * min(10, 1e3 * self._slowest())

    def exhausted(self, measure: Measure, x: Array) -> bool:
        """Whether rounding or inconsistency has ended all progress.

        x may be set back to the best iterate.
        """
        self._history.append(measure)
        count = len(self._history)
        if measure.backward < 1e-3 * EPS or measure.step == 0:
            return True
        if measure.residual < 1e-2 * self._excess:
            return True
        if measure.step < _ROUNDING * measure.backward * measure.solution < math.inf:
            return True  # the residual that is left is invisible to the preconditioner
        if measure.backward < (self._best[0] if self._best else self._near_floor):
            self._best = measure.backward, count, x.copy()
        if self._best is None or count - self._best[1] < max(10, self._best[1] // 4):
            return False
        return self.retreat(x)

    def retreat(self, x: Array) -> bool:
        """Go back to the best iterate, if one came near rounding level.

        Past that level, conjugate gradients diverge on a singular system.
        """
        if self._best is not None:
            np.copyto(x, self._best[2])
        return self._best is not None

    def true_residual(self, x: Array, r: Array) -> Measure:
        """Recompute r = b - A x."""
        self._system.multiply(x, r)
        np.subtract(self._b, r, out=r)
        return self._system.residual_norms(x, r)

    def overshot(self, true: Measure) -> bool:
        """Whether an iterate since the last restart was large enough for its rounding to matter."""
        peak = max((measure.solution for measure in self._history[self._leg :]), default=0)
        return not self._by_residual and peak > 3 * max(true.solution, self._floor)

    def at_rounding_level(self, true: Measure) -> bool:
        """Whether the backward error is rounding, and not only because x has blown up."""
        return true.backward <= _ROUNDING and not any(
            earlier.residual <= 10 * true.residual and 100 * earlier.solution < true.solution
            for earlier in self._history
            if earlier.backward > _ROUNDING
        )

    def uncertainty(self, x: Array, smallest: float) -> float | None:
        """The relative error that rounding leaves in x, if it is too large to call x right.

        It is sampled, by preconditioning errors of the size that A x has.
        """
        allowed = max(_RIGHT, 1e3 * self._rtol)
        if self._by_residual or EPS / smallest < allowed:
            return None
        system = self._system
        noise, z = np.empty_like(self._b), np.empty_like(x)
        squares = []
        for sample in range(8):
            system.multiply(x * blocks.random(system.comm, len(x), 1, 2 * sample), noise)
            noise *= EPS * blocks.random(system.comm, len(noise), 1, 2 * sample + 1)
            measure = system.measure(x, noise, z)
            squares.append((measure.step / (measure.solution or math.inf)) ** 2)
        error = math.sqrt(np.mean(squares))
        return error if error > allowed else None

    def unreachable_part(self, first_row: int) -> str | None:
        """Why no x can meet the tolerance, if that is known."""
        if not self._excess:
            return None
        first = first_row + self._zero_rows[0] if self._zero_rows.size else math.inf
        row = self._system.comm.allreduce(first, op=MPI.MIN)
        if row < math.inf:
            return f"row {row} of the matrix is zero, but its entry of b is not"
        return f"{self._excess / self.rhs_norm:.1e} of b lies outside the range of the matrix"
