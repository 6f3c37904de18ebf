"""Gauss-Seidel by nodes, in a numbering and a partition of its own."""

from __future__ import annotations

import numpy as np

from ..graph.halo import Halo
from ..graph.nodes import NodeMatrix
from ..loops import compiled
from ..support import blocks
from ..support.deferred import MPI, Array
from ..support.errors import IndefiniteError
from ..support.logs import count_products
from ..support.matrices import Owner

_Pass = compiled.NodePass


class Numbering:
    """Takes a contiguous vector from the caller's order to a row per node in another, and back.

    Parameters
    ----------
    arrivals
        As `partition.moved` returns it, if nodes have moved between ranks.
    order
        This rank's nodes after the move, in their new order.
    """

    shift: Halo | None = None
    """As `nodes.aligned` returns it, if the caller's ranks divide nodes."""

    def __init__(self, arrivals: Halo | None, order: Array, block: int, own: Owner) -> None:
        self.order, self.position = order, np.empty_like(order)
        self.position[order] = np.arange(len(order), dtype=order.dtype)
        self._route = own(arrivals.part(order)) if arrivals else None
        self._shape = arrivals.owned if arrivals else len(order), block

    @property
    def outer_size(self) -> int:
        return self.shift.owned if self.shift else self._shape[0] * self._shape[1]

    def inward(self, outer: Array, inner: Array) -> None:
        outer = (self.shift.of_ghosts(outer) if self.shift else outer).reshape(self._shape)
        if self._route:
            self._route.fetch(outer, inner)
        else:
            compiled.take(outer, self.order, inner)

    def outward(self, inner: Array, outer: Array) -> None:
        nodes = np.empty(self._shape, inner.dtype) if self.shift else outer.reshape(self._shape)
        if self._route:
            nodes.fill(0)
            self._route.add(inner, nodes)
        else:
            compiled.take(inner, self.position, nodes)
        if self.shift:
            outer.fill(0)
            self.shift.add(nodes.reshape(-1), outer.reshape(-1))


def inverse_pivots(diagonal: Array, lengths: Array, matrix: NodeMatrix) -> tuple[Array, Array]:
    """The inverse of each diagonal block and its rank, without what has only rounding's energy.

    `lengths` has each unknown's squared length, in the finest matrix's diagonal.
    """
    inverse, ranks = diagonal.copy(), np.empty(len(diagonal), np.int32)
    definite = compiled.invert_blocks(inverse, lengths, matrix.noise**2, ranks)
    if not matrix.halo.comm.tompi4py().allreduce(definite, op=MPI.LAND):
        raise IndefiniteError("a node or an aggregate has a motion of negative energy")
    return inverse, ranks


class BlockSmoother:
    """Holds the lower triangle of this rank's block, and its couplings to other ranks.

    Vectors have a row per node, in the order of `numbering`. Ranks sweep at the same time, so a
    pivot is enlarged where the couplings to other ranks could keep a pass from contracting.
    """

    def __init__(
        self, matrix: NodeMatrix, lengths: Array, numbering: Numbering, omega: float, own: Owner
    ) -> None:
        order, halo = numbering.order, matrix.halo
        self.noise = matrix.noise
        self.lower, self.couplings = matrix.split(order, numbering.position)
        self.diagonal = matrix.diagonal.take(order, axis=0)
        self._inverse, _ = inverse_pivots(self.diagonal, lengths.take(order, axis=0), matrix)
        self.halo, self._parallel = halo, halo.comm.size > 1
        self._border = np.zeros(0, np.int64)
        factors = np.full(1, omega)
        if self._parallel:
            names = halo.of_ghosts(numbering.position + float(halo.ranges[halo.comm.rank]))
            self.halo = own(Halo(halo.comm, halo.ranges, names.astype(np.int64)))
            self._border = np.flatnonzero(np.diff(self.couplings.first))
            factors = 1 / (1 / omega + np.maximum(self._outside() - (1 / omega - 0.5), 0) / 2)
        if self._parallel or omega != 1:
            self._inverse *= factors[:, None, None]
        self.work = self.vector(), self.vector(), self.vector()
        """For its callers, who take turns."""
        self._ghosts = blocks.zeros(len(halo.ghosts), matrix.block)
        self.entries = 2 * self.lower.values.size + self.couplings.values.size + self.diagonal.size

    def vector(self) -> Array:
        return blocks.zeros(*self.diagonal.shape[:2])

    def forward(self, b: Array, x: Array, r: Array) -> None:
        """Sweep forward from x = 0, and set r = b - A x."""
        self._pass(_Pass.FORWARD, b, x, r)
        self._couple(x, r, -1)

    def backward(self, b: Array, x: Array) -> None:
        """Sweep backward from x, using up b."""
        self._couple(x, b, -1)
        self._pass(_Pass.BACKWARD, b, x, b)

    def residual(self, b: Array, x: Array, r: Array) -> None:
        self._pass(_Pass.RESIDUAL, b, x, r)
        self._couple(x, r, -1)

    def multiply(self, x: Array, out: Array) -> None:
        self._pass(_Pass.MULTIPLY, x, x, out)
        self._couple(x, out, 1)

    def _pass(self, kind: int, b: Array, x: Array, y: Array) -> None:
        compiled.sweep_nodes(*self.lower, self.diagonal, self._inverse, kind, b, x, y)
        count_products(self.entries)

    def _couple(self, x: Array, out: Array, sign: int) -> None:
        if self._parallel:
            self.halo.fetch(x, self._ghosts)
            compiled.couple(*self.couplings, self._border, sign, self._ghosts, out)

    def _outside(self) -> Array:
        """Each node's sum of the norms of its couplings to other ranks, scaled by the diagonal."""
        values, _, columns = self.couplings
        rows, nodes = self.couplings.rows(), len(self._inverse)
        theirs = self.halo.of_ghosts(self._inverse)[columns]
        squares = np.einsum("pij,pij->p", self._inverse[rows] @ values, (values @ theirs).conj())
        return np.bincount(rows, np.sqrt(abs(squares)), nodes)
