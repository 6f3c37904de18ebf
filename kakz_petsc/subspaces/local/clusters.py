"""Compact clusters of a graph's vertices, which ignore the partition."""

from __future__ import annotations

import numpy as np

from ...support.deferred import MPI, Array
from .network import Network, ranges_of

_LEAST_RADIUS = 1
_MOST_TRIES = 4  # a graph in many pieces has many clusters at any radius


def clusters(graph: Network, most: int) -> tuple[Array, Array]:
    """The global number of each vertex's cluster, and the ranges of those that the ranks own.

    They are as small as they can be without there being many more than `most`.
    """
    radius = _LEAST_RADIUS
    for _ in range(_MOST_TRIES):
        centres = _centres(graph, radius)
        ranges = ranges_of(graph.comm, len(centres))
        if ranges[-1] <= most:
            break
        radius = max(radius + 1, round(radius * (ranges[-1] / most) ** (1 / 3)))
    labels = np.full(graph.owned, -1.0)
    labels[centres] = ranges[graph.comm.rank] + np.arange(len(centres))
    while graph.comm.allreduce(np.any(labels < 0), op=MPI.LOR):
        labels = np.where(labels < 0, graph.largest(labels, 1), labels)
    return labels.astype(np.int64), ranges


def _centres(graph: Network, radius: int) -> Array:
    """Vertices that are more than `radius` steps apart, and leave no room for another."""
    ranks = 1 + np.random.default_rng(graph.comm.rank).random(graph.owned)
    chosen = np.zeros(graph.owned)
    while graph.comm.allreduce(ranks.any(), op=MPI.LOR):
        chosen[(ranks > 0) & (ranks == graph.largest(ranks, radius))] = 1
        ranks[graph.largest(chosen, radius) > 0] = 0
    return np.flatnonzero(chosen)
