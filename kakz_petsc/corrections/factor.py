"""A sparse factor as the correction on the whole space."""

from __future__ import annotations

from typing import NamedTuple

from ..direct.factor import Factor
from ..methods import Cycle
from ..support import blocks
from ..support.deferred import Array


class FactorCorrection(NamedTuple):
    """`weights` are 0 for G's zero rows, and damp a factor of the matrix's earlier values."""

    factor: Factor
    weights: Array
    keeps_least_norm: bool = False
    """Whether its shift is so even that a step has no part along the null space."""

    def solve(self, r: Array, out: Array, symmetric: bool = True) -> None:
        self.factor.solve(r, out)
        out *= self.weights


class Unswept(Cycle):
    """The correction alone. A sweep would add null motions, which nothing could take out again."""

    def apply(self, b: Array, y: Array, symmetric: bool = True) -> None:
        assert self.correction is not None
        self.smoother.forward(step := blocks.like(b), y, None)  # which only starts y at zero
        self.smoother.add(step, y, self.correction.solve(b.copy(), step, True))
