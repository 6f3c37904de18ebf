"""Collects subspaces from their sources, looks for what is missing, and builds the iterator."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .. import attach, blocks
from ..iterator import Correction, Iterator
from ..matrices import Owner, from_local_rows, local_rows
from ..monitoring import event
from ..options import WIDEST_KERNEL, Settings
from ..runtime import Array, PETSc
from ..sweeps.base import Sweep
from . import spectral
from .dense import DenseKernel, ritz_vectors
from .dual import dual_kernel
from .given import Given, subspace_rows
from .probe import Survey, survey
from .sparse import SparseCorrection, Subspace

CHEAP = 2e8
"""Multiply-adds that a survey may always spend: a fraction of a second. A search may take 20."""


@dataclass
class Memory:
    """What one set-up leaves for the next, as its starting guess."""

    dual: Array | None = None
    detected: spectral.Found | None = None


class Plan:
    """The subspaces of one set-up.

    Attributes
    ----------
    active
        The unknowns that corrections may change. A form excludes those that the sweep solves.
    slowest
        An estimate of lambda_min(B G) from above, and 1 if nothing is known.
    """

    def __init__(self, sweep: Sweep, settings: Settings, memory: Memory, own: Owner) -> None:
        self.sweep, self.settings, self.memory, self.own = sweep, settings, memory, own
        self.active = sweep.diagonal > 0
        self.sources: list[str] = []
        self.spaces: list[Subspace] = []
        self.slowest = 1.0
        self.sparse: SparseCorrection | None = None
        self._blocks = [blocks.zeros(sweep.size, 0)]
        self._temporary = own(Owner())

    @cached_property
    def quick(self) -> Sweep:
        return self.sweep.for_blocks(self._temporary)

    @property
    def searching(self) -> bool:
        return self.settings.kernel in ("auto", "detect")

    @property
    def has_coarse_space(self) -> bool:
        return any(space.role == "coarse" for space in self.spaces)

    def add_attached(self, given: Given, null: Array, direct: bool = False) -> None:
        """Take the user's kernel and coarse space, and G's `null` space, as far as allowed."""
        if self.settings.kernel == "none":
            return
        self._blocks.append(null)
        if self.settings.kernel != "detect":
            if given.dependent_rows is not None:
                self._add_dual(attach.owned_dependent_rows(self.sweep.matrix, given.dependent_rows))
            if given.kernel is not None:
                self._add_kernel(subspace_rows(self.sweep.matrix, given.kernel, "the kernel"))
        if given.coarse_space is not None:
            rows = sp.csr_matrix(
                subspace_rows(self.sweep.matrix, given.coarse_space, "the coarse space")
            )
            if rows.shape[1]:
                self.spaces.append(
                    Subspace(self._matrix(rows, given.coarse_space), "coarse", "given", direct)
                )

    def add_vectors(self, block: Array, source: str) -> None:
        if block.shape[1]:
            self._blocks.append(block * self.active[:, None])
            self.sources.append(source)

    def add_sparse_kernel(self, basis: PETSc.Mat, source: str) -> None:
        """Small problems take it as dense vectors, which are more exact and no slower there."""
        rows, columns = basis.getSize()
        if (
            not self._has_inner_options
            and columns <= 500
            and rows * columns <= max(2e5, self.sweep.dense_allowance)
        ):
            self.add_vectors(local_rows(basis).toarray(), source)
        elif columns:
            self.spaces.insert(0, Subspace(basis, "kernel", source))
            self.sources.append(source)

    def finish(self, survey_iterations: int, optional: bool = False) -> Iterator:
        """Build the corrections. A survey of this many iterations may lead to a search.

        An `optional` survey is left out when nothing could come of it.
        """
        if self.spaces:
            with event("Galerkin"):
                self.sparse = SparseCorrection(self.sweep, self.spaces, self.settings, self.own)
        vectors, sigma = ritz_vectors(self.sweep, np.hstack(self._blocks))
        self._blocks = []
        iterator = self._iterator(vectors, sigma)
        last, self.memory.detected = self.memory.detected, None
        deep = self.dense.smallest < 1e-6
        if survey_iterations and (self.searching or deep or not optional):
            with event("Detect"):
                iterator = self._search(iterator, vectors, last, survey_iterations)
        if blocks.EPS > 1e-7 * self.dense.smallest * np.sqrt(self.slowest) and self.dense.basis.shape[1]:
            self.dense.steady(self.sweep)
        self._temporary.destroy()
        vars(self).pop("quick", None)
        return iterator

    def _search(
        self, iterator: Iterator, vectors: Array, last: spectral.Found | None, iterations: int
    ) -> Iterator:
        sweep, informed = self.sweep, bool(self.sources)
        limit = min(self.settings.kernel_size + vectors.shape[1], WIDEST_KERNEL)
        if self.searching and last is not None:
            vectors = np.hstack([last.vectors, vectors])
            vectors, sigma = spectral.refine(sweep, self._filtering(), vectors, last.edge)
            keep = max(last.sigma.size, self.dense.basis.shape[1] + self.dense.null.shape[1])
            last.vectors, last.sigma = np.ascontiguousarray(vectors[:, :keep]), sigma[:keep]
            iterator, vectors = self._adopt(last), last.vectors
        seen = survey(iterator, vectors, limit + 32, iterations)
        self.slowest = seen.slowest
        if (
            self.searching
            and self.settings.kernel_size
            and self._worth(seen, informed or last is not None, limit)
        ):
            thrifty = not self._affords(seen, limit)
            found = spectral.detect(sweep, self._filtering(), seen, vectors, limit, thrifty)
            self.slowest = found.slowest
            if found.sigma.size:
                iterator = self._adopt(found)
        return iterator

    def _worth(self, seen: Survey, informed: bool, limit: int) -> bool:
        if self.settings.kernel == "detect" and self.memory.detected is None:
            return seen.slowest < 0.05
        if seen.slowest > (1e-5 if informed else 5e-4):
            return False
        return seen.has_gap or self._affords(seen, limit)

    def _affords(self, seen: Survey, limit: int) -> bool:
        return spectral.cost(self.sweep, seen, limit) < 20 * CHEAP

    def _filtering(self) -> Iterator:
        return Iterator(self.sweep, self.sparse) if self.sparse else Iterator(self.quick)

    def _adopt(self, found: spectral.Found) -> Iterator:
        self.memory.detected = found
        if "detected" not in self.sources:
            self.sources.append("detected")
        return self._iterator(found.vectors, found.sigma)

    def _iterator(self, vectors: Array, sigma: Array) -> Iterator:
        self.dense = DenseKernel(self.sweep, vectors, sigma, self.settings.omega, self.sparse)
        correction: Correction | None = self.sparse
        if self.dense.basis.shape[1] or (self.sparse and self.dense.null.shape[1]):
            correction = self.dense
        return Iterator(self.sweep, correction)

    @property
    def _has_inner_options(self) -> bool:
        return any(key.startswith(f"{self.settings.prefix}kernel_") for key in self.settings.inner)

    def _add_dual(self, rows: Array) -> None:
        if self.sweep.comm.allreduce(len(rows)):
            with event("DualKernel"):
                self.memory.dual = dual_kernel(self.sweep, self.quick, rows, self.memory.dual)
            self.add_vectors(self.memory.dual, "dependent rows")

    def _add_kernel(self, rows: Array | sp.csr_matrix) -> None:
        if not sp.issparse(rows):
            self.add_vectors(rows, "given")
        elif rows.shape[1]:
            self.add_sparse_kernel(self._matrix(rows, None), "given")

    def _matrix(self, rows: sp.csr_matrix, like: PETSc.Mat | None) -> PETSc.Mat:
        rows = sp.diags(self.active.astype(float), shape=(self.sweep.size,) * 2) @ rows
        rows.eliminate_zeros()
        return self.own(from_local_rows(rows, self.sweep.matrix.comm))
