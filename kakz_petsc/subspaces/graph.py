"""Subspaces from the graph of a Hermitian matrix: near-null modes restricted to sets of nodes."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..loops import compiled
from ..support.deferred import Array, PETSc
from ..support.matrices import from_local_rows
from ..sweeps.point import PointSweep

WEAK = 0.02
"""A coupling is weak if its block is this small against the larger of the two diagonal blocks."""

_AGGREGATE_NODES = 64, 512


class StrongGraph:
    """The strong couplings between nodes of `block` unknowns, among the `active` unknowns."""

    def __init__(self, sweep: PointSweep, block: int, active: Array) -> None:
        self._sweep, self._block = sweep, block
        squares = np.where(active, sweep.diagonal, 0) ** 2
        bar = WEAK**2 * squares.reshape(-1, block).sum(axis=1)
        nodes = len(bar)
        lower = sweep.lower
        first = np.empty(nodes + 1, lower.indptr.dtype)
        neighbours = np.empty_like(lower.indices)
        compiled.strong_couplings(*lower, block, bar, first, neighbours, np.zeros(nodes))
        neighbours = neighbours[: first[-1]]
        graph = sp.csr_matrix((np.ones(len(neighbours), bool), neighbours, first), (nodes, nodes))
        self._graph = graph + graph.T

        # Each ghost node is stood for by its first unknown among the ghosts.
        _, delegates, node_of = np.unique(
            sweep.halo.ghosts // block, return_index=True, return_inverse=True
        )
        entries = sweep.couplings.tocoo()
        pairs = sweep.border[entries.row] // block, node_of[entries.col]
        across = sp.coo_matrix((abs(entries.data) ** 2, pairs), (nodes, len(delegates)))
        across.sum_duplicates()
        ghosts = delegates[across.col]
        strong = across.data > np.maximum(bar[across.row], self._of_ghosts(bar)[ghosts])
        self._across = across.row[strong], ghosts[strong]

    def parts(self) -> tuple[Array, int]:
        """Each node's connected part, numbered over all ranks, and how many this rank owns.

        A node with no strong coupling is in none, and gets -1.
        """
        comm = self._sweep.comm
        linked = np.diff(self._graph.indptr) > 0
        linked[self._across[0]] = True
        labels = np.arange(len(linked), dtype=np.int64)
        compiled.connect(self._graph.indptr, self._graph.indices, labels)
        used = np.zeros(len(labels), bool)
        used[labels[linked]] = True
        count = int(np.count_nonzero(used))
        offset = comm.scan(count) - count
        pieces = np.where(linked, offset + np.cumsum(used)[labels] - 1, -1)

        # Only the pieces that touch across ranks are gathered. Each joins the lowest of its part.
        nodes, ghosts = self._across
        touching = np.column_stack(
            [pieces[nodes], self._of_ghosts(pieces)[ghosts].astype(np.int64)]
        )
        touching = np.vstack(comm.allgather(np.unique(touching[touching[:, 1] >= 0], axis=0)))
        if len(touching) == 0:
            return pieces, count
        names, ends = np.unique(touching.ravel(), return_inverse=True)
        joins = sp.csr_matrix((np.ones(len(touching)), (ends[::2], ends[1::2])), (len(names),) * 2)
        _, part = connected_components(joins, directed=False)
        lowest = names[np.unique(part, return_index=True)[1]][part]
        absorbed = names[lowest != names]
        mine = (names >= offset) & (names < offset + count)
        target = offset + np.arange(count)
        target[names[mine] - offset] = lowest[mine]
        target -= np.searchsorted(absorbed, target)
        pieces[linked] = target[pieces[linked] - offset]
        return pieces, count - int(np.count_nonzero(mine & (lowest != names)))

    def aggregates(self, wanted: int) -> tuple[Array, int]:
        """As `parts`, for compact sets of nodes on one rank: `wanted` of them, if sizes allow."""
        comm = self._sweep.comm
        nodes = self._graph.shape[0]
        size = int(np.clip(1.25 * comm.allreduce(nodes) / wanted, *_AGGREGATE_NODES))
        while True:
            labels = np.full(nodes, -1, np.int64)
            queue = np.empty(size, np.int64)
            count = compiled.aggregate(self._graph.indptr, self._graph.indices, size, labels, queue)
            if comm.allreduce(count) <= wanted or size >= _AGGREGATE_NODES[1]:
                break
            size = min(size * 5 // 4, _AGGREGATE_NODES[1])
        labels[labels >= 0] += comm.scan(count) - count
        return labels, count

    def restricted(self, modes: Array, labels: Array, owned: int) -> PETSc.Mat:
        """A column for each of the `modes` on each set of nodes."""
        width = modes.shape[1]
        labels = np.repeat(labels, self._block)
        present = (modes != 0) & (labels >= 0)[:, None]
        columns = (width * labels[:, None] + np.arange(width))[present]
        first = np.append(0, np.cumsum(present.sum(axis=1)))
        shape = len(labels), width * self._sweep.comm.allreduce(owned)
        rows = sp.csr_matrix((modes[present], columns, first), shape)
        return from_local_rows(rows, self._sweep.matrix.comm, width * owned, width)

    def _of_ghosts(self, values: Array) -> Array:
        return self._sweep.halo.extended(np.repeat(values, self._block))[self._sweep.size :]
