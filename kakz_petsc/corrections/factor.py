"""A sparse factor as the correction on the whole space."""

from __future__ import annotations

from typing import NamedTuple

from ..direct.factor import Factor
from ..support.deferred import Array


class FactorCorrection(NamedTuple):
    """`weights` are 0 for G's zero rows, and damp a factor of the matrix's earlier values."""

    factor: Factor
    weights: Array

    def solve(self, r: Array, out: Array, symmetric: bool = True) -> None:
        self.factor.solve(r, out)
        out *= self.weights
