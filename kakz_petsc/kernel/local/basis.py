"""From each rank's vectors to one basis, whose neighbouring columns agree in sign and scale."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...graph.halo import Halo, localize, owners_of, ranges_of, send, settle
from ...loops import compiled
from ...smoothers.base import Smoother
from ...support.deferred import MPI, Array
from ...support.errors import IndefiniteError
from ...support.matrices import Owner

_NEGATIVE = -1e-12  # a quotient that rounding cannot explain
_LEAST_ERROR = 1e-14  # of a ratio of two entries


def assembled(
    smoother: Smoother, unknowns: Array, vectors: sp.csc_matrix, quotients: Array
) -> tuple[sp.csr_matrix, Array]:
    """This rank's rows of all ranks' `vectors`, and the quotients of the columns that it owns.

    The rows of `vectors` are the global `unknowns`. Of those with one support, one is kept.
    """
    comm = smoother.comm
    if comm.allreduce(np.any(quotients < _NEGATIVE), op=MPI.LOR):
        raise IndefiniteError("a sparse vector has negative energy")
    if comm.size > 1:
        kept = _first_of_their_kind(comm, unknowns, vectors)
        vectors, quotients = vectors[:, kept], quotients[kept]
    lengths = np.diff(vectors.indptr)
    largest = np.maximum.reduceat(abs(vectors.data), vectors.indptr[:-1])
    ranges = ranges_of(smoother.matrix.comm, len(lengths))
    rows = unknowns[vectors.indices]
    rows, columns, values = send(
        comm,
        owners_of(smoother.matrix.getOwnershipRanges(), rows),
        rows,
        np.repeat(np.arange(*ranges[comm.rank : comm.rank + 2]), lengths),
        vectors.data / np.repeat(largest, lengths),
    )
    shape = smoother.size, ranges[-1]
    return sp.csr_matrix((values, (rows - smoother.start, columns)), shape), quotients


def oriented(smoother: Smoother, rows: sp.csr_matrix, quotients: Array) -> sp.csr_matrix:
    """The columns scaled so that they sum to zero, as gradients of hat functions do, if they can.

    Multigrid then finds the constant in the near null space of their matrix. A row with two
    entries links its columns. Scales spread along the most accurate links.
    """
    comm = smoother.comm
    ranges = ranges_of(smoother.matrix.comm, len(quotients))
    first = rows.indptr[:-1][np.diff(rows.indptr) == 2]
    here, there = np.append(first, first + 1), np.append(first + 1, first)
    heads, tails, ratios = send(
        comm,
        owners_of(ranges, rows.indices[here]),
        rows.indices[here].astype(np.int64),
        rows.indices[there].astype(np.int64),
        -rows.data[there] / rows.data[here],
    )
    heads -= ranges[comm.rank]
    order, starts = np.argsort(heads, kind="stable"), np.bincount(heads, minlength=len(quotients))
    tails, columns, scaled = tails[order], rows.indices.copy(), rows.copy()
    with Owner() as own:
        halo = localize(smoother.matrix.comm, ranges, own, tails, columns)
        links = np.append(0, np.cumsum(starts)), tails.astype(np.int32), ratios[order]
        scaled.data *= _factors(halo, *links, quotients)[columns]
    return scaled


def _factors(halo: Halo, starts: Array, tails: Array, ratios: Array, quotients: Array) -> Array:
    """The columns' scales, ghosts included."""
    owned, errors = halo.owned, halo.extended(np.maximum(quotients, _LEAST_ERROR))
    costs = np.repeat(errors[:owned], np.diff(starts)) + errors[tails]
    paths = np.column_stack([halo.global_indices, np.zeros(halo.size)])
    factors = np.ones(halo.size, ratios.dtype)

    def sweep() -> bool:
        changed = compiled.follow_links(starts, tails, ratios, costs, paths, factors)
        for values in paths, factors:
            halo.fetch(values[:owned], values[owned:])
        return bool(changed)

    settle(halo.comm.tompi4py(), sweep)
    return factors


def _first_of_their_kind(comm: MPI.Comm, unknowns: Array, vectors: sp.csc_matrix) -> Array:
    """The vectors to keep. A hash of the support picks the rank that compares, and which wins."""
    keys = np.add.reduceat(_mixed(unknowns)[vectors.indices], vectors.indptr[:-1])
    count = len(keys)
    keys, finders, numbers = send(
        comm, (keys % comm.size).astype(int), keys, np.full(count, comm.rank), np.arange(count)
    )
    order = np.lexsort([_mixed(keys + finders.astype(np.uint64)), keys])
    winners = order[np.unique(keys[order], return_index=True)[1]]
    return np.sort(send(comm, finders[winners], numbers[winners])[0])


def _mixed(numbers: Array) -> Array:
    """The output function of the generator SplitMix64."""
    z = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z ^ (z >> np.uint64(31))
