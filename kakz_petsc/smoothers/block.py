"""Gauss-Seidel by nodes, in a numbering and a partition of its own."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..graph.border import Border
from ..graph.halo import Halo
from ..graph.nodes import Blocks, NodeMatrix
from ..graph.renumbering import Renumbering
from ..loops import compiled
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import IndefiniteError
from ..support.logs import count_products
from ..support.matrices import Owner

_Pass = compiled.NodePass


class Numbering:
    """Takes a vector or a panel from the caller's order to a row per node in another, and back.

    Parameters
    ----------
    arrivals
        As `partition.moved` returns it, if nodes have moved between ranks.
    order
        This rank's nodes after the move, in their new order.
    shift
        If the caller's unknowns are not node by node, or its ranks divide nodes.
    """

    def __init__(
        self,
        arrivals: Halo | None,
        order: Array,
        block: int,
        own: Owner,
        shift: Renumbering | None = None,
    ) -> None:
        self.shift = shift
        self.order, self.position = order, np.empty_like(order)
        self.position[order] = np.arange(len(order), dtype=order.dtype)
        self._route = own(arrivals.part(order)) if arrivals else None
        self._shape = arrivals.owned if arrivals else len(order), block

    @property
    def outer_size(self) -> int:
        return self.shift.outer_size if self.shift else self._shape[0] * self._shape[1]

    def renumbered(self, halo: Halo, own: Owner) -> Halo:
        """The same ghosts, for vectors in the new order."""
        if halo.comm.size == 1:
            return halo
        indices = halo.of_ghosts(self.position + float(halo.ranges[halo.comm.rank]))
        return own(Halo(halo.comm, halo.ranges, indices.astype(np.int64)))

    def inward(self, outer: Array, inner: Array) -> None:
        outer = self.shift.inward(outer) if self.shift else outer
        outer = outer.reshape(self._shape + inner.shape[2:])
        if self._route:
            self._route.fetch(outer, inner)
        else:
            compiled.take(outer, self.order, inner)

    def outward(self, inner: Array, outer: Array) -> None:
        shape = self._shape + (panel := inner.shape[2:])
        nodes = np.empty(shape, inner.dtype) if self.shift else outer.reshape(shape)
        if self._route:
            nodes.fill(0)
            self._route.add(inner, nodes)
        else:
            compiled.take(inner, self.position, nodes)
        if self.shift:
            self.shift.outward(nodes.reshape(-1, *panel), outer.reshape(-1, *panel))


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
    """A `Relaxation` that holds the lower triangle of this rank's block of a Hermitian matrix.

    Vectors have a row per node, in the order of `numbering`. Ranks sweep at the same time, so a
    pivot is enlarged where the couplings to other ranks could keep a pass from contracting.
    """

    def __init__(
        self, matrix: NodeMatrix, lengths: Array, numbering: Numbering, omega: float, own: Owner
    ) -> None:
        order, halo = numbering.order, matrix.halo
        self.noise = matrix.noise
        self.lower, couplings = matrix.split(order, numbering.position)
        self.diagonal = matrix.diagonal.take(order, axis=0)
        self._inverse, _ = inverse_pivots(self.diagonal, lengths.take(order, axis=0), matrix)
        self.border = Border(numbering.renumbered(halo, own), couplings, own)
        self._factors = self.border.damping(self._inverse, omega)
        if self.border.exists or omega != 1:
            self._inverse *= self._factors[:, None, None]
        self.work = blocks.NodeVectors(3, len(order), matrix.block)
        self.entries = 2 * self.lower.values.size + couplings.values.size + self.diagonal.size

    def forward(self, b: Array, x: Array, r: Array) -> None:
        self._pass(_Pass.FORWARD, b, x, r)

    def backward(self, b: Array, x: Array) -> None:
        self._pass(_Pass.BACKWARD, b, x, b)

    def residual(self, b: Array, x: Array, r: Array) -> None:
        self._pass(_Pass.RESIDUAL, b, x, r)

    def multiply(self, x: Array, out: Array) -> None:
        """With this rank's block alone, like the rest."""
        self._pass(_Pass.MULTIPLY, x, x, out)

    def adjoint(self) -> BlockSmoother:
        return self

    def inverse_diagonal(self) -> sp.csr_matrix:
        """Of this rank's nodes, without damping."""
        inverse = self._inverse / self._factors[:, None, None]
        return Blocks.diagonal(inverse).scalar_rows(len(inverse))

    def matrix(self) -> PETSc.Mat:
        """The whole matrix in this numbering, as a new one of PETSc's."""
        nodes = len(self.diagonal)
        lower, diagonal = self.lower.scalar_rows(nodes), Blocks.diagonal(self.diagonal)
        return self.border.matrix((lower + lower.conj().T + diagonal.scalar_rows(nodes)).tocsr())

    def _pass(self, kind: int, b: Array, x: Array, y: Array) -> None:
        compiled.sweep_nodes(*self.lower, self.diagonal, self._inverse, kind, b, x, y)
        count_products(self.entries * math.prod(x.shape[2:]))
