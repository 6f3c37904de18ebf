"""The solver of the coarsest level: a sparse Cholesky factor, on every rank."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..loops import node_loops
from ..support import blocks
from ..support.deferred import Array
from ..support.errors import IndefiniteError
from ..support.logs import count_products
from ..sweeps.base import Sweep
from ..sweeps.nodes import NodeMatrix

_PROBES = 8  # they tell a vector's length within a factor of 3


class Envelope:
    """The gathered pattern of a matrix, in the reverse Cuthill-McKee order of its nodes.

    Only the unknowns of positive `lengths` count. The cost of a factor is known before it is made.
    """

    def __init__(self, matrix: NodeMatrix, lengths: Array) -> None:
        comm, halo = matrix.halo.comm.tompi4py(), matrix.halo
        total = int(halo.ranges[-1])
        rows, columns = matrix.blocks.rows() + halo.ranges[comm.rank], matrix.global_columns()
        self.lower = np.flatnonzero(columns < rows)
        mine = rows[self.lower], columns[self.lower], lengths
        rows, columns, self.lengths = map(np.concatenate, zip(*comm.allgather(mine), strict=True))
        self.pairs = rows, columns
        both = np.r_[rows, columns], np.r_[columns, rows]
        graph = sp.csr_matrix((np.ones(len(both[0]), bool), both), (total, total))
        order = reverse_cuthill_mckee(graph, True) if total else np.zeros(0, int)
        live = self.lengths[order] > 0
        self.unknowns = (order[:, None] * matrix.block + np.arange(matrix.block))[live]
        counts = live.sum(axis=1)
        starts = np.empty(total, np.int64)
        starts[order] = np.cumsum(counts) - counts
        reach = starts.copy()
        filled = np.flatnonzero(np.diff(graph.indptr))
        if len(filled):
            nearest = np.minimum.reduceat(starts[graph.indices], graph.indptr[filled])
            reach[filled] = np.minimum(reach[filled], nearest)
        widths = np.arange(1, len(self.unknowns) + 1) - np.repeat(reach[order], counts)
        self.first = np.append(0, np.cumsum(widths))
        self.entries = int(self.first[-1])


class EnvelopeSolver:
    """Solves exactly, on the unknowns that are left when those without energy are held at zero."""

    def __init__(self, matrix: NodeMatrix, envelope: Envelope) -> None:
        self._comm = comm = matrix.halo.comm.tompi4py()
        self._envelope, size, ranges = envelope, matrix.block, matrix.halo.ranges
        self._counts = np.diff(ranges) * size
        self._mine = slice(ranges[comm.rank], ranges[comm.rank + 1])
        self._all = blocks.zeros(ranges[-1], size)
        unknowns, first = envelope.unknowns, envelope.first
        mine = matrix.blocks.values[envelope.lower], matrix.diagonal
        below, diagonal = map(np.concatenate, zip(*comm.allgather(mine), strict=True))
        place = np.full(self._all.shape, -1)
        place.flat[unknowns] = np.arange(len(unknowns))
        self._factor = np.zeros(envelope.entries, below.dtype)
        for values, i, j in (below, *envelope.pairs), (diagonal, slice(None), slice(None)):
            rows, columns = place[i][:, :, None], place[j][:, None, :]
            low, high = np.minimum(rows, columns), np.maximum(rows, columns)
            values = np.where(rows < columns, values.conj(), values)
            self._factor[(first[1:][high] - 1 - high + low)[low >= 0]] = values[low >= 0]
        verdict = None
        if comm.rank == 0:  # alone, since processors may round differently
            probes = np.random.default_rng(0).standard_normal((_PROBES, len(unknowns)))
            probes *= Sweep.noise * np.sqrt(envelope.lengths.flat[unknowns])
            probes = probes.astype(below.dtype)
            definite = node_loops.factor_envelope(self._factor, first, probes)
            verdict = definite, np.mean(abs(probes) ** 2, axis=0).max(initial=Sweep.noise**2)
        definite, rounding = comm.bcast(verdict)
        if not definite:
            raise IndefiniteError("a combination of the modes on aggregates has negative energy")
        comm.Bcast(self._factor)
        self.smallest = Sweep.noise / math.sqrt(rounding)
        self.description = f"{len(unknowns)} unknowns, gathered factor of {first[-1]} entries"
        self.held = unknowns[self._factor[first[1:] - 1] == 0]
        self._entries = (below, diagonal) if len(self.held) else None

    def solve(self, b: Array, x: Array) -> None:
        if self._comm.size > 1:
            self._comm.Allgatherv(b, [self._all, self._counts])
            b = self._all
        self._solve(b)
        x[:] = self._all[self._mine]

    def null_vector(self, index: int, x: Array) -> None:
        """The one that is 1 in this unknown of those `held`, and 0 in the others."""
        assert self._entries is not None
        (below, diagonal), (rows, columns) = self._entries, self._envelope.pairs
        node, component = divmod(self.held[index], self._all.shape[1])
        self._all.fill(0)
        self._all[node] = -diagonal[node, :, component]
        self._all[rows[columns == node]] = -below[columns == node, :, component]
        self._all[columns[rows == node]] = -below[rows == node, component].conj()
        self._solve(self._all)
        self._all[node, component] = 1
        x[:] = self._all[self._mine]

    def _solve(self, b: Array) -> None:
        envelope = self._envelope
        work = b.take(envelope.unknowns)
        node_loops.solve_envelope(self._factor, envelope.first, work)
        self._all.fill(0)
        self._all.put(envelope.unknowns, work)
        count_products(2 * envelope.entries)
