"""Gauss-Seidel by nodes, seen from the matrix's own numbering."""

from __future__ import annotations

from ..support.blocks import by_panels
from ..support.deferred import Array, PETSc
from .base import Smoother
from .block import BlockSmoother, Numbering


class RenumberedSmoother(Smoother):
    def __init__(
        self, A: PETSc.Mat, diagonal: Array, nodes: BlockSmoother, numbering: Numbering
    ) -> None:
        super().__init__(A)
        self.diagonal, self._nodes = diagonal, nodes
        self.noise = nodes.noise
        self._inward, self._outward = numbering.inward, numbering.outward
        size = nodes.border.block
        unit = f"nodes of {size} unknowns" if size > 1 else "points"
        self.description = f"Gauss-Seidel by {unit}, aggregate by aggregate"

    def forward(self, b: Array, y: Array, r: Array | None) -> None:
        for given, *outputs in by_panels(b, y, r):
            load, x, left = self._nodes.work.like(given)
            self._inward(given, load)
            self._nodes.forward(load, x, left)
            if r is not None:
                self._nodes.border.add(x, left, -1)
            for inner, outer in zip((x, left), outputs, strict=False):
                self._outward(inner, outer)

    def backward(self, b: Array, y: Array) -> None:
        for given, out in by_panels(b, y):
            load, x, _ = self._nodes.work.like(given)
            self._inward(given, load)
            self._inward(out, x)
            self._nodes.border.add(x, load, -1)
            self._nodes.backward(load, x)
            self._outward(x, out)

    def multiply(self, y: Array, out: Array) -> None:
        for given, outer in by_panels(y, out):
            _, x, image = self._nodes.work.like(given)
            self._inward(given, x)
            self._nodes.multiply(x, image)
            self._nodes.border.add(x, image, 1)
            self._outward(image, outer)
