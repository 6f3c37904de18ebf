"""Gauss-Seidel by points on a matrix that need not be Hermitian, and on its adjoint."""

from __future__ import annotations

import numpy as np

from ..graph.pair import Pair
from ..loops import Pass, compiled
from ..support import blocks
from ..support.deferred import Array
from ..support.logs import count_products


class SquareSmoother:
    """Ranks sweep at the same time, with half of a column's couplings to others added to its pivot.

    Its blocks have one or four columns, and the iterate has rows for the ghosts.

    Parameters
    ----------
    floor
        A diagonal entry below this is rounding. Its row is left alone.
    """

    def __init__(self, pair: Pair, floor: Array, omega: float) -> None:
        self.pair = pair
        columns = pair.columns
        crossing = columns.outside(0, pair.size)
        shared = np.bincount(columns.rows_at(crossing), abs(columns.data[crossing]), pair.size)
        magnitudes = abs(pair.diagonal)
        self.idle = magnitudes <= floor
        pivots = pair.diagonal * (1 / omega + 0.5 * shared * blocks.reciprocal(magnitudes))
        scale = blocks.reciprocal(np.where(self.idle, 0, pivots))
        self._sides = (pair.rows, scale), (columns, scale.conj())

    def damp(self) -> None:
        """Raise each pivot to the mean of its row's and its column's couplings, if that is more."""
        pair, scale = self.pair, self._sides[0][1]
        couplings = pair.rows.off_diagonal() + pair.columns.off_diagonal()
        scale = scale / np.maximum(abs(scale) * couplings / 2, 1)
        self._sides = (pair.rows, scale), (pair.columns, scale.conj())

    def relax(self, b: Array, x: Array, adjoint: bool, backward: bool, fresh: bool = False) -> None:
        """One pass. `fresh` promises that the ghosts are up to date."""
        csr, scale = self._sides[adjoint]
        if not fresh:
            self._fetch(x)
        compiled.seidel(*csr, scale, b, x, backward)
        count_products(len(csr.data) * x.shape[1])

    def residual(self, b: Array, x: Array, r: Array, adjoint: bool) -> None:
        csr, scale = self._sides[adjoint]
        self._fetch(x)
        compiled.sweep(*csr, np.zeros(1), scale, Pass.RESIDUAL, b, x, r)
        count_products(len(csr.data) * x.shape[1])

    def _fetch(self, x: Array) -> None:
        self.pair.halo.fetch(x[: self.pair.size], x[self.pair.size :])
