"""One level of a hierarchy, and the cycle: forward sweep, coarse correction, backward sweep."""

from __future__ import annotations

import math
from contextlib import nullcontext
from typing import Protocol

import numpy as np

from ..graph.border import Border
from ..smoothers.block import Numbering
from ..support import blocks
from ..support.deferred import Array
from ..support.logs import event
from .transfers import Transfer

# Repeated cycles are weighted to damp the eigenvalues from here to 1 evenly. Lower ones are rare,
# and stay positive.
_LOWEST = 0.15


class Relaxation(Protocol):
    """Sweeps on this rank's own block A of a level's matrix. None of them communicates."""

    border: Border
    """The rest of the matrix, which also says whether it is Hermitian."""
    work: tuple[Array, Array, Array]
    """Vectors with a row per node, for its callers, who take turns."""

    def forward(self, b: Array, x: Array, r: Array) -> None:
        """Sweep forward from x = 0, and set r = b - A x."""

    def backward(self, b: Array, x: Array) -> None:
        """Sweep backward from x, using up b."""

    def residual(self, b: Array, x: Array, r: Array) -> None:
        """r = b - A x"""

    def adjoint(self) -> Relaxation:
        """The sweeps on the adjoint matrix."""


class Solver(Protocol):
    """Of a level's matrix, for vectors with a row per node."""

    def solve(self, b: Array, x: Array) -> None:
        """A fixed linear map. For a Hermitian matrix it is positive, and at most the inverse."""

    def null_vector(self, index: int, x: Array) -> None:
        """Set x to one of the null vectors that the coarsest level found."""

    def adjoint(self) -> Solver:
        """The adjoint map."""


class Level:
    """A smoother, a transfer and the solver below.

    Parameters
    ----------
    transfer
        None for sweeps alone.
    below
        None on a rank that has no part in the next level.
    numbering
        From the order of the caller's vectors to the smoother's, if they differ.
    cycles
        How many make up a solve. Several keep the rate from falling with the number of levels.
    stretch
        The factor of the correction.
    finest
        Whether -log_view shows its sweeps apart from its correction.
    """

    def __init__(
        self,
        smoother: Relaxation,
        transfer: Transfer | None,
        below: Solver | None,
        numbering: Numbering | None,
        cycles: int,
        stretch: float,
        finest: bool,
    ) -> None:
        self.smoother, self.transfer, self.below = smoother, transfer, below
        self._numbering, self._cycles, self._stretch = numbering, cycles, stretch
        self._finest, self._event = finest, event if finest else nullcontext
        self._b, self._x, self._r = smoother.work
        shape = transfer.shape if transfer else (0, 1)
        self._coarse_b, self._coarse_x = blocks.zeros(*shape), blocks.zeros(*shape)
        if cycles > 1:
            self._total, self._left = blocks.like(self._x), blocks.like(self._x)
            self._steps = _chebyshev_steps(cycles) if smoother.border.hermitian else [1.0] * cycles
            self._scale = 1 / _overshoot(cycles) if smoother.border.hermitian else 1.0

    def solve(self, b: Array, x: Array) -> None:
        self._inward(b, self._b)
        if self._cycles == 1:
            self._cycle(self._b)
            self._outward(self._x, x)
            return
        total, left = self._total, self._left
        np.copyto(left, self._b)
        self._cycle(left)
        np.multiply(self._x, self._steps[0] * self._scale, out=total)
        if self._scale != 1:
            self._b *= self._scale
        for step in self._steps[1:]:
            self.smoother.residual(self._b, total, left)
            self.smoother.border.add(total, left, -1)
            self._cycle(left)
            blocks.combine(total, 1.0, self._x, step)
        self._outward(total, x)

    def correct(self, r: Array, x: Array, stretch: float) -> None:
        """Set x to the correction alone, for a caller that has its own sweeps."""
        self._inward(r, self._r)
        self._x.fill(0)
        if self.transfer:
            self.transfer.restrict(self._r, self._coarse_b)
            self._solve_below(stretch)
            self.transfer.prolong(self._coarse_x, self._x)
        self._outward(self._x, x)

    def null_vector(self, index: int, x: Array) -> None:
        assert self.transfer is not None
        if self.below:
            self.below.null_vector(index, self._coarse_x)
        self._x.fill(0)
        self.transfer.prolong(self._coarse_x, self._x)
        self._outward(self._x, x)

    def adjoint(self) -> Level:
        transfer = self.transfer.adjoint() if self.transfer else None
        smoother, below = self.smoother.adjoint(), self.below.adjoint() if self.below else None
        settings = self._numbering, self._cycles, self._stretch, self._finest
        return Level(smoother, transfer, below, *settings)

    def _cycle(self, b: Array) -> None:
        x, r = self._x, self._r
        with self._event("Sweep"):
            self.smoother.forward(b, x, r)
        if self.transfer:
            with self._event("Correct"):
                self.transfer.restrict(r, self._coarse_b, x)
                self._solve_below(self._stretch)
                self.transfer.prolong(self._coarse_x, x, b)
        else:
            self.smoother.border.add(x, b, -1)
        with self._event("Sweep"):
            self.smoother.backward(b, x)

    def _solve_below(self, stretch: float) -> None:
        if self.below:
            self.below.solve(self._coarse_b, self._coarse_x)
            if stretch != 1:
                self._coarse_x *= stretch

    def _inward(self, outer: Array, inner: Array) -> None:
        if self._numbering:
            self._numbering.inward(outer, inner)
        else:
            inner[:] = outer

    def _outward(self, inner: Array, outer: Array) -> None:
        if self._numbering:
            self._numbering.outward(inner, outer)
        else:
            outer[:] = inner


def _chebyshev_steps(cycles: int) -> list[float]:
    angles = np.pi * (np.arange(cycles) + 0.5) / cycles
    return list(map(float, 2 / (1 + _LOWEST + (1 - _LOWEST) * np.cos(angles))))


def _overshoot(cycles: int) -> float:
    """The most that those steps make of an eigenvalue."""
    return 1 + 1 / math.cosh(cycles * math.acosh((1 + _LOWEST) / (1 - _LOWEST)))
