"""Where a kernel of gradients ends: at fixed walls, and at conductors, whose vectors it lacks."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...graph.halo import localize, owners_of, ranges_of
from ...graph.signs import node_signs
from ...support.blocks import allsum
from ...support.deferred import MPI, Array, PETSc
from ...support.matrices import Owner, from_local_rows, local_rows

_CANCELLED = 0.2  # of a row's magnitudes; a gradient's sums to far less, unless a wall has cut it


def row_sums(rows: sp.csr_matrix) -> tuple[Array, Array]:
    """Of the entries, and of their magnitudes."""
    return np.ravel(rows.sum(axis=1)), np.ravel(abs(rows).sum(axis=1))


def cancel(comm: MPI.Comm, rows: sp.csr_matrix) -> bool:
    """Whether the columns sum to zero away from walls, as the gradients of a nodal basis do."""
    several, (sums, sizes) = np.diff(rows.indptr) > 1, row_sums(rows)
    left, whole = allsum(comm, np.array([abs(sums) @ several, sizes @ several]))
    return bool(left <= _CANCELLED / 4 * whole)


def cut_rows(rows: sp.csr_matrix) -> Array:
    """Of columns that `cancel`: whether each row reaches a wall."""
    sums, sizes = row_sums(rows)
    return abs(sums) > _CANCELLED * sizes


def with_potentials(A: PETSc.Mat, basis: PETSc.Mat, own: Owner) -> PETSc.Mat:
    """With a column for the potential of each wall, if there are several. No local search finds it.

    That column is the missing vectors' sum, and so cancels the rows that reach the wall.
    """
    comm, rows = A.comm.tompi4py(), local_rows(basis)
    cut = np.flatnonzero(cut_rows(rows))
    if not comm.allreduce(len(cut)):
        return basis
    with Owner() as temporary:
        start = A.getOwnershipRange()[0]
        chosen = temporary(PETSc.IS().createGeneral((start + cut).astype(PETSc.IntType), A.comm))
        among = temporary(A.createSubMatrix(chosen, chosen))
        graph, ranges = local_rows(among), among.getOwnershipRanges()
        halo = localize(A.comm, ranges, temporary, graph.indices)
        here, names = np.repeat(np.arange(len(cut)), np.diff(graph.indptr)), halo.global_indices
        found = node_signs(halo, here, graph.indices, np.zeros(len(here), bool), names[: len(cut)])
        if found is None:
            return basis
        # Each wall is named after its first row, whose rank owns its column.
        walls = found[1].astype(np.int64)
        is_first = walls == names[: len(cut)]
        if comm.allreduce(np.count_nonzero(is_first)) < 2:
            return basis
        old = basis.getOwnershipRangesColumn()
        new = ranges_of(A.comm, basis.getLocalSize()[1] + int(is_first.sum()))
        numbers = new[comm.rank + 1] - is_first.sum() + np.cumsum(is_first) - 1.0
        homes = localize(A.comm, ranges, temporary, walls)
        columns = homes.extended(numbers)[walls].astype(np.int64)
    entries = rows.tocoo()
    shifted = entries.col + (new - old)[owners_of(old, entries.col)]
    places = np.append(entries.row, cut), np.append(shifted, columns)
    both = sp.csr_matrix(
        (np.append(entries.data, -row_sums(rows)[0][cut]), places), (rows.shape[0], new[-1])
    )
    return own(from_local_rows(both, A.comm, int(np.diff(new)[comm.rank])))
