"""Gauss-Seidel by points on a matrix that need not be Hermitian, and on its adjoint."""

from __future__ import annotations

import numpy as np

from ..graph.border import Border
from ..graph.nodes import Blocks
from ..graph.pair import Pair
from ..loops import Pass, compiled
from ..support import blocks
from ..support.deferred import Array
from ..support.logs import count_products
from ..support.matrices import Csr, Owner

_UNUSED = np.zeros(1)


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
            self.pair.halo.fetch(x[: self.pair.size], x[self.pair.size :])
        compiled.seidel(*csr, scale, b, x, backward)
        count_products(len(csr.data) * x.shape[1])

    def relaxation(self, own: Owner) -> SquareRelaxation:
        rows, size = self.pair.rows, self.pair.size
        crossing = rows.outside(0, size)
        columns = (rows.indices[crossing] - size).astype(np.int32)
        first = np.searchsorted(crossing, rows.indptr)
        couplings = Blocks(rows.data[crossing].reshape(-1, 1, 1), first, columns)
        border = Border(self.pair.halo, couplings, own, hermitian=False)
        sides = [(_own_block(csr, size), scale) for csr, scale in self._sides]
        return SquareRelaxation(sides, border)


class SquareRelaxation:
    """One side of a `SquareSmoother`, as the `Relaxation` of a level."""

    def __init__(self, sides: list[tuple[Csr, Array]], border: Border) -> None:
        self._sides, self.border = sides, border
        self._csr, self._scale = sides[0]
        self.work = blocks.NodeVectors(3, len(self._scale), 1)

    def forward(self, b: Array, x: Array, r: Array) -> None:
        x.fill(0)
        self.relax(b, x, backward=False)
        self.residual(b, x, r)

    def backward(self, b: Array, x: Array) -> None:
        self.relax(b, x, backward=True)

    def relax(self, b: Array, x: Array, backward: bool) -> None:
        """One pass from any x."""
        compiled.seidel(*self._csr, self._scale, b, x, backward)
        count_products(len(self._csr.data))

    def residual(self, b: Array, x: Array, r: Array) -> None:
        compiled.sweep(*self._csr, _UNUSED, self._scale, Pass.RESIDUAL, b, x, r)
        count_products(len(self._csr.data))

    def adjoint(self) -> SquareRelaxation:
        return SquareRelaxation(self._sides[::-1], self.border.adjoint())


def _own_block(csr: Csr, size: int) -> Csr:
    """Without the ghosts' columns."""
    crossing = csr.outside(0, size)
    if not len(crossing):
        return csr
    indptr = csr.indptr - np.searchsorted(crossing, csr.indptr).astype(csr.indptr.dtype)
    return Csr(indptr, np.delete(csr.indices, crossing), np.delete(csr.data, crossing))
