"""The part of the matrix around some unknowns, whichever ranks own it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...graph.halo import send
from ...graph.nodes import NodeMatrix
from ...graph.partition import better_ranks
from ...loops import compiled
from ...smoothers.base import Smoother
from ...support.blocks import reciprocal
from ...support.deferred import Array, PETSc
from ...support.matrices import Csr, Owner
from ...support.patterns import row_lengths

SHORT_ROWS = 10
"""Entries. Face elements have fewer, and so have edge elements in the plane."""
LONG_ROWS = 25
"""Entries. Edge elements of the lowest order have fewer, on tetrahedra."""

# Steps in the graph that most supports are within, by the mean length of a row: the fewer
# neighbours an unknown has, the more steps it takes to go round a vertex or an edge of the mesh.
_REACH = (SHORT_ROWS, 4), (LONG_ROWS, 3), (np.inf, 2)
_DENSE = 20  # times the mean length of a row; a vertex of high-order elements has about five


def usual_reach(smoother: Smoother) -> int:
    return next(
        steps for length, steps in _REACH if smoother.nonzeros < length * smoother.layout[1]
    )


def shared_out(smoother: Smoother, *rows: Array) -> list[Array]:
    """Sets of this rank's rows, as global ones, dealt anew if the ranks' own are scattered.

    A mesher's numbering, divided evenly, would put the whole matrix in every neighbourhood.
    """
    target_ranks = None
    if smoother.comm.size > 1:
        with Owner() as own:
            graph = NodeMatrix.of(smoother.matrix, Csr.of(smoother.matrix), 1, own)
            target_ranks = better_ranks(graph)
    if target_ranks is None:
        return [smoother.start + some for some in rows]
    return [send(smoother.comm, target_ranks[some], smoother.start + some)[0] for some in rows]


class Neighbourhood:
    """A principal submatrix, numbered in the order of its global `unknowns`.

    Parameters
    ----------
    rows, reach
        It holds what is within `reach` steps of these global rows. No step enters or leaves a
        dense row, through which it would reach the whole matrix.
    """

    def __init__(self, smoother: Smoother, rows: Array, reach: int) -> None:
        A = smoother.matrix
        with Owner() as own:
            if smoother.comm.size == 1 and 2 * len(rows) > smoother.size:
                self.unknowns, diagonal = np.arange(smoother.size), smoother.diagonal
            else:
                self.unknowns = _within_reach(smoother, rows, reach)
                A = own(A.createSubMatrices(own(_index_set(self.unknowns)))[0])
                diagonal = own(A.getDiagonal()).array_r.real.copy()
            indptr, indices, data = Csr.of(A)
        self.size = len(self.unknowns)
        self.csr = indptr.astype(np.int64), indices.astype(np.int32, copy=False), data
        self.scale = reciprocal(np.sqrt(diagonal))
        """Brings the diagonal to 1."""

    def places(self, rows: Array) -> Array:
        """Where it has these global rows."""
        return np.searchsorted(self.unknowns, rows).astype(np.int32)

    def tour(self, rows: Array) -> Array:
        """Their `places`, in an order that stays in cache whatever the numbering is."""
        order, wanted = np.empty(self.size, np.int32), np.zeros(self.size, bool)
        compiled.breadth_first(*self.csr[:2], order)
        wanted[self.places(rows)] = True
        return order[wanted[order]]

    def matrix(self) -> sp.csr_matrix:
        return sp.csr_matrix(self.csr[::-1], (self.size, self.size))


def _within_reach(smoother: Smoother, rows: Array, reach: int) -> Array:
    lengths = row_lengths(smoother.matrix)
    dense = smoother.start + np.flatnonzero(
        lengths > _DENSE * smoother.nonzeros / smoother.layout[1]
    )
    dense = np.concatenate(smoother.comm.allgather(dense))
    reached = rows
    for steps in [1] * reach if len(dense) else [reach]:
        with Owner() as own:
            chosen = own(_index_set(np.sort(reached[~np.isin(reached, dense)])))
            smoother.matrix.increaseOverlap(chosen, steps)
            reached = chosen.getIndices().astype(np.int64)
    return np.sort(np.append(reached[~np.isin(reached, dense)], rows[np.isin(rows, dense)]))


def _index_set(rows: Array) -> PETSc.IS:
    return PETSc.IS().createGeneral(rows.astype(PETSc.IntType), PETSc.COMM_SELF)
