"""All corrections of one iterator: the dense kernel, around the sparse subspaces."""

from __future__ import annotations

from ..support.deferred import PETSc
from ..sweeps.base import Sweep
from ..sweeps.iterator import Correction, Iterator
from .dense import DenseKernel, Ritz
from .sparse import SparseCorrection


class Chain:
    def __init__(
        self, sweep: Sweep, ritz: Ritz, sparse: SparseCorrection | None, omega: float
    ) -> None:
        self.sparse = sparse
        self.dense = DenseKernel(sweep, ritz, omega, sparse)
        correction: Correction | None = sparse
        if self.dense.basis.shape[1] or (sparse and self.dense.null.shape[1]):
            correction = self.dense
        self.iterator = Iterator(sweep, correction)

    @property
    def kernel_dimension(self) -> int:
        """The number of kernel vectors in use, without exact null vectors."""
        levels = self.sparse.levels if self.sparse else []
        sparse = sum(level.solver.dimension for level in levels if level.space.is_kernel)
        return self.dense.basis.shape[1] + sparse

    def view(self, viewer: PETSc.Viewer) -> None:
        if self.dense.null.shape[1]:
            viewer.printfASCII(f"exact null space: dimension {self.dense.null.shape[1]}\n")
        if self.sparse:
            self.sparse.view(viewer)
