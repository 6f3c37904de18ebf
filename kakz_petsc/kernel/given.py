"""Reads and checks what is attached to the operators."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import attach
from ..support.blocks import zeros
from ..support.conversion import as_aij
from ..support.deferred import Array, PETSc
from ..support.errors import require
from ..support.matrices import Layout, Owner, dense_rows, local_rows, state_of


@dataclass
class Given:
    """Each attachment from the Pmat, or else from the Amat; None where neither has it."""

    dependent_rows: PETSc.IS | None
    kernel: PETSc.Mat | None
    patches: PETSc.Mat | None
    coarse_space: PETSc.Mat | None
    near_null: PETSc.NullSpace | None
    null: PETSc.NullSpace | None
    transpose_null: PETSc.NullSpace | None
    first_block: tuple[PETSc.IS, PETSc.NullSpace] | None = None
    """The rows of a nest's first block, and its near-null space."""

    @classmethod
    def on(cls, *operators: PETSc.Mat) -> Given:
        def first(candidates: list[PETSc.Object]) -> PETSc.Object | None:
            return next((candidate for candidate in candidates if candidate), None)

        keys = attach.DEPENDENT_ROWS, attach.KERNEL, attach.PATCHES, attach.COARSE_SPACE
        getters = "getNearNullSpace", "getNullSpace", "getTransposeNullSpace"
        found = [first([A.query(key) for A in operators]) for key in keys]
        found += [first([getattr(A, getter)() for A in operators]) for getter in getters]
        found.append(first([_first_block(A) for A in operators]))
        return cls(*found)

    @property
    def has_subspace(self) -> bool:
        """Whether a kernel or a coarse space is attached, and has columns."""
        attached = (S for S in (self.kernel, self.coarse_space) if S is not None)
        return any(not isinstance(S, PETSc.Mat) or S.getSize()[1] for S in attached)

    @property
    def state(self) -> object:
        """Changes when one of the attached matrices is given new values."""
        matrices = self.kernel, self.patches, self.coarse_space
        return [state_of(S) for S in matrices if isinstance(S, PETSc.Mat)]


def _first_block(A: PETSc.Mat) -> tuple[PETSc.IS, PETSc.NullSpace] | None:
    block = A.getNestSubMatrix(0, 0) if A.getType() == "nest" else None
    space = block and block.getNearNullSpace()
    return (A.getNestISs()[0][0], space) if space else None


def null_vectors(space: PETSc.NullSpace | None, layout: Layout, comm: PETSc.Comm) -> Array:
    """The vectors of one of PETSc's null spaces, as a block."""
    if space is None:
        return zeros(layout[0], 0)
    vectors = space.getVecs()
    fits = all(vector.getSizes() == layout for vector in vectors)
    require(comm.tompi4py(), fits, "a null space or near-null space has the wrong size or layout")
    block = zeros(layout[0], len(vectors) + space.hasConstant())
    block[:, len(vectors) :] = 1
    for column, vector in enumerate(vectors):
        block[:, column] = vector.array_r
    finite = np.isfinite(block).all()
    require(comm.tompi4py(), finite, "a null space or near-null space has a NaN or Inf entry")
    return block


def subspace_rows(A: PETSc.Mat, S: PETSc.Mat, name: str) -> Array | sp.csr_matrix:
    """A copy of this rank's rows of an attached matrix that is laid out like A's rows."""
    attach.check_subspace(A, S, name, A.getSizes()[:1])
    if "dense" in S.getType():
        rows = values = dense_rows(S)
    else:
        with Owner() as own:
            rows = local_rows(as_aij(S, own, name))
        values = rows.data
    require(A.comm.tompi4py(), np.isfinite(values).all(), f"{name} has a NaN or Inf entry")
    return rows
