"""Gauss-Seidel by nodes on a matrix that is not Hermitian."""

from __future__ import annotations

import copy

import numpy as np
import scipy.sparse as sp

from ..graph.border import Border
from ..graph.nodes import Blocks, NodeMatrix
from ..loops import compiled
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.logs import count_products
from ..support.matrices import Owner
from .block import Numbering

_Pass = compiled.SquarePass


class SquareBlockSmoother:
    """A `Relaxation` that holds whole rows of this rank's block.

    Couplings of opposite sign in the two directions, as convection's are on a coarse mesh, would
    make a pass diverge. A node's pivot grows with their sum.

    Parameters
    ----------
    lengths
        Each unknown's squared length in the finest matrix's diagonal; zero if it is padding.
    """

    def __init__(
        self, matrix: NodeMatrix, lengths: Array, numbering: Numbering, omega: float, own: Owner
    ) -> None:
        order, self.noise = numbering.order, matrix.noise
        self.rows, self._middle = _arranged(matrix.blocks, order, numbering.position)
        couplings = matrix.couplings(order, numbering.position)
        self.border = Border(numbering.renumbered(matrix.halo, own), couplings, own, False)
        inverse = self.rows.values[self._middle]
        compiled.invert_square_blocks(inverse, self.noise**2 * lengths.take(order, axis=0))
        opposed = np.zeros(len(order))
        compiled.opposed_couplings(*self.rows, self._middle, inverse, opposed)
        factors = self.border.damping(inverse, omega) / np.hypot(1, opposed)
        self._inverse = inverse * factors[:, None, None]
        self.work = blocks.NodeVectors(3, len(order), matrix.block)
        self.entries = self.rows.values.size + couplings.values.size

    def forward(self, b: Array, x: Array, r: Array) -> None:
        self._pass(_Pass.FORWARD, b, x, r)

    def backward(self, b: Array, x: Array) -> None:
        self._pass(_Pass.BACKWARD, b, x, b)

    def residual(self, b: Array, x: Array, r: Array) -> None:
        self._pass(_Pass.RESIDUAL, b, x, r)

    def adjoint(self) -> SquareBlockSmoother:
        twin, (values, first, columns) = copy.copy(self), self.rows
        nodes = np.arange(len(self._middle), dtype=np.int32)
        shape = (len(nodes),) * 2
        places = sp.csr_matrix((np.arange(len(columns)), columns, first), shape).tocsc()
        arrays = places.indptr.astype(np.int64), places.indices.astype(np.int32)
        twin.rows, twin._middle = _arranged(
            Blocks(_adjoints(values[places.data]), *arrays), nodes, nodes
        )
        twin._inverse, twin.border = _adjoints(self._inverse), self.border.adjoint()
        return twin

    def matrix(self) -> PETSc.Mat:
        """The whole matrix in this numbering, as a new one of PETSc's."""
        return self.border.matrix(self.rows.scalar_rows(len(self._middle)))

    def _pass(self, kind: int, b: Array, x: Array, y: Array) -> None:
        compiled.sweep_square_nodes(*self.rows, self._middle, self._inverse, kind, b, x, y)
        count_products(self.entries)


def _arranged(stored: Blocks, order: Array, position: Array) -> tuple[Blocks, Array]:
    """This rank's own columns as the sweep takes them, and where each diagonal block is."""
    first, middle = np.empty(len(order) + 1, np.int64), np.empty(len(order), np.int64)
    first[-1] = len(stored.columns) + len(order)
    values, _, columns = out = Blocks.zeros(first, stored.values.shape[1])
    compiled.arrange_rows(*stored, order, position, *out, middle)
    return Blocks(values[: first[-1]], first, columns[: first[-1]]), middle


def _adjoints(values: Array) -> Array:
    return np.ascontiguousarray(values.conj().transpose(0, 2, 1))
