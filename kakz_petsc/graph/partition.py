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
from ..support.deferred import Array, PETSc
from ..support.matrices import Owner
from .halo import Halo, localize, ranges_of, send, settle
from .nodes import Blocks, NodeMatrix

_NODES_OF_A_RANK = 200  # fewer would be nearly all border
_TOLERATED_CUT = 0.1  # share of the couplings' strength
_WORTHWHILE = 0.7  # a new partition must cut at most this share of what the old one does
_CELLS = 4096  # about so many are gathered on one rank
_MOST_GROUPS = 64  # that those are divided into; with more, their sizes would be uneven
_RUN = 16  # consecutive nodes that are dealt to a rank of their group together
_MOST_STEPS = 100  # in which the cells grow; each costs an exchange
_SPEEDS = 1 / 8, 4  # across a coupling, in one step: the least, and that of a node's strongest


def ranks_for(nodes: int) -> int:
    """The most ranks that so many nodes should be divided among."""
    return max(nodes // _NODES_OF_A_RANK, 1)


def better_ranks(matrix: NodeMatrix) -> Array | None:
    """The rank that each of this rank's nodes should move to, or None if all should stay.

    Fewer ranks share the matrix if each would get too few nodes.
    """
    halo, comm = matrix.halo, matrix.halo.comm.tompi4py()
    if comm.size == 1:
        return None
    parts = min(ranks_for(int(halo.ranges[-1])), comm.size)
    if parts == 1:
        shared = np.count_nonzero(np.diff(halo.ranges)) > 1
        return np.zeros(matrix.nodes, int) if shared else None
    strengths, strongest = _strengths(matrix)
    columns = matrix.blocks.columns
    cut, whole = allsum(comm, np.array([strengths[columns >= matrix.nodes].sum(), strengths.sum()]))
    if cut <= _TOLERATED_CUT * whole:
        return None
    target_ranks = _partition(matrix, strengths, strongest, parts)
    ranks = halo.extended(target_ranks).astype(np.int32)
    apart = np.repeat(ranks[: matrix.nodes], np.diff(matrix.blocks.first)) != ranks[columns]
    better = allsum(comm, np.array([strengths[apart].sum()]))[0] <= _WORTHWHILE * cut
    return target_ranks if better else None


def _partition(matrix: NodeMatrix, strengths: Array, strongest: Array, parts: int) -> Array:
    """A part for each of this rank's nodes; there are no more parts than ranks.

    One rank divides a graph of a few cells. For many parts it only forms groups of them, and each
    group's own ranks go on from there.
    """
    comm, total = matrix.halo.comm.tompi4py(), int(matrix.halo.ranges[-1])
    firsts = np.linspace(0, parts, min(parts, _MOST_GROUPS) + 1).astype(int)
    cells, ranges = _cells(matrix, strengths, strongest, min(_CELLS, total // 8))
    count = int(ranges[-1])
    mine = np.repeat(cells[: matrix.nodes], np.diff(matrix.blocks.first))
    theirs = cells[matrix.blocks.columns]
    apart = np.flatnonzero(mine < theirs)
    graph = sp.csr_matrix((strengths[apart], (mine[apart], theirs[apart])), (count, count))
    graph, sizes = comm.reduce(graph), allsum(comm, np.bincount(cells[: matrix.nodes], None, count))
    groups = np.empty(count, int)
    if comm.rank == 0:
        groups[:] = _bisected((graph + graph.T).tocsr(), sizes, np.diff(firsts))
    comm.Bcast(groups)
    groups = groups[cells[: matrix.nodes]]
    return groups if parts <= _MOST_GROUPS else _within_groups(matrix, strengths, groups, firsts)


def _within_groups(matrix: NodeMatrix, strengths: Array, groups: Array, firsts: Array) -> Array:
    """A part for each node, among those from `firsts[group]` to the next group's first."""
    halo, comm = matrix.halo, matrix.halo.comm.tompi4py()
    links = matrix.blocks._replace(values=strengths.reshape(-1, 1, 1))
    graph = NodeMatrix(links, np.ones((matrix.nodes, 1, 1)), halo, matrix.noise)
    dealt = firsts[groups] + (halo.global_indices[: matrix.nodes] // _RUN) % np.diff(firsts)[groups]
    group = int(np.searchsorted(firsts[1:-1], comm.rank, side="right"))
    first, stop = firsts[group : group + 2]
    among, parts = comm.Split(group), np.zeros(matrix.nodes)
    with Owner() as own:
        graph, arrivals = moved(graph, dealt, own)
        ranges = graph.halo.ranges[first : first + among.size + 1]
        columns = graph.global_columns() - ranges[0]
        inside = (columns >= 0) & (columns < ranges[-1] - ranges[0])
        columns, starts = columns[inside], np.append(0, np.cumsum(inside))[graph.blocks.first]
        graph.halo = localize(PETSc.Comm(among), ranges - ranges[0], own, columns)
        graph.blocks = Blocks(graph.blocks.values[inside], starts, columns.astype(np.int32))
        found = np.zeros(graph.nodes)
        if stop - first > 1 and ranges[-1] > ranges[0]:
            graph.blocks.values[:] *= -1  # as in a Laplacian
            found += _partition(graph, *_strengths(graph), stop - first)
        arrivals.add(first + found, parts)
    among.Free()
    return parts.astype(int)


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
    return _cells(matrix, *_strengths(matrix), wanted)


def _cells(
    matrix: NodeMatrix, strengths: Array, strongest: Array, wanted: int
) -> tuple[Array, Array]:
    rates = np.repeat(_SPEEDS[1] * reciprocal(strongest), np.diff(matrix.blocks.first))
    speeds = strengths * rates + _SPEEDS[0]
    halo = matrix.halo
    comm = halo.comm.tompi4py()
    count = int(np.diff(halo.ranges[comm.rank : comm.rank + 2] * wanted // halo.ranges[-1])[0])
    ranges = ranges_of(halo.comm, count + 1)
    cells = np.full(matrix.nodes, -1.0)
    seeds = np.random.default_rng(comm.rank).choice(matrix.nodes, count, replace=False)
    cells[seeds] = ranges[comm.rank] + np.arange(count)
    graph, progress = (*matrix.blocks[1:], speeds), np.zeros(matrix.nodes)

    def grow() -> int:
        return int(compiled.spread_labels(*graph, halo.extended(cells), cells, progress))

    settle(comm, grow, _MOST_STEPS)
    cells[cells < 0] = ranges[comm.rank] + count
    return halo.extended(cells).astype(np.int32), ranges


def _bisected(graph: sp.csr_matrix, sizes: Array, shares: Array) -> Array:
    """A part for each vertex. Each cut is across the line between two that are far apart.

    The parts' sums of the `sizes` are in proportion to their `shares`.
    """
    parts = np.zeros(len(sizes), int)
    if len(shares) == 1 or len(sizes) < 2:
        return parts
    _, component = connected_components(graph, directed=False)
    lengths = graph.copy()  # cells that share much are close
    lengths.data = (graph.data + 0.1 * graph.data.sum() / max(graph.nnz, 1)) ** -0.5
    distances = [np.zeros(len(sizes))]
    for _ in range(3):
        by_distance = np.lexsort([distances[-1], component])
        farthest = by_distance[np.cumsum(np.bincount(component)) - 1]
        distances.append(dijkstra(lengths, indices=farthest, min_only=True))
    order = np.lexsort([distances[-1] - distances[-2], component])
    half = len(shares) // 2
    lower, upper = shares[:half], shares[half:]
    middle = np.searchsorted(np.cumsum(sizes[order]), sizes.sum() * lower.sum() / shares.sum())
    for chosen, first, some in (order[:middle], 0, lower), (order[middle:], half, upper):
        parts[chosen] = first + _bisected(graph[chosen][:, chosen], sizes[chosen], some)
    return parts
