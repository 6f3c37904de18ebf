"""The LU factors of a small nonsymmetric matrix, which may be singular."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ..support import blocks
from ..support.deferred import MPI, Array
from ..support.errors import UnsuitableError
from ..support.logs import count_products

_SUSPECT = 1e-5  # of its diagonal: a larger pivot is not the work of the shift
_FOLLOWS_SHIFT = 1.5  # a pivot that grows so much when the shift is doubled would be zero without
_PIVOTING = 1e-3  # the diagonal is the right pivot in all but hostile matrices


class PinnedLU:
    """A `SmallFactor`. An unknown whose pivot would be zero is pinned.

    Parameters
    ----------
    rows, floor
        This rank's rows, and the rounding in each of their diagonal entries.
    block
        The unknowns of a node.
    """

    smallest = 1.0

    def __init__(self, comm: MPI.Comm, rows: sp.spmatrix, floor: Array, block: int = 1) -> None:
        parts, floors = zip(*comm.allgather((rows, floor)), strict=True)
        whole, floor = sp.vstack(parts, format="csc"), np.concatenate(floors)
        sizes = np.maximum(abs(whole.diagonal()), floor)
        self._scale = blocks.reciprocal(sizes)
        whole, floor = whole @ sp.diags(self._scale), np.where(sizes > 0, floor * self._scale, 1)
        self._factor, pivots = _factor(whole, floor)
        pinned = pivots < _SUSPECT
        if pinned.any():
            pinned &= _factor(whole, 2 * floor)[1] > _FOLLOWS_SHIFT * pivots
        # Rank 0 alone decides, since processors may round differently.
        pinned = comm.bcast(pinned | (floor >= 1))
        if pinned.any():
            self._factor, _ = _factor(whole, pinned + blocks.EPS)
        self.block, self.unknowns, self.entries = block, len(floor), self._factor.nnz
        self.nullity = int(pinned.sum())

    def solve(self, b: Array, adjoint: bool) -> Array:
        count_products(self.entries)
        if adjoint:
            return self._factor.solve(b.ravel() * self._scale, "H").reshape(b.shape)
        return (self._factor.solve(b.ravel()) * self._scale).reshape(b.shape)

    def null_vector(self, index: int) -> Array:
        raise IndexError("a pinned factor only counts its null vectors")


def _factor(whole: sp.spmatrix, shift: Array) -> tuple[SuperLU, Array]:
    """The factors, and the size of each unknown's pivot."""
    shifted = sp.csc_matrix(whole + sp.diags(shift))
    try:
        factor = splu(shifted, "MMD_AT_PLUS_A", _PIVOTING, options={"SymmetricMode": True})
    except RuntimeError as error:
        fault = "the matrix is nonsymmetric, and its coarsest level is singular"
        raise UnsuitableError(fault, fault) from error
    return factor, abs(factor.U.diagonal())[factor.perm_c]
