"""All corrections of one iterator: the dense kernel, around sparse subspaces or a factor."""

from __future__ import annotations

from ..support.deferred import PETSc
from ..sweeps.base import Sweep
from ..sweeps.iterator import Correction, Iterator
from .dense import DenseKernel, Ritz
from .factor import FactorCorrection
from .multilevel import Multilevel
from .sparse import SparseCorrection


class Chain:
    """With aggregates, their own sweep takes the place of the one given.

    Attributes
    ----------
    without_dense
        The iterator with all corrections but the dense kernel.
    smallest
        About the least energy norm of a unit vector that a correction solves for.
    """

    def __init__(
        self,
        sweep: Sweep,
        ritz: Ritz,
        sparse: SparseCorrection | None,
        omega: float,
        multilevel: Multilevel | None = None,
        factor: FactorCorrection | None = None,
    ) -> None:
        self.sparse, self.multilevel = sparse, multilevel
        self.sweep = sweep = multilevel.sweep if multilevel else sweep
        sweep.prepare()
        nested: Correction | None = sparse or multilevel or factor
        whole = multilevel.apply if multilevel and not sparse else None
        self.iterator = self.without_dense = Iterator(sweep, nested, whole)
        self.dense = DenseKernel(sweep, ritz, 1.0 if factor else omega, nested)
        if self.dense.basis.shape[1] or (nested and self.dense.null.shape[1]):
            self.iterator = Iterator(sweep, self.dense)
        self.smallest = min(self.dense.smallest, multilevel.smallest if multilevel else 1.0)

    @property
    def kernel_dimension(self) -> int:
        """The number of kernel vectors in use, without exact null vectors."""
        return self.dense.basis.shape[1] + (self.sparse.kernel_dimension if self.sparse else 0)

    def view(self, viewer: PETSc.Viewer) -> None:
        if self.dense.null.shape[1]:
            viewer.printfASCII(f"exact null space: dimension {self.dense.null.shape[1]}\n")
        if self.sparse:
            self.sparse.view(viewer)
        if self.multilevel:
            self.multilevel.view(viewer)
