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
    work: blocks.NodeVectors
    """Three, for its callers, who take turns."""

    def forward(self, b: Array, x: Array, r: Array) -> None:
        """Sweep forward from x = 0, and set r = b - A x."""

    def backward(self, b: Array, x: Array) -> None:
        """Sweep backward from x, using up b."""

    def residual(self, b: Array, x: Array, r: Array) -> None:
        """r = b - A x"""

    def adjoint(self) -> Relaxation:
        """The sweeps on the adjoint matrix."""


class Solver(Protocol):
    """Of a level's matrix, for vectors with a row per node; if it is Hermitian, for panels too."""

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
        self._coarse = blocks.NodeVectors(2, *(transfer.shape if transfer else (0, 1)))
        self._sums = blocks.NodeVectors(2, smoother.border.halo.owned, smoother.border.block)
        if cycles > 1:
            self._steps = _chebyshev_steps(cycles) if smoother.border.hermitian else [1.0] * cycles
            self._scale = 1 / _overshoot(cycles) if smoother.border.hermitian else 1.0

    def solve(self, b: Array, x: Array) -> None:
        load, step, r = self.smoother.work.like(b)
        self._inward(b, load)
        if self._cycles == 1:
            self._cycle(load, step, r)
            self._outward(step, x)
            return
        total, left = self._sums.like(b)
        np.copyto(left, load)
        self._cycle(left, step, r)
        np.multiply(step, self._steps[0] * self._scale, out=total)
        if self._scale != 1:
            load *= self._scale
        for weight in self._steps[1:]:
            self.smoother.residual(load, total, left)
            self.smoother.border.add(total, left, -1)
            self._cycle(left, step, r)
            blocks.combine(total, 1.0, step, weight)
        self._outward(total, x)

    def correct(self, r: Array, x: Array, stretch: float) -> None:
        """Set x to the correction alone, for a caller that has its own sweeps."""
        _, step, load = self.smoother.work.like(r)
        self._inward(r, load)
        step.fill(0)
        if self.transfer:
            coarse_b, coarse_x = self._coarse.like(r)
            self.transfer.restrict(load, coarse_b)
            self._solve_below(coarse_b, coarse_x, stretch)
            self.transfer.prolong(coarse_x, step)
        self._outward(step, x)

    def null_vector(self, index: int, x: Array) -> None:
        assert self.transfer is not None
        inner, coarse = self.smoother.work.like(x)[1], self._coarse.like(x)[1]
        if self.below:
            self.below.null_vector(index, coarse)
        inner.fill(0)
        self.transfer.prolong(coarse, inner)
        self._outward(inner, x)

    def adjoint(self) -> Level:
        transfer = self.transfer.adjoint() if self.transfer else None
        smoother, below = self.smoother.adjoint(), self.below.adjoint() if self.below else None
        settings = self._numbering, self._cycles, self._stretch, self._finest
        return Level(smoother, transfer, below, *settings)

    def _cycle(self, b: Array, x: Array, r: Array) -> None:
        with self._event("Sweep"):
            self.smoother.forward(b, x, r)
        if self.transfer:
            with self._event("Correct"):
                coarse_b, coarse_x = self._coarse.like(b)
                self.transfer.restrict(r, coarse_b, x)
                self._solve_below(coarse_b, coarse_x, self._stretch)
                self.transfer.prolong(coarse_x, x, b)
        else:
            self.smoother.border.add(x, b, -1)
        with self._event("Sweep"):
            self.smoother.backward(b, x)

    def _solve_below(self, b: Array, x: Array, stretch: float) -> None:
        if self.below:
            self.below.solve(b, x)
            if stretch != 1:
                x *= stretch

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
