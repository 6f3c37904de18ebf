"""Finds the row weights that would make a matrix's couplings equal in both directions."""

from __future__ import annotations

import numpy as np

from ..graph.pair import Pair
from ..loops import compiled
from ..support.deferred import MPI, Array

# Noise in a weak coupling would spoil its ratio, so these only join what stronger ones have not.
_STAGES = 1e-2, 1e-6, 0.0
_MOST_ROUNDS = 1000  # of messages, beyond one a rank; only a chain dealt out row by row needs more


def log_weights(pair: Pair, mirrored: Array, inverse: Array) -> Array:
    """t with exp(t_i) |a_ij| = exp(t_j) |a_ji| along a spanning forest of the couplings.

    Parameters
    ----------
    inverse
        1 / |a_ii|, ghosts included, and zero for a row to be left out.
    """
    size, rows = pair.size, pair.rows
    crossing = rows.outside(0, size)
    here, there = rows.rows_at(crossing), rows.indices[crossing]
    out, back = abs(rows.data[crossing]), abs(mirrored[crossing])
    strengths = np.minimum(out * inverse[here], back * inverse[there])

    weights = np.zeros(pair.halo.size)
    groups = pair.global_indices.astype(float)
    parent = np.arange(size, dtype=np.int64)
    for bar in _STAGES:
        heights = np.zeros(size)
        compiled.link_rows(*rows, mirrored, inverse, weights, bar, parent, heights)
        usable = strengths > bar
        i, j = here[usable], there[usable]
        rises = np.log(back[usable] / out[usable]) + weights[j] - weights[i]
        rises[groups[i] == groups[j]] = 0
        names, heights = _join_across_ranks(pair, parent, heights, i, j, rises)
        weights, groups = weights + heights, names
        leaders = (groups == pair.global_indices) & (inverse > 0)
        if pair.comm.allreduce(np.count_nonzero(leaders[:size])) <= 1:
            break
    return weights[:size]


def _join_across_ranks(
    pair: Pair, root: Array, heights: Array, here: Array, there: Array, rises: Array
) -> tuple[Array, Array]:
    """Each tree takes the lowest name that it is linked to, and shifts to fit that neighbour.

    Returns all names and heights, ghosts included.
    """
    names, shifts = pair.global_indices[: pair.size].astype(float), np.zeros(pair.size)
    trees = root[here]
    for _ in range(_MOST_ROUNDS + pair.comm.size):
        state = pair.extended(np.column_stack([names[root], heights + shifts[root]]))
        offers = np.flatnonzero(state[there, 0] < names[trees])
        if not pair.comm.allreduce(bool(offers.size), op=MPI.LOR):
            break
        offers = offers[np.argsort(state[there[offers], 0], kind="stable")]
        takers, first = np.unique(trees[offers], return_index=True)
        best = offers[first]
        names[takers] = state[there[best], 0]
        shifts[takers] = state[there[best], 1] + rises[best] - heights[here[best]]
    return state[:, 0].copy(), state[:, 1].copy()
