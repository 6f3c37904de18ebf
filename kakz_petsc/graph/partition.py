"""Moves nodes between ranks, where the given partition cuts too many couplings.

A mesher's numbering, divided evenly, leaves a node few of its neighbours. Sweeps would then be
Jacobi's, and aggregates could not form.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from ..loops import compiled
from ..support.blocks import allsum, reciprocal
from ..support.deferred import Array
from ..support.matrices import Owner
from .halo import Halo, localize, ranges_of, send
from .nodes import Blocks, NodeMatrix

_NODES_OF_A_RANK = 200  # fewer would be nearly all border
_TOLERATED_CUT = 0.1  # share of the couplings' strength
_WORTHWHILE = 0.7  # a new partition must cut at most this share of what the old one does
_CELLS = 4096  # about so many are gathered on one rank, or _CELLS_OF_A_RANK for each
_CELLS_OF_A_RANK = 32
_MOST_STEPS = 100  # in which the cells grow; each costs an exchange
_SPEEDS = 1 / 8, 4  # across a coupling, in one step: the least, and that of a node's strongest


def better_ranks(matrix: NodeMatrix) -> Array | None:
    """The rank that each of this rank's nodes should move to, or None if all should stay.

    Fewer ranks share the matrix if each would get too few nodes.
    """
    comm = matrix.halo.comm.tompi4py()
    if comm.size == 1:
        return None
    columns, total = matrix.blocks.columns, int(matrix.halo.ranges[-1])
    parts = int(np.clip(total // _NODES_OF_A_RANK, 1, comm.size))
    if parts == 1:
        shared = np.count_nonzero(np.diff(matrix.halo.ranges)) > 1
        return np.zeros(matrix.nodes, int) if shared else None
    strengths, _ = _strengths(matrix)
    cut, whole = allsum(comm, np.array([strengths[columns >= matrix.nodes].sum(), strengths.sum()]))
    if cut <= _TOLERATED_CUT * whole:
        return None
    lengths = np.diff(matrix.blocks.first)
    wanted = min(max(_CELLS, _CELLS_OF_A_RANK * parts), total // 8)
    cells, ranges = voronoi_cells(matrix, wanted)
    count = int(ranges[-1])
    mine, theirs = np.repeat(cells[: matrix.nodes], lengths), cells[columns]
    apart = np.flatnonzero(mine < theirs)
    graph = sp.csr_matrix((strengths[apart], (mine[apart], theirs[apart])), (count, count))
    graph = comm.reduce(graph)
    sizes = comm.reduce(np.bincount(cells[: matrix.nodes], minlength=count))
    target_ranks = None
    if comm.rank == 0:
        target_ranks = _bisected((graph + graph.T).tocsr(), sizes, parts)
        graph = graph.tocoo()
        if (
            2 * graph.data[target_ranks[graph.row] != target_ranks[graph.col]].sum()
            > _WORTHWHILE * cut
        ):
            target_ranks = None
    target_ranks = comm.bcast(target_ranks)
    return None if target_ranks is None else target_ranks[cells[: matrix.nodes]]


def moved(matrix: NodeMatrix, target_ranks: Array, own: Owner) -> tuple[NodeMatrix, Halo]:
    """The matrix with its nodes on their `target_ranks`, and a halo of those that arrive."""
    halo, (values, first, columns) = matrix.halo, matrix.blocks
    comm = halo.comm.tompi4py()
    lengths = np.diff(first)
    block_ranks = np.repeat(target_ranks, lengths)
    origins, lengths, diagonal = send(
        comm, target_ranks, halo.global_indices[: matrix.nodes], lengths, matrix.diagonal
    )
    arrivals = own(Halo(halo.comm, halo.ranges, origins))
    ranges, names = ranges_of(halo.comm, len(origins)), np.zeros(matrix.nodes)
    arrivals.add(np.arange(ranges[comm.rank], ranges[comm.rank + 1], dtype=float), names)
    fields = [halo.extended(names).astype(np.int64)[columns], values]
    fields += [] if matrix.joints is None else [matrix.joints]
    columns, values, *joints = send(comm, block_ranks, *fields)
    halo = localize(halo.comm, ranges, own, columns)
    blocks = Blocks(values, np.append(0, np.cumsum(lengths)), columns.astype(np.int32))
    return NodeMatrix(blocks, diagonal, halo, matrix.noise, *joints), arrivals


def _strengths(matrix: NodeMatrix) -> tuple[Array, Array]:
    """Each block's norm at a unit diagonal, and about the largest of each row."""
    scales = np.sqrt(reciprocal(abs(np.einsum("nii->ni", matrix.diagonal))))
    if matrix.block > 1:  # by nodes, lest a direction of little energy dominate
        scales[:] = np.sqrt(reciprocal(abs(np.einsum("nii->n", matrix.diagonal))))[:, None]
    scales = matrix.halo.extended(scales.astype(matrix.diagonal.dtype))
    strengths, rows = np.empty(len(matrix.blocks.columns)), np.empty((2, matrix.nodes))
    compiled.weigh(*matrix.blocks, scales, scales, strengths, *rows)
    return np.abs(strengths, out=strengths), rows[0]


def voronoi_cells(matrix: NodeMatrix, wanted: int) -> tuple[Array, Array]:
    """For each node and ghost, the nearest of some random nodes; and the ranks' ranges of those.

    Unlike aggregates, the cells ignore the partition.
    """
    strengths, strongest = _strengths(matrix)
    rates = np.repeat(_SPEEDS[1] * reciprocal(strongest), np.diff(matrix.blocks.first))
    speeds = strengths * rates + _SPEEDS[0]
    halo = matrix.halo
    comm = halo.comm.tompi4py()
    count = matrix.nodes * wanted // int(halo.ranges[-1])
    ranges = ranges_of(halo.comm, count + 1)
    cells = np.full(matrix.nodes, -1.0)
    seeds = np.random.default_rng(comm.rank).choice(matrix.nodes, count, replace=False)
    cells[seeds] = ranges[comm.rank] + np.arange(count)
    graph, progress = (*matrix.blocks[1:], speeds), np.zeros(matrix.nodes)
    for _ in range(_MOST_STEPS):
        reached = compiled.spread_labels(*graph, halo.extended(cells), cells, progress)
        if not comm.allreduce(reached):
            break
    cells[cells < 0] = ranges[comm.rank] + count
    return halo.extended(cells).astype(np.int32), ranges


def _bisected(graph: sp.csr_matrix, sizes: Array, parts: int) -> Array:
    """A part for each vertex. Each cut is across the line between two that are far apart."""
    target_ranks = np.zeros(len(sizes), int)
    if parts == 1 or len(sizes) < 2:
        return target_ranks
    _, component = connected_components(graph, directed=False)
    lengths = graph.copy()  # cells that share much are close
    lengths.data = (graph.data + 0.1 * graph.data.sum() / max(graph.nnz, 1)) ** -0.5
    distances = [np.zeros(len(sizes))]
    for _ in range(3):
        by_distance = np.lexsort([distances[-1], component])
        farthest = by_distance[np.cumsum(np.bincount(component)) - 1]
        distances.append(dijkstra(lengths, indices=farthest, min_only=True))
    order = np.lexsort([distances[-1] - distances[-2], component])
    half = parts // 2
    middle = np.searchsorted(np.cumsum(sizes[order]), sizes.sum() * half / parts)
    for chosen, first, count in (order[:middle], 0, half), (order[middle:], half, parts - half):
        target_ranks[chosen] = first + _bisected(graph[chosen][:, chosen], sizes[chosen], count)
    return target_ranks
