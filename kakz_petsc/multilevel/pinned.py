"""The solver of a small nonsymmetric matrix, which may be singular: sparse LU on every rank."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import UnsuitableError
from ..support.logs import count_products
from ..support.matrices import local_rows

_SUSPECT = 1e-5  # of its diagonal: a larger pivot is not the work of the shift
_FOLLOWS_SHIFT = 1.5  # a pivot that grows so much when the shift is doubled would be zero without
_PIVOTING = 1e-3  # the diagonal is the right pivot in all but hostile matrices


class PinnedSolver:
    """An unknown whose pivot would be zero is pinned, which gives a generalised inverse.

    Parameters
    ----------
    floor
        The rounding in each diagonal entry.
    """

    def __init__(self, matrix: PETSc.Mat, floor: Array) -> None:
        self._comm = comm = matrix.comm.tompi4py()
        self._counts = np.diff(matrix.getOwnershipRanges())
        self._mine = slice(*matrix.getOwnershipRange())
        block = sp.vstack(comm.allgather(local_rows(matrix)), format="csc")
        floor = np.concatenate(comm.allgather(floor))
        sizes = np.maximum(abs(block.diagonal()), floor)
        self._scale = blocks.reciprocal(sizes)
        block, floor = block @ sp.diags(self._scale), np.where(sizes > 0, floor * self._scale, 1)
        self._factor, pivots = _factor(block, floor)
        pinned = pivots < _SUSPECT
        if pinned.any():
            pinned &= _factor(block, 2 * floor)[1] > _FOLLOWS_SHIFT * pivots
        # Rank 0 alone decides, since processors may round differently.
        pinned = comm.bcast(pinned | (floor >= 1))
        if pinned.any():
            self._factor, _ = _factor(block, pinned + blocks.EPS)
        self.nullity = int(pinned.sum())
        self._all = blocks.zeros(len(floor))[:, 0]

    def solve(self, b: Array, out: Array, adjoint: bool) -> None:
        self._comm.Allgatherv(b, [self._all, self._counts])
        if adjoint:
            out[:, 0] = self._factor.solve(self._all * self._scale, "H")[self._mine]
        else:
            out[:, 0] = (self._factor.solve(self._all) * self._scale)[self._mine]
        count_products(self._factor.nnz)


def _factor(block: sp.spmatrix, shift: Array) -> tuple[SuperLU, Array]:
    """The factors, and the size of each unknown's pivot."""
    shifted = sp.csc_matrix(block + sp.diags(shift))
    try:
        factor = splu(shifted, "MMD_AT_PLUS_A", _PIVOTING, options={"SymmetricMode": True})
    except RuntimeError as error:
        fault = "the matrix is nonsymmetric, and its coarsest level is singular"
        raise UnsuitableError(fault, fault) from error
    return factor, abs(factor.U.diagonal())[factor.perm_c]
