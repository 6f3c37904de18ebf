"""Collects the subspaces of one set-up, and builds the iterator from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .. import attach
from ..corrections.dense import DenseKernel, ritz_vectors
from ..corrections.gathered import gathered_limit
from ..corrections.sparse import SparseCorrection
from ..corrections.subspace import Subspace
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.logs import event
from ..support.matrices import Owner, from_local_rows, local_rows
from ..support.options import Settings
from ..sweeps.base import Sweep
from ..sweeps.iterator import Correction, Iterator
from .components import by_nodes
from .dependent_rows import dual_kernel
from .given import Given, subspace_rows
from .spectral import Found

CHEAP = 2e8
"""Multiply-adds that take a fraction of a second, and so may be spent on any matrix."""


@dataclass
class Memory:
    """What one set-up leaves for the next, as its starting guess."""

    dual: Array | None = None
    detected: Found | None = None


class Plan:
    """Sources add their subspaces, `assemble` builds the corrections, and `finish` tidies up.

    Attributes
    ----------
    active
        The unknowns that corrections may change. A form excludes those that the sweep solves.
    vectors, sigma
        The dense kernel so far, as `ritz_vectors` returns it.
    stand_in
        A cheaper iterator whose spectrum is about that of the assembled one, if there is any.
    slowest
        An estimate of lambda_min(B G) from above, and 1 if nothing is known.
    """

    iterator: Iterator
    dense: DenseKernel

    def __init__(self, sweep: Sweep, settings: Settings, memory: Memory, own: Owner) -> None:
        self.sweep, self.settings, self.memory, self.own = sweep, settings, memory, own
        self.active = sweep.diagonal > 0
        self.sources: list[str] = []
        self.spaces: list[Subspace] = []
        self.sparse: SparseCorrection | None = None
        self.vectors, self.sigma = blocks.zeros(sweep.size, 0), np.zeros(0)
        self.stand_in: Iterator | None = None
        self.slowest = 1.0
        self._temporary = own(Owner())

    @cached_property
    def quick(self) -> Sweep:
        return self.sweep.for_blocks(self._temporary)

    @property
    def searching(self) -> bool:
        return self.settings.kernel in ("auto", "detect")

    @property
    def trusting(self) -> bool:
        """Whether an attached kernel is to be used."""
        return self.settings.kernel in ("auto", "given")

    @property
    def has_coarse_space(self) -> bool:
        return any(space.role == "coarse" for space in self.spaces)

    def add_attached(self, given: Given, null: Array, direct: bool = False) -> None:
        """Take the user's kernel and coarse space, and G's `null` space, as far as allowed."""
        A = self.sweep.matrix
        if self.settings.kernel == "none":
            return
        if self.trusting and given.dependent_rows is not None:
            self._add_dual(attach.owned_dependent_rows(A, given.dependent_rows))
        if self.trusting and given.kernel is not None:
            rows = subspace_rows(A, given.kernel, "the kernel")
            if not sp.issparse(rows):
                self.add_vectors(rows, "given")
            elif rows.shape[1]:
                columns = given.kernel.getLocalSize()[1]
                basis = self.own(from_local_rows(self._masked(rows), A.comm, columns))
                self.add_sparse_kernel(basis, "given")
        if given.coarse_space is not None:
            rows = subspace_rows(A, given.coarse_space, "the coarse space")
            if rows.shape[1]:
                self._add_coarse_space(self._masked(rows), given.coarse_space, direct)
        self.add_vectors(null, "null space")

    def add_vectors(self, block: Array, source: str) -> None:
        if block.shape[1]:
            joined = np.hstack([self.vectors, block * self.active[:, None]])
            self.vectors, self.sigma = ritz_vectors(self.sweep, joined)
            self.sources.append(source)

    def add_sparse_kernel(self, basis: PETSc.Mat, source: str) -> None:
        """Small problems take it as dense vectors, which are more exact and no slower there."""
        rows, columns = basis.getSize()
        small = columns <= 500 and rows * columns <= self.sweep.dense_allowance
        if small and not self.settings.inner_options("kernel"):
            self.add_vectors(local_rows(basis).toarray(), source)
        else:
            self.spaces.insert(0, Subspace(basis, "kernel", source))
            self.sources.append(source)

    def assemble(self) -> None:
        """Build the iterator. It may be built again after `vectors` has changed."""
        if self.spaces and self.sparse is None:
            with event("Galerkin"):
                self.sparse = SparseCorrection(self.sweep, self.spaces, self.settings, self.own)
        omega = self.settings.omega
        self.dense = DenseKernel(self.sweep, self.vectors, self.sigma, omega, self.sparse)
        correction: Correction | None = self.sparse
        if self.dense.basis.shape[1] or (self.sparse and self.dense.null.shape[1]):
            correction = self.dense
        self.iterator = Iterator(self.sweep, correction)

    def finish(self) -> Iterator:
        magnified = 1e-7 * self.dense.smallest * np.sqrt(self.slowest) < blocks.EPS
        if magnified and self.slowest < 1e-3 and self.dense.basis.shape[1]:
            self.dense.steady(self.sweep)
        self._temporary.destroy()
        vars(self).pop("quick", None)
        self.vectors, self.stand_in = blocks.zeros(0, 0), None
        return self.iterator

    def _add_dual(self, rows: Array) -> None:
        sweep, memory = self.sweep, self.memory
        count = sweep.comm.allreduce(len(rows))
        if count:
            with event("DualKernel"):
                others = Iterator(self.quick.without(rows))
                exact = 100 * count * sweep.nonzeros < CHEAP
                memory.dual, self.vectors, self.sigma = dual_kernel(
                    sweep, others, rows, memory.dual, exact
                )
            self.stand_in = others
            self.sources.append("dependent rows")

    def _add_coarse_space(self, rows: sp.csr_matrix, given: PETSc.Mat, direct: bool) -> None:
        """Multigrid is quickest on a vector space's components one by one."""
        columns, block = given.getLocalSize()[1], given.getBlockSizes()[1]
        exact = direct or rows.shape[1] <= gathered_limit(self.sweep)
        if block == 1 and not exact:
            rows, block = by_nodes(rows, self.sweep.comm)
            end = self.sweep.comm.scan(columns)
            columns = block * (end // block - (end - columns) // block)
        pieces = {"given": (rows, columns, block)}
        if block > 1 and not exact and not self.settings.inner_options("coarse"):
            pieces = {
                f"given (component {c})": (rows[:, c::block], columns // block, 1)
                for c in range(block)
            }
        for source, (piece, *layout) in pieces.items():
            basis = self.own(from_local_rows(piece, given.comm, *layout))
            self.spaces.append(Subspace(basis, "coarse", source, direct))

    def _masked(self, rows: Array | sp.csr_matrix) -> sp.csr_matrix:
        rows = sp.csr_matrix(rows)
        rows.data *= np.repeat(self.active, np.diff(rows.indptr))
        rows.eliminate_zeros()
        return rows
