"""A square matrix beside its adjoint, so that a rank sees both entries of each coupling."""

from __future__ import annotations

import numpy as np

from ..loops import compiled
from ..support.deferred import Array, PETSc
from ..support.matrices import Csr, Owner, adjoint
from .halo import Halo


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
        outside = [csr.indices[csr.outside(self.start, stop)] for csr in both]
        ghosts = np.unique(np.concatenate(outside)).astype(np.int64)
        for csr in both:
            compiled.localize(csr.indices, self.start, stop, ghosts)
        self.rows, self.columns = both
        self.halo = own(Halo(A.comm, A.getOwnershipRanges(), ghosts))
        self.names = np.concatenate([np.arange(self.start, stop), ghosts])
        """The global index of each column."""

    def extended(self, values: Array) -> Array:
        """This rank's `values`, of any type of 8 or 16 bytes, followed by its ghosts'."""
        both = np.empty((self.halo.size, *values.shape[1:]), values.dtype)
        both[: self.size] = values
        self.halo.fetch(both[: self.size], both[self.size :])
        return both
