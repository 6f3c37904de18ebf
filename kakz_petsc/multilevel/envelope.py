"""The Cholesky factor of a small semidefinite matrix, which finds its null vectors."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..graph.nodes import Blocks, NodeMatrix
from ..loops import compiled
from ..support import blocks
from ..support.deferred import MPI, Array
from ..support.errors import IndefiniteError
from ..support.logs import count_products

_PROBES = 8  # they tell a vector's length within a factor of 3


class Envelope:
    """The gathered pattern of a matrix, in the reverse Cuthill-McKee order of its nodes.

    Only the unknowns of positive `lengths` count. The cost of a factor is known before it is made.
    """

    def __init__(self, matrix: NodeMatrix, lengths: Array) -> None:
        comm, total = matrix.halo.comm.tompi4py(), int(matrix.halo.ranges[-1])
        mine = np.diff(matrix.blocks.first), matrix.global_columns(), lengths
        counts, columns, self.lengths = _gathered(comm, *mine)
        self.graph = np.append(0, np.cumsum(counts)), columns.astype(np.int32)
        order = np.empty(total, np.int32)
        compiled.cuthill_mckee(*self.graph, order, np.zeros(total, np.uint8))
        order = order[::-1]
        live = self.lengths[order] > 0
        self.unknowns = (order[:, None] * matrix.block + np.arange(matrix.block))[live]
        self.place = np.full(self.lengths.shape, -1)
        self.place.put(self.unknowns, np.arange(len(self.unknowns)))
        self.first = np.zeros(len(self.unknowns) + 1, np.int64)
        compiled.envelope_widths(*self.graph, self.place, self.first[1:])
        np.cumsum(self.first, out=self.first)
        self.entries = int(self.first[-1])


class EnvelopeCholesky:
    """A `SmallFactor`, of the unknowns that are left when those without energy are held at zero."""

    def __init__(self, matrix: NodeMatrix, envelope: Envelope) -> None:
        comm, self._envelope, self.block = matrix.halo.comm.tompi4py(), envelope, matrix.block
        self._all = blocks.zeros(matrix.halo.ranges[-1], matrix.block)
        unknowns, first = envelope.unknowns, envelope.first
        values, diagonal = _gathered(comm, matrix.blocks.values, matrix.diagonal)
        self._factor = np.zeros(envelope.entries, values.dtype)
        factor = envelope.place, first, self._factor
        compiled.fill_envelope(values, *envelope.graph, diagonal, *factor)
        verdict = None
        if comm.rank == 0:  # alone, since processors may round differently
            probes = blocks.random(comm, _PROBES, len(unknowns), seed=0)
            probes *= matrix.noise * np.sqrt(envelope.lengths.flat[unknowns])
            definite = compiled.factor_envelope(self._factor, first, probes)
            verdict = definite, np.mean(abs(probes) ** 2, axis=0).max(initial=matrix.noise**2)
        definite, rounding = comm.bcast(verdict)
        if not definite:
            raise IndefiniteError("a vector of a subspace has negative energy")
        comm.Bcast(self._factor)
        self.smallest = matrix.noise / math.sqrt(rounding)
        self._held = unknowns[self._factor[first[1:] - 1] == 0]
        self.unknowns, self.entries, self.nullity = len(unknowns), envelope.entries, len(self._held)
        self._matrix = (Blocks(values, *envelope.graph), diagonal) if self.nullity else None

    def solve(self, b: Array, adjoint: bool = False) -> Array:
        envelope = self._envelope
        work = b.take(envelope.unknowns)
        compiled.solve_envelope(self._factor, envelope.first, work)
        self._all.fill(0)
        self._all.put(envelope.unknowns, work)
        count_products(2 * self.entries)
        return self._all

    def null_vector(self, index: int) -> Array:
        """The one that is 1 in this unknown of those held, and 0 in the others."""
        return self._null_vectors[index].reshape(self._all.shape)

    @cached_property
    def _null_vectors(self) -> Array:
        """A row each.

        The rounding in a whole body's energy ends up as a residual in the unknowns that are held.
        A step of inverse iteration spreads that over the body, where it is far smaller.
        """
        assert self._matrix is not None
        stored, diagonal = self._matrix
        rows = stored.with_diagonal(diagonal, np.arange(len(diagonal)), len(diagonal))[self._held]
        vectors = -self._solve_each(rows.conj().toarray())
        vectors[np.arange(self.nullity), self._held] = 1
        weighted = vectors * self._envelope.lengths.ravel()
        mixing = np.linalg.solve(vectors.conj() @ weighted.T, rows @ vectors.T)
        return vectors + self._solve_each(mixing.T @ weighted)

    def _solve_each(self, rows: Array) -> Array:
        return np.array([self.solve(row).flatten() for row in rows])


def _gathered(comm: MPI.Comm, *arrays: Array) -> list[Array]:
    if comm.size == 1:
        return list(arrays)
    return [np.concatenate(parts) for parts in zip(*comm.allgather(arrays), strict=True)]
