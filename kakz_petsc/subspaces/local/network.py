"""Distributed sparse rows in local numbering, and the passing of records between ranks."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...loops import compiled
from ...support.deferred import MPI, Array, PETSc
from ...support.matrices import Owner
from ...sweeps.halo import Halo


def ranges_of(comm: MPI.Comm, count: int) -> Array:
    """Where each rank's `count` items start in a global numbering, and the last one's end."""
    return np.append(0, np.cumsum(comm.allgather(count)))


def owners_of(ranges: Array, indices: Array) -> Array:
    return np.searchsorted(ranges, indices, side="right") - 1


def send(comm: MPI.Comm, ranks: Array, *fields: Array) -> tuple[Array, ...]:
    """Deliver each record to its rank. They arrive in the order of their senders."""
    if comm.size == 1:
        return fields
    order = np.argsort(ranks, kind="stable")
    sent = np.bincount(ranks, minlength=comm.size)
    received = np.array(comm.alltoall(sent.tolist()))
    arrived = tuple(np.empty(received.sum(), field.dtype) for field in fields)
    for field, out in zip(fields, arrived, strict=True):
        comm.Alltoallv([field[order], sent], [out, received])
    return arrived


class Network:
    """This rank's rows of a matrix. Columns are its own, as `ranges` deals them, then ghosts."""

    def __init__(self, rows: sp.csr_matrix, comm: PETSc.Comm, ranges: Array, own: Owner) -> None:
        self.comm = comm.tompi4py()
        self.start, stop = (int(end) for end in ranges[comm.rank : comm.rank + 2])
        self.owned = stop - self.start
        columns = rows.indices - self.start
        outside = np.flatnonzero((columns < 0) | (columns >= self.owned))
        ghosts, places = np.unique(rows.indices[outside].astype(np.int64), return_inverse=True)
        columns[outside] = self.owned + places
        self.halo = own(Halo(comm, ranges, ghosts))
        self.pattern = rows.indptr.astype(np.int64), columns.astype(np.int32, copy=False)
        self.rows = sp.csr_matrix(
            (rows.data, columns, rows.indptr), (rows.shape[0], self.halo.size)
        )

    def extended(self, values: Array) -> Array:
        """This rank's `values`, of any width, followed by those of its ghosts."""
        if self.comm.size == 1:
            return values
        both = np.empty((self.halo.size, *values.shape[1:]), values.dtype)
        both[: self.owned] = values
        self.refresh(both)
        return both

    def refresh(self, both: Array) -> None:
        self.halo.fetch(both[: self.owned], both[self.owned :])

    def largest(self, values: Array, steps: int) -> Array:
        """The largest of the real `values` within so many steps of each vertex of a graph."""
        for _ in range(steps):
            both, values = self.extended(values), np.empty(self.owned)
            compiled.row_maxima(*self.pattern, both, values)
        return values
