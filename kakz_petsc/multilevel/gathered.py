"""The solver of a small matrix: every rank holds the factor, and gets the whole vector."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..smoothers.base import Smoother
from ..support import blocks
from ..support.deferred import Array, PETSc

_FEW = 500  # unknowns, whose factor costs nothing

MOST_GATHERED = 3000
"""Unknowns, whose factor may take 36 MB on every rank."""


def gathered_limit(smoother: Smoother) -> int:
    """The largest subspace to gather: one that costs a fraction of a rank's share of a sweep."""
    return int(np.clip(np.sqrt(smoother.nonzeros / smoother.comm.size / 2), _FEW, MOST_GATHERED))


class SmallFactor(Protocol):
    """Of a whole matrix, which may be singular. Its vectors have a row per node."""

    block: int
    unknowns: int
    entries: int
    nullity: int
    smallest: float
    """About the least energy norm of a unit vector that it solves for."""

    def solve(self, b: Array, adjoint: bool) -> Array:
        """With a generalised inverse. The result lasts until the next call."""

    def null_vector(self, index: int) -> Array: ...


class GatheredSolver:
    """Solves exactly, at one collective; on a single rank, at none.

    Parameters
    ----------
    ranges
        Where each rank's nodes start, and the last one's end.
    """

    def __init__(
        self, factor: SmallFactor, comm: PETSc.Comm, ranges: Array, adjoint: bool = False
    ) -> None:
        self._factor, self._comm, self._ranges, self._is_adjoint = factor, comm, ranges, adjoint
        self._mpi = comm.tompi4py() if comm.size > 1 else None
        self._mine = slice(ranges[comm.rank], ranges[comm.rank + 1])
        self._all, self._counts = blocks.zeros(ranges[-1], factor.block), np.diff(ranges)
        self._counts *= factor.block
        self.nullity, self.smallest = factor.nullity, factor.smallest
        self.description = (
            f"{factor.unknowns} unknowns, gathered factor of {factor.entries} entries"
        )

    def solve(self, b: Array, x: Array) -> None:
        for load, out in blocks.by_columns(blocks.of_nodes(b), blocks.of_nodes(x)):
            if self._mpi:
                self._mpi.Allgatherv(load, [self._all, self._counts])
            whole = self._all if self._mpi else load.reshape(self._all.shape)
            out[:, 0] = self._factor.solve(whole, self._is_adjoint)[self._mine].ravel()

    def null_vector(self, index: int, x: Array) -> None:
        x[:] = self._factor.null_vector(index)[self._mine]

    def adjoint(self) -> GatheredSolver:
        return GatheredSolver(self._factor, self._comm, self._ranges, not self._is_adjoint)

    def alone(self) -> GatheredSolver:
        """The same, for a caller that brings the whole vector to this rank."""
        return GatheredSolver(self._factor, PETSc.COMM_SELF, self._ranges[[0, -1]])

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"{self.description}\n")
