"""A coarse space for edge and face elements, built from their kernel.

The smooth error that is not in the kernel looks, on a small patch, like a constant vector field.
So do the kernel's own smooth vectors. A few of them, cut into such patches, make a coarse space.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...corrections.subspace import Subspace
from ...support import blocks
from ...support.decisions import Verdict
from ...support.deferred import Array, PETSc
from ...support.matrices import Owner, adjoint, from_local_rows, local_rows, nonzeros
from ...sweeps.base import Sweep
from ..base import Found, Known, Scene
from .clusters import clusters
from .network import Network, ranges_of

NAME = "smooth kernel vectors on clusters"

_FEWEST_UNKNOWNS = 2000  # a smaller problem is solved before a coarse space pays
_MOST_COLUMNS = 0.45  # of the unknowns: gradients are a third at most, and curls over a half
_ENTRIES_OF_A_ROW = 0.5, 8  # of a basis that is sparse, and present nearly everywhere
_ENTRIES_OF_A_COLUMN = 200
_MODES = 3  # as space has dimensions; a fourth saves fewer iterations than it costs
_AT_A_WALL = 1e-3  # a larger share of unknowns in one vector only shows fixed values nearby
_DEGREE, _DAMPING = 40, 14  # the filter leaves exp(-_DAMPING) of waves that a cluster could hold
_UNKNOWNS_PER_COLUMN = 7  # at least; a larger space costs more than the iterations that it saves
_LEFT_TO_THE_KERNEL = 1e-8


def is_worthwhile(scene: Scene, known: Known) -> Verdict:
    """For a set-up that has a sparse kernel."""
    if scene.given.coarse_space is not None:
        return Verdict(False, "a coarse space is attached")
    if scene.sweep.layout[1] < _FEWEST_UNKNOWNS:
        return Verdict(False, "the matrix is small")
    if not has_field_kernel(known):
        return Verdict(False, "the kernel is not that of a field")
    if _kernel(known).getSize()[1] > _MOST_COLUMNS * scene.sweep.layout[1]:
        return Verdict(False, "the kernel is so large that a second visit costs more than it saves")
    return Verdict(True, "the kernel has sparse vectors everywhere")


def has_field_kernel(known: Known) -> bool:
    by_nodes = any(space.is_kernel and space.components for space in known.spaces)
    return by_nodes and is_field_kernel(_kernel(known))


def is_field_kernel(basis: PETSc.Mat) -> bool:
    (rows, columns), entries = basis.getSize(), nonzeros(basis)
    everywhere = _ENTRIES_OF_A_ROW[0] * rows < entries < _ENTRIES_OF_A_ROW[1] * rows
    return everywhere and entries < _ENTRIES_OF_A_COLUMN * columns


def from_vector_space(scene: Scene, rows: sp.csr_matrix, columns: int, block: int) -> Found:
    """The constant fields on clusters of the nodes of an attached space, which has these rows.

    The sweep and the kernel see to all that is rougher.
    """
    sweep, name = scene.sweep, "given, on clusters"
    nodes, components = np.divmod(rows.indices, block)
    ranges = ranges_of(sweep.comm, columns // block)
    pattern = sp.csr_matrix(
        (np.ones(len(nodes)), nodes, rows.indptr), (sweep.size, ranges[-1]), copy=True
    )
    pattern.sum_duplicates()
    with Owner() as own:
        labels, merged = clusters(_overlaps(sweep, pattern, ranges, own), _most(sweep, block))
        arrays = rows.data, nodes, rows.indptr
        space = Network(sp.csr_matrix(arrays, pattern.shape), sweep.matrix.comm, ranges, own)
        labels = space.extended(labels)[space.pattern[1]]
    arrays = rows.data, block * labels + components, rows.indptr
    rows = sp.csr_matrix(arrays, (sweep.size, block * merged[-1]))
    return Found(name, spaces=(_space(scene, name, rows, merged, block),))


def find(scene: Scene, known: Known, reuse: bool) -> Found:
    """With `reuse`, take the space of the matrix's earlier values, if they had one."""
    kept = (reuse and scene.previous.get(NAME)) or _rows(scene.sweep, _kernel(known))
    return Found(
        NAME,
        spaces=(_space(scene, NAME, *kept),),
        keep=kept if scene.given.kernel is None else None,
    )


def _space(scene: Scene, name: str, rows: sp.csr_matrix, ranges: Array, width: int) -> Subspace:
    """With `width` columns for each cluster, and these dealt to the ranks as `ranges` says."""
    comm = scene.sweep.matrix.comm
    basis = from_local_rows(rows, comm, width * int(np.diff(ranges)[comm.rank]))
    return Subspace(scene.own(basis), "coarse", name, True, width, _LEFT_TO_THE_KERNEL)


def _most(sweep: Sweep, modes: int) -> int:
    return sweep.layout[1] // (_UNKNOWNS_PER_COLUMN * modes) + 1


def _overlaps(sweep: Sweep, rows: sp.csr_matrix, ranges: Array, own: Owner) -> Network:
    """V^H V for the basis V with these rows, whose columns are dealt as `ranges` says."""
    comm = sweep.matrix.comm
    with Owner() as temporary:
        basis = temporary(from_local_rows(rows, comm, int(np.diff(ranges)[comm.rank])))
        product = temporary(temporary(adjoint(basis)).matMult(basis))
        return Network(local_rows(product), comm, ranges, own)


def _kernel(known: Known) -> PETSc.Mat:
    bases = (space.basis for space in known.spaces if space.is_kernel)
    return max(bases, key=lambda basis: basis.getSize()[1])


def _rows(sweep: Sweep, basis: PETSc.Mat) -> tuple[sp.csr_matrix, Array, int]:
    """This rank's rows of the space, the ranges of the clusters, and the columns of each."""
    rows, ranges = local_rows(basis), basis.getOwnershipRangesColumn()
    counts = np.diff(rows.indptr)
    with Owner() as own:
        weighted = rows.copy()
        weighted.data *= np.repeat(np.sqrt(sweep.diagonal), counts)
        graph = _overlaps(sweep, weighted, ranges, own)
        kernel = Network(rows, basis.comm, ranges, own)
        modes = kernel.rows @ kernel.extended(_smooth(graph))
        labels, ranges = clusters(graph, _most(sweep, _MODES))
        labels = kernel.extended(labels)[kernel.pattern[1]]
    if sweep.comm.allreduce(np.sum(counts == 1)) > _AT_A_WALL * sweep.layout[1]:
        # All of the kernel vanishes at a wall, so it has no field that runs from wall to wall.
        modes = np.column_stack([modes, (counts == 1) * (rows @ np.ones(rows.shape[1]))])
    width = modes.shape[1]
    # An unknown is shared among the clusters of the vectors that it is in.
    arrays = 1 / np.repeat(counts, counts), labels, rows.indptr
    shares = sp.csr_matrix(arrays, (sweep.size, ranges[-1]))
    shares.sum_duplicates()
    values = shares.data[:, None] * np.repeat(modes, np.diff(shares.indptr), axis=0)
    columns = width * shares.indices.astype(np.int64)[:, None] + np.arange(width)
    arrays = values.ravel(), columns.ravel(), width * shares.indptr.astype(np.int64)
    space = sp.csr_matrix(arrays, (sweep.size, width * ranges[-1]))
    space.eliminate_zeros()
    return space, ranges, width


def _smooth(graph: Network) -> Array:
    """Random weights of the basis under which its columns nearly cancel: a Chebyshev filter."""
    roots = np.sqrt(graph.rows.diagonal().real)
    bounds = roots * (abs(graph.rows.copy()) @ graph.extended(blocks.reciprocal(roots)))
    lowest = (_DAMPING / _DEGREE / 2) ** 2
    weights = (4 / (1 - lowest) * blocks.reciprocal(bounds))[:, None]
    centre = 2 * (1 + lowest) / (1 - lowest)

    def doubled(x: Array) -> Array:
        return centre * x - weights * (graph.rows @ graph.extended(x))

    before = blocks.random(graph.comm, graph.owned, _MODES, 0) * blocks.reciprocal(roots)[:, None]
    x = doubled(before) / 2
    for _ in range(_DEGREE - 1):
        before, x = x, doubled(x) - before
    return x * math.exp(-_DAMPING)
