"""One level of a hierarchy of aggregates, and its part of the cycle."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ..loops import compiled
from ..smoothers.block import BlockSmoother, Numbering
from ..support import blocks
from ..support.deferred import Array
from ..support.logs import count_products

# Repeated cycles are weighted to damp the eigenvalues from here to 1 evenly. Lower ones are rare,
# and stay positive.
_LOWEST = 0.15


class Solver(Protocol):
    """Of a level's matrix, for vectors with a row per aggregate of the level above."""

    def solve(self, b: Array, x: Array) -> None:
        """A fixed positive linear map, which never exceeds the inverse."""

    def null_vector(self, index: int, x: Array) -> None:
        """Set x to one of the null vectors that the coarsest level found."""


class Level:
    """A sweep, and the prolongator from its aggregates.

    Parameters
    ----------
    basis, starts
        As `galerkin.prolongator` has them.
    cycles
        How many make up a solve. Several keep the rate from falling with the number of levels.
    """

    below: Solver

    def __init__(
        self, seidel: BlockSmoother, numbering: Numbering, basis: Array, starts: Array, cycles: int
    ) -> None:
        self.seidel, self.numbering, self.basis, self.starts = seidel, numbering, basis, starts
        self.cycles = cycles
        self.b, self.x, self.r = seidel.work
        self._load, self._weights = (blocks.zeros(len(starts) - 1, basis.shape[2]) for _ in "ab")
        if cycles > 1:
            self._total, self._left = seidel.vector(), seidel.vector()
            middle, radius = (1 + _LOWEST) / 2, (1 - _LOWEST) / 2
            angles = np.pi * (np.arange(cycles) + 0.5) / cycles
            self._steps = (1 / (middle + radius * np.cos(angles))).tolist()
            self._overshoot = 1 + 1 / math.cosh(cycles * math.acosh(middle / radius))

    def correct(self, r: Array, x: Array, factor: float = 1.0) -> None:
        """Add to x the correction from the aggregates, for the residual r."""
        compiled.transfer(self.basis, self.starts, True, r, self._load)
        self.below.solve(self._load, self._weights)
        if factor != 1:
            self._weights *= factor
        compiled.transfer(self.basis, self.starts, False, x, self._weights)
        count_products(2 * self.basis.size)

    def solve(self, b: Array, x: Array) -> None:
        self.numbering.inward(b, self.b)
        if self.cycles == 1:
            self._cycle(self.b)
            self.numbering.outward(self.x, x)
            return
        np.copyto(self._left, self.b)
        self._cycle(self._left)
        np.multiply(self.x, self._steps[0], out=self._total)
        for step in self._steps[1:]:
            self.seidel.residual(self.b, self._total, self._left)
            self._cycle(self._left)
            self.x *= step
            self._total += self.x
        self._total /= self._overshoot
        self.numbering.outward(self._total, x)

    def null_vector(self, index: int, x: Array) -> None:
        self.below.null_vector(index, self._weights)
        self.x.fill(0)
        compiled.transfer(self.basis, self.starts, False, self.x, self._weights)
        self.numbering.outward(self.x, x)

    def _cycle(self, b: Array) -> None:
        self.seidel.forward(b, self.x, self.r)
        self.correct(self.r, self.x)
        self.seidel.backward(b, self.x)
