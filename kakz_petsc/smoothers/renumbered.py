"""Gauss-Seidel by nodes, seen from the matrix's own numbering."""

from __future__ import annotations

from collections.abc import Iterator

from ..support.deferred import Array, PETSc
from .base import Smoother
from .block import BlockSmoother, Numbering


def by_columns(source: Array, *targets: Array | None) -> Iterator[list[Array]]:
    """Each column of some blocks in turn, as a block of its own. The `targets` may be written."""
    given = [source, *(target for target in targets if target is not None)]
    if source.shape[1] == 1:
        yield given
        return
    for column in range(source.shape[1]):
        columns = [block[:, column : column + 1].copy() for block in given]
        yield columns
        for block, values in zip(given[1:], columns[1:], strict=True):
            block[:, column] = values.ravel()


class RenumberedSmoother(Smoother):
    def __init__(
        self, A: PETSc.Mat, diagonal: Array, nodes: BlockSmoother, numbering: Numbering
    ) -> None:
        super().__init__(A)
        self.diagonal, self._nodes = diagonal, nodes
        self.noise = nodes.noise
        self._inward, self._outward = numbering.inward, numbering.outward
        self._b, self._x, self._r = nodes.work
        size = self._b.shape[1]
        unit = f"nodes of {size} unknowns" if size > 1 else "points"
        self.description = f"Gauss-Seidel by {unit}, aggregate by aggregate"

    def forward(self, b: Array, y: Array, r: Array | None) -> None:
        for load, *outputs in by_columns(b, y, r):
            self._inward(load, self._b)
            self._nodes.forward(self._b, self._x, self._r)
            if r is not None:
                self._nodes.border.add(self._x, self._r, -1)
            for inner, outer in zip((self._x, self._r), outputs, strict=False):
                self._outward(inner, outer)

    def backward(self, b: Array, y: Array) -> None:
        for load, out in by_columns(b, y):
            self._inward(load, self._b)
            self._inward(out, self._x)
            self._nodes.border.add(self._x, self._b, -1)
            self._nodes.backward(self._b, self._x)
            self._outward(self._x, out)

    def multiply(self, y: Array, out: Array) -> None:
        for vector, image in by_columns(y, out):
            self._inward(vector, self._x)
            self._nodes.multiply(self._x, self._r)
            self._nodes.border.add(self._x, self._r, 1)
            self._outward(self._r, image)
