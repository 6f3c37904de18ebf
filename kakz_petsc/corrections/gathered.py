"""The solver of a small subspace: its k by k matrix, factored on every rank."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..support.blocks import reciprocal, zeros
from ..support.deferred import Array, PETSc
from ..support.errors import IndefiniteError
from ..support.logs import count_products
from ..support.matrices import local_rows
from ..sweeps.base import Sweep

_GATHERED = 500, 3000  # columns: the first cost nothing, and the last take 72 MB on every rank
_CLEARLY_NEGATIVE = 1e3  # times the floor


def gathered_limit(sweep: Sweep) -> int:
    """The largest block to gather: one that costs a fraction of a rank's share of a sweep."""
    return int(np.clip(np.sqrt(sweep.nonzeros / sweep.comm.size / 2), *_GATHERED))


class GatheredSolver:
    """Cholesky, on the columns that are independent and have more energy than their `floor`."""

    def __init__(self, matrix: PETSc.Mat, floor: Array) -> None:
        self._comm = comm = matrix.comm.tompi4py()
        self._counts = np.diff(matrix.getOwnershipRanges())
        self._mine = slice(*matrix.getOwnershipRange())
        block = sp.vstack(comm.allgather(local_rows(matrix)), format="csr")
        floor = np.concatenate(comm.allgather(floor))
        self._scale = reciprocal(np.sqrt(floor))
        block = sp.diags(self._scale) @ block @ sp.diags(self._scale)
        # Rank 0 alone decides, since processors may round differently.
        self._kept = comm.bcast(_independent(block) if comm.rank == 0 else None)
        if self._kept is None:
            raise IndefiniteError("a vector of an attached subspace has negative energy")
        self.dimension = len(self._kept)
        self._factor = _dense(block[self._kept][:, self._kept])
        if self.dimension:
            self._factor = la.cholesky(self._factor, True, overwrite_a=True, check_finite=False)
        self._scale = self._scale[self._kept]
        self._all = zeros(len(floor))[:, 0]
        (self._triangular,) = la.get_blas_funcs(("trsv",), (self._all,))

    def solve(self, b: Array, out: Array) -> None:
        self._comm.Allgatherv(b, [self._all, self._counts])
        x = self._all[self._kept] * self._scale
        if self.dimension:
            x = self._triangular(self._factor, x, lower=True, overwrite_x=True)
            x = self._triangular(self._factor, x, lower=True, trans=2, overwrite_x=True)
        self._all.fill(0)
        self._all[self._kept] = x * self._scale
        out[:, 0] = self._all[self._mine]
        count_products(self.dimension**2)

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"gathered Cholesky factor of rank {self.dimension}\n")


def _dense(block: sp.spmatrix) -> Array:
    return block.toarray(order="F")


def _independent(block: sp.spmatrix) -> Array | None:
    """Columns on which block - I is positive definite; None if the block is indefinite."""
    size = block.shape[0]
    lowered = block - sp.identity(size)
    plain, pivoted = la.get_lapack_funcs(("potrf", "pstrf"), dtype=block.dtype)
    if plain(_dense(lowered), lower=True, overwrite_a=True)[1] == 0:
        return np.arange(size)
    if (
        plain(_dense(block + _CLEARLY_NEGATIVE * sp.identity(size)), lower=True, overwrite_a=True)[
            1
        ]
        != 0
    ):
        return None
    _, order, rank, _ = pivoted(_dense(lowered), tol=1.0, lower=True, overwrite_a=True)
    return np.sort(order[:rank] - 1)
