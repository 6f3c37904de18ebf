"""A square matrix beside its adjoint, so that a rank sees both entries of each coupling."""

from __future__ import annotations

import numpy as np

from ..support.deferred import PETSc
from ..support.matrices import Csr, Owner, adjoint
from .halo import localize


class Pair:
    """This rank's rows of A and of A^H, with columns numbered like rows and then the ghosts."""

    def __init__(self, A: PETSc.Mat, own: Owner) -> None:
        self.comm = A.comm.tompi4py()
        self.start, stop = A.getOwnershipRange()
        self.size = stop - self.start
        with Owner() as temporary:
            both = [Csr.of(A), Csr.of(temporary(adjoint(A)))]
            self.diagonal = temporary(A.getDiagonal()).array_r.copy()
        index = np.result_type(*(csr.indices for csr in both))
        both = [
            Csr(first.astype(index, copy=False), places.astype(index, copy=False), data)
            for first, places, data in both
        ]
        self.rows, self.columns = both
        self.halo = localize(A.comm, A.getOwnershipRanges(), own, *(csr.indices for csr in both))
        self.global_indices, self.extended = self.halo.global_indices, self.halo.extended
