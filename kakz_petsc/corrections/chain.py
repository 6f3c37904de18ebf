"""All corrections of one iterator: the dense kernel, around sparse subspaces or a factor."""

from __future__ import annotations

from ..support.blocks import Scratch
from ..support.deferred import Array, PETSc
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
        if sparse and multilevel:
            nested = _Around(sweep, sparse, multilevel)
        whole = multilevel.apply if multilevel and not sparse else None
        self.iterator = self.without_dense = Iterator(sweep, nested, whole)
        self.dense = DenseKernel(sweep, ritz, 1.0 if factor else omega, nested)
        if self.dense.basis.shape[1] or (nested and self.dense.null.shape[1]):
            self.iterator = Iterator(sweep, self.dense)
        self.smallest = min(self.dense.smallest, multilevel.smallest if multilevel else 1.0)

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
        if self.multilevel:
            self.multilevel.view(viewer)


class _Around:
    """One correction before another one and, if symmetric, after it too."""

    def __init__(self, sweep: Sweep, outer: Correction, inner: Correction) -> None:
        self._sweep, self._outer, self._inner = sweep, outer, inner
        self._work = Scratch(sweep.size), Scratch(sweep.size)

    def solve(self, r: Array, out: Array, symmetric: bool) -> None:
        step, left = (scratch(r.shape[1]) for scratch in self._work)
        left[:] = r
        self._outer.solve(left, out, symmetric)
        for correction in (self._inner, self._outer)[: 1 + symmetric]:
            self._sweep.multiply(out, left)
            left *= -1
            left += r
            correction.solve(left, step, symmetric)
            out += step
