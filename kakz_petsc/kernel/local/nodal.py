"""A coarse space for edge and face elements, built from their kernel.

The smooth error that is not in the kernel looks, on a small patch, like a constant vector field.
So do the kernel's own smooth vectors. A few of them, cut into such patches, stand in for the nodal
vector space of AMS and ADS.

At a fixed wall all of the kernel is normal, and the error is not. So the vectors are made smooth
as if the rows that reach the wall were not there, and those rows get a field of their own.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...corrections.subspace import Subspace
from ...graph.halo import localize
from ...graph.nodes import NodeMatrix
from ...graph.partition import voronoi_cells
from ...support import blocks
from ...support.decisions import Verdict
from ...support.deferred import Array, PETSc
from ...support.matrices import Csr, Owner, Product, adjoint, from_local_rows, local_rows, nonzeros
from ..base import Context, Contribution, Subspaces
from . import walls

NAME = "smooth kernel vectors on clusters"

_ENTRIES_OF_A_ROW = 0.5, 8  # of a basis that is sparse, and present nearly everywhere
_ENTRIES_OF_A_COLUMN = 200
_REDUNDANT = 0.45  # columns for each unknown: gradients are a third at most, and curls over a half
_MODES = 3  # as space has dimensions; a fourth saves fewer iterations than it costs
_AT_A_WALL = 1e-3  # a larger share of rows that are cut shows fixed values nearby
_DAMPING = 14  # the filter leaves exp(-_DAMPING) of the waves that a cluster could hold
_DEGREE = 3.3, 60  # for each column across a cube of them, or no wave would survive; and at most
_UNKNOWNS_OF_A_CLUSTER = 36  # smaller ones cost more than the iterations that they save
_LEFT_TO_THE_KERNEL = 1e-8
# Without walls, and with them. A sweep costs a quarter of the corrections, and saves as much; the
# rows between a wall and the fields have nothing else.
_SWEEPS = 2, 3


def kernel_space(context: Context, basis: PETSc.Mat, name: str) -> Subspace:
    """With the constant as its mode if its columns cancel in their sum, and else smooth ones."""
    smoother, (size, columns), entries = context.smoother, basis.getSize(), nonzeros(basis)
    everywhere = _ENTRIES_OF_A_ROW[0] * size < entries < _ENTRIES_OF_A_ROW[1] * size
    is_field = everywhere and entries < _ENTRIES_OF_A_COLUMN * columns
    if not (is_field and context.settings.searching):
        return Subspace(basis, "kernel", name, modes=_constant(basis), is_field=is_field)
    rows = local_rows(basis)
    sums, cut = walls.row_sums(rows)[0], np.diff(rows.indptr) == 1
    if walls.cancel(smoother.comm, rows):
        basis = walls.with_potentials(smoother.matrix, basis, context.own)
        modes, at_walls = _constant(basis), walls.cut_rows(rows) * sums
    else:
        are_curls = is_redundant(basis)
        with Owner() as own:
            gram = _gram(basis, smoother.diagonal * (~cut | are_curls), own)
            modes, at_walls = _smooth(gram, _MODES + 1, are_curls), cut * sums
    count = smoother.comm.allreduce(np.count_nonzero(at_walls))
    walled = at_walls if count > _AT_A_WALL * size else None
    return Subspace(basis, "kernel", name, modes=modes, is_field=True, at_walls=walled)


def is_redundant(basis: PETSc.Mat) -> bool:
    """Whether it has as many columns as the curls of face elements."""
    rows, columns = basis.getSize()
    return bool(columns > _REDUNDANT * rows)


def is_worthwhile(context: Context, known: Subspaces) -> Verdict:
    """For a set-up that has a sparse kernel."""
    if context.given.coarse_space is not None:
        return Verdict(False, "a coarse space is attached")
    if not any(space.is_field for space in known.spaces):
        return Verdict(False, "the kernel is not that of a field")
    return Verdict(True, "the kernel has sparse vectors everywhere")


def find(context: Context, known: Subspaces, constants: Array | None = None) -> Contribution:
    """`constants` are the constant fields, if an attached vector space has shown them."""
    smoother, kernel = context.smoother, next(space for space in known.spaces if space.is_field)
    assert kernel.modes is not None
    rows, modes, at_walls = local_rows(kernel.basis), constants, kernel.at_walls
    are_curls = is_redundant(kernel.basis)
    inside = np.ones(smoother.size, bool) if at_walls is None or are_curls else at_walls == 0
    with Owner() as own:
        gram = _gram(kernel.basis, smoother.diagonal * inside, own)
        if modes is None:
            weights = kernel.modes if kernel.modes.shape[1] > 1 else _smooth(gram, _MODES, False)
            modes = blocks.zeros(smoother.size, _MODES)
            Product(kernel.basis, own).by_columns(weights[:, :_MODES], modes)
            modes *= inside[:, None]
        graph = NodeMatrix.of(gram, Csr.of(gram), 1, own)
        cells, ranges = voronoi_cells(graph, smoother.layout[1] // _UNKNOWNS_OF_A_CLUSTER)
        halo = localize(gram.comm, graph.halo.ranges, own, rows.indices)
        cells = halo.extended(cells[: graph.nodes]).astype(np.int64)[rows.indices]
    if at_walls is not None and not (are_curls and constants is not None):
        modes = np.column_stack([modes, at_walls])
    counts = np.diff(rows.indptr)
    # An unknown is shared among the clusters of the vectors that it is in.
    arrays = 1 / np.repeat(counts, counts), cells, rows.indptr
    shares = sp.csr_matrix(arrays, (smoother.size, ranges[-1]))
    name = NAME if constants is None else "given, on clusters"
    basis = context.own(_clustered(modes, shares, ranges, kernel.basis.comm))
    width = modes.shape[1]
    units = np.tile(np.eye(width, dtype=PETSc.ScalarType), (basis.getLocalSize()[1] // width, 1))
    sweeps = _SWEEPS[at_walls is not None]
    space = Subspace(basis, "coarse", name, True, units, width, _LEFT_TO_THE_KERNEL, sweeps)
    return Contribution(name, spaces=(space,))


def _constant(basis: PETSc.Mat) -> Array:
    return blocks.zeros(basis.getLocalSize()[1]) + 1


def _clustered(modes: Array, shares: sp.csr_matrix, ranges: Array, comm: PETSc.Comm) -> PETSc.Mat:
    """Each mode times each column of `shares`, which are dealt to the ranks as `ranges` says."""
    width = modes.shape[1]
    shares.sum_duplicates()
    values = shares.data[:, None] * np.repeat(modes, np.diff(shares.indptr), axis=0)
    columns = width * shares.indices.astype(np.int64)[:, None] + np.arange(width)
    arrays = values.ravel(), columns.ravel(), width * shares.indptr.astype(np.int64)
    rows = sp.csr_matrix(arrays, (len(modes), width * ranges[-1]))
    rows.eliminate_zeros()
    return from_local_rows(rows, comm, width * int(np.diff(ranges)[comm.rank]))


def _gram(basis: PETSc.Mat, weights: Array, own: Owner) -> PETSc.Mat:
    """The columns' inner products in these weights."""
    weighted, lengths = own(basis.duplicate(copy=True)), own(basis.createVecLeft())
    lengths.setArray(weights)
    weighted.diagonalScale(L=lengths)
    return own(own(adjoint(basis)).matMult(weighted))


def _smooth(matrix: PETSc.Mat, count: int, in_range: bool) -> Array:
    """Random weights under which the columns nearly cancel: a Chebyshev filter in their matrix."""
    with Owner() as own:
        rows, comm = local_rows(matrix), matrix.comm.tompi4py()
        halo = localize(matrix.comm, matrix.getOwnershipRanges(), own, rows.indices)
        degree = int(np.clip(_DEGREE[0] * rows.shape[1] ** (1 / 3), _DAMPING, _DEGREE[1]))
        lowest = (_DAMPING / degree / 2) ** 2
        gram = sp.csr_matrix((rows.data, rows.indices, rows.indptr), (halo.owned, halo.size))
        bounds = blocks.reciprocal(abs(gram) @ np.ones(halo.size))
        gram.data *= np.repeat(4 / (1 - lowest) * bounds, np.diff(gram.indptr))
        doubled = 2 * (1 + lowest) / (1 - lowest) * sp.eye(*gram.shape, format="csr") - gram
        before = blocks.random(comm, halo.owned, count, seed=0) * np.sqrt(bounds)[:, None]
        if in_range:  # which keeps out the weights that cancel exactly, and are rough
            before = gram @ halo.extended(before)
        x = doubled @ halo.extended(before) / 2
        for _ in range(degree - 1):
            before, x = x, doubled @ halo.extended(x) - before
        return x * math.exp(-_DAMPING)
