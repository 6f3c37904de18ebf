"""Puts each node's unknowns side by side on one rank, wherever the matrix has them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..support.blocks import allsum
from ..support.deferred import Array, PETSc
from ..support.matrices import Csr, Owner, from_local_rows
from .halo import Halo, localize, owners_of, ranges_of, send

_DEPENDENT = 1e-13  # of a Gram matrix


class Nodes(NamedTuple):
    """How a matrix's unknowns form nodes."""

    block: int
    """The unknowns of a node."""
    table: Array | None = None
    """Unless they are consecutive: the global rows of this rank's nodes, and -1 for padding.

    Each row of the matrix is in one node.
    """
    apart: Array | None = None
    """The nodes whose modes are not to be trusted. Each is an aggregate of its own."""


class Renumbering:
    """Between the rows of a matrix, which lie in these `ranges`, and the entries of a table."""

    def __init__(self, comm: PETSc.Comm, ranges: Array, table: Array, own: Owner) -> None:
        self.table, self.size = table, table.size
        self._places = np.flatnonzero(table >= 0)
        self._halo = own(Halo(comm, ranges, table.ravel()[self._places].astype(np.int64)))
        self.outer_size = self._halo.owned

    def inward(self, outer: Array) -> Array:
        """A new array with a row for each entry of the table. Padding is zero."""
        halo = self._halo
        taken = halo.of_ghosts(outer) if halo.comm.size > 1 else outer.take(halo.ghosts, axis=0)
        if len(taken) == self.size:
            return taken
        inner = np.zeros((self.size, *taken.shape[1:]), taken.dtype)
        inner[self._places] = taken
        return inner

    def inward_modes(self, modes: Array) -> Array:
        """The same, but padding has what a node's other rows imply, as they do for rigid motions.

        Without all its rows, a node would seem to hang by a hinge.
        """
        comm, present = self._halo.comm.tompi4py(), self.table >= 0
        inner, block = self.inward(modes), present.shape[1]
        rows = inner.reshape(len(present), block * modes.shape[1])  # a view
        kinds = present @ 2 ** np.arange(block)
        partial = np.flatnonzero(allsum(comm, np.bincount(kinds, minlength=2**block))[:-1])
        if len(partial):
            whole = rows[present.all(axis=1) & rows.any(axis=1)]
            gram = allsum(comm, whole.conj().T @ whole)
        for kind in partial:
            known = np.repeat(kind >> np.arange(block) & 1, modes.shape[1]) > 0
            fit = np.linalg.pinv(gram[known][:, known], _DEPENDENT) @ gram[known][:, ~known]
            rows[np.ix_(kinds == kind, ~known)] = rows[kinds == kind][:, known] @ fit
        return inner

    def outward(self, inner: Array, outer: Array) -> None:
        halo = self._halo
        taken = inner if len(self._places) == self.size else inner.take(self._places, axis=0)
        if halo.comm.size == 1:
            outer[halo.ghosts] = taken
        else:
            outer.fill(0)
            halo.add(np.ascontiguousarray(taken), outer)

    def matrix(self, A: PETSc.Mat) -> PETSc.Mat:
        """A new matrix: A in the table's order. Its rows and columns of padding are empty."""
        comm, (indptr, indices, data) = A.comm, Csr.of(A)
        ranges, renamed = ranges_of(comm, self.size), np.empty(self.outer_size)
        self.outward(np.arange(*ranges[comm.rank :][:2], dtype=float), renamed)
        with Owner() as own:
            halo = localize(comm, A.getOwnershipRanges(), own, indices)
            renamed = halo.extended(renamed).astype(PETSc.IntType)
        rows, lengths = renamed[: self.outer_size], np.diff(indptr)
        ranks = owners_of(ranges, rows)
        columns, data = send(comm.tompi4py(), np.repeat(ranks, lengths), renamed[indices], data)
        rows, lengths = send(comm.tompi4py(), ranks, rows, lengths)
        # The rows in the order of their arrival, and an empty one for the padding.
        first = np.cumsum(np.r_[0, lengths, 0])
        arrived = sp.csr_matrix((data, columns, first), (len(rows) + 1, ranges[-1]))
        order = np.full(self.size, len(rows))
        order[rows - ranges[comm.rank]] = np.arange(len(rows))
        return from_local_rows(arrived[order], comm, self.size)


def aligned(A: PETSc.Mat, nodes: Nodes, own: Owner) -> tuple[PETSc.Mat, Renumbering | None]:
    """A itself if its nodes are consecutive and none is divided between ranks; or else a copy."""
    ranges, block, table = A.getOwnershipRanges(), nodes.block, nodes.table
    if table is None:
        if not np.any(ranges % block):
            return A, None
        table = np.arange(*ranges[A.comm.rank :][:2] // block * block).reshape(-1, block)
    renumbering = Renumbering(A.comm, ranges, table, own)
    return own(renumbering.matrix(A)), renumbering
