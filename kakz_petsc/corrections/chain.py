"""All corrections of one cycle: the dense kernel, around sparse subspaces or a factor."""

from __future__ import annotations

from ..methods import Correction, Cycle
from ..multilevel.multigrid import Multilevel
from ..smoothers.base import Smoother
from ..support.deferred import Array, PETSc
from .dense import DenseKernel, Ritz
from .factor import FactorCorrection, Unswept
from .sparse import SparseCorrection


class _Sweeps:
    """A correction with a further sweep before it, and one after it."""

    def __init__(self, smoother: Smoother, nested: Correction | None) -> None:
        self._cycle = Cycle(smoother, nested)

    def solve(self, r: Array, out: Array, symmetric: bool) -> None:
        self._cycle.apply(r, out, symmetric)


class Chain:
    """With aggregates, their own sweep takes the place of the one given.

    Attributes
    ----------
    without_dense
        The cycle with all corrections but the dense kernel.
    smallest
        About the least energy norm of a unit vector that a correction solves for.
    """

    def __init__(
        self,
        smoother: Smoother,
        ritz: Ritz,
        sparse: SparseCorrection | None,
        omega: float,
        multilevel: Multilevel | None = None,
        factor: FactorCorrection | None = None,
    ) -> None:
        self.sparse, self.multilevel = sparse, multilevel
        self.smoother = smoother = multilevel.smoother if multilevel else smoother
        smoother.prepare()
        self._sweeps = sparse.sweeps if sparse else 1
        nested: Correction | None = sparse or multilevel or factor
        for _ in range(self._sweeps - 1):
            nested = _Sweeps(smoother, nested)
        whole = multilevel.whole if multilevel and not sparse else None
        kind = Unswept if factor and factor.keeps_least_norm else Cycle
        self.cycle = self.without_dense = kind(smoother, nested, whole)
        self.dense = DenseKernel(smoother, ritz, 1.0 if factor else omega, nested)
        if self.dense.basis.shape[1] or (nested and self.dense.null.shape[1]):
            self.cycle = kind(smoother, self.dense)
        self._below_noise = int((ritz.sigma <= smoother.noise).sum())
        self.smallest = min(self.dense.smallest, multilevel.smallest if multilevel else 1.0)

    @property
    def kernel_dimension(self) -> int:
        """The number of kernel vectors in use, without exact null vectors."""
        return self.dense.basis.shape[1] + (self.sparse.kernel_dimension if self.sparse else 0)

    @property
    def lacks_null(self) -> bool:
        """Whether a correction has met null vectors that `dense.null` does not hold."""
        sparse = sum(visit.null_columns for visit in self.sparse.visits) if self.sparse else 0
        coarse = self.multilevel.nullity if self.multilevel else 0
        return (
            self.dense.null.shape[1] < self.dense.dropped or max(sparse, coarse) > self._below_noise
        )

    def view(self, viewer: PETSc.Viewer) -> None:
        if self._sweeps > 1:
            viewer.printfASCII(f"sweeps: {self._sweeps} before the corrections, and after them\n")
        if self.dense.null.shape[1]:
            viewer.printfASCII(f"exact null space: dimension {self.dense.null.shape[1]}\n")
        if self.sparse:
            self.sparse.view(viewer)
        if self.multilevel:
            self.multilevel.view(viewer)
