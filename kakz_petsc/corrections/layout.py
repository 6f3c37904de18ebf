"""What a level leaves for the next set-up, and whether it still fits the matrix's new values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..loops import aggregation
from ..support.blocks import reciprocal
from ..support.deferred import MPI, Array
from ..sweeps.nodes import NodeMatrix
from ..sweeps.seidel import NodeSeidel
from .aggregation import Modes, Strength

# In the code of `aggregation.bonds`, which has four steps to a factor of 2.
_SIGNIFICANT = 255 - 4 * 8  # 1/128 of the diagonal: no aggregate relies on less
_WEAKENED = 6  # to about a third


class StaleError(Exception):
    """The aggregates must be formed anew. Raised on every rank."""


class Layout(NamedTuple):
    homes: Array | None
    order: Array
    starts: Array
    remark: str
    bonds: Array

    def check_left_out(self, matrix: NodeMatrix, modes: Modes) -> None:
        """The nodes that are in no aggregate must still need none."""
        comm, out = matrix.halo.comm.tompi4py(), self.order[self.starts[-1] :]
        if comm.allreduce(modes.vectors[out].any(), op=MPI.LOR):
            _require(comm, not Strength(matrix, modes).follows[out].any())

    def check_bonds(self, new: Layout, comm: MPI.Comm) -> None:
        """No coupling may have become much weaker against either of its nodes' diagonals.

        Whatever moves a stiff part, or opens a hinge, does that.
        """
        old = self.bonds
        fits = old.shape == new.bonds.shape
        _require(comm, fits and not np.any((old > _SIGNIFICANT) & (old - _WEAKENED > new.bonds)))


def bonds(seidel: NodeSeidel) -> Array:
    """A coarse logarithm of each block's norm against its row's diagonal, and its column's."""
    scales = reciprocal(np.einsum("nii->n", seidel.diagonal.real) / seidel.diagonal.shape[1])
    inside = len(seidel.lower.columns)
    codes = np.empty((inside + len(seidel.couplings.columns), 2), np.uint8)
    aggregation.bonds(*seidel.lower, scales, scales, codes[:inside])
    if len(codes) > inside:
        ghosts = np.zeros(len(seidel.halo.ghosts))  # their owners see to them
        aggregation.bonds(*seidel.couplings, scales, ghosts, codes[inside:])
    return codes


def _require(comm: MPI.Comm, holds: bool) -> None:
    if not comm.allreduce(holds, op=MPI.LAND):
        raise StaleError
