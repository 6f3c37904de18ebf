"""Recognises the bases that plain algebraic multigrid cannot solve on: by nodes, or by pieces."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..support.blocks import allsum
from ..support.deferred import MPI, Array

_SAMPLE = 2000  # rows on each rank
_REGULAR = 0.8  # the share of rows with the same components at each node; some have exact zeros
_MIXED = 0.2  # the share with several components; edges along an axis have one
_COLUMNS_OF_A_PIECE = 32  # twice the most modes that an aggregate has


def is_piecewise(rows: sp.csr_matrix, comm: MPI.Comm) -> bool:
    """Whether the columns overlap only in small groups, as the motions of rigid pieces do.

    Each rank judges by its own rows. Dense columns, which overlap all others, do not count.
    """
    used, columns = np.unique(rows.indices, return_inverse=True)
    sparse = 2 * np.bincount(columns, minlength=len(used)) <= rows.shape[0]
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))[sparse[columns]]
    columns, neighbours = columns[sparse[columns]], np.flatnonzero(owners[1:] == owners[:-1])
    links = np.ones(len(neighbours)), (columns[neighbours], columns[neighbours + 1])
    overlaps = sp.coo_matrix(links, (len(used) + 1,) * 2)
    largest = np.bincount(connected_components(overlaps, directed=False)[1]).max()
    return bool(comm.allreduce(largest <= _COLUMNS_OF_A_PIECE, op=MPI.LAND))


def by_nodes(rows: sp.csr_matrix, comm: MPI.Comm) -> tuple[sp.csr_matrix, int]:
    """The number of components per node, and the basis with those of each node side by side.

    In an interpolation from such a space, a row has the same components at each of its nodes.
    """
    size = rows.shape[1]
    sample = rows[:: max(1, rows.shape[0] // _SAMPLE)]
    sample = sample[np.diff(sample.indptr) > 1]
    for count in (3, 2):
        if size % count:
            continue
        regular, _ = _shares(sample, sample.indices // count, sample.indices % count, comm)
        if regular > _REGULAR:
            return rows, count
        # One component after the other. A banded scalar space looks so too, but never mixes them.
        components, nodes = np.divmod(sample.indices, size // count)
        regular, mixed = _shares(sample, nodes, components, comm)
        if regular > _REGULAR and mixed > _MIXED:
            components, nodes = np.divmod(rows.indices, size // count)
            arrays = rows.data, count * nodes + components, rows.indptr
            return sp.csr_matrix(arrays, rows.shape), count
    return rows, 1


def _shares(sample: sp.csr_matrix, nodes: Array, components: Array, comm: MPI.Comm) -> Array:
    """The shares of the rows that are regular, and that have several components."""
    lengths = np.diff(sample.indptr)
    owners = np.repeat(np.arange(len(lengths)), lengths)
    node_counts, component_counts = (
        np.bincount(np.unique([owners, labels], axis=1)[0], minlength=len(lengths))
        for labels in (nodes, components)
    )
    regular = node_counts * component_counts == lengths
    totals = allsum(comm, np.array([regular.sum(), np.sum(component_counts > 1), len(lengths)]))
    return totals[:2] / max(totals[2], 1)
