"""Signs for the nodes of a graph, some of whose links join nodes of opposite sign."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..support.deferred import Array, PETSc
from ..support.matrices import Csr, Owner
from .halo import Halo, localize

_MOST_ROUNDS = 1000  # of messages, beyond one a rank; only a chain dealt out row by row needs more


def matrix_signs(G: PETSc.Mat) -> tuple[Array, Array] | None:
    """`node_signs` that would leave a Hermitian matrix no positive coupling."""
    rows = Csr.of(G)
    here = np.repeat(np.arange(len(rows.indptr) - 1), np.diff(rows.indptr))
    with Owner() as own:
        halo = localize(G.comm, G.getOwnershipRanges(), own, rows.indices)
        links = (rows.indices > here) & (rows.data != 0)
        ends = here[links], rows.indices[links]
        return node_signs(halo, *ends, rows.data[links].real > 0, halo.global_indices[: halo.owned])


def node_signs(
    halo: Halo, here: Array, there: Array, opposite: Array, names: Array
) -> tuple[Array, Array] | None:
    """+1 or -1 for this rank's nodes, and their parts' names. None if the links contradict.

    A link across ranks must be listed on both. Of each connected part, the node with the lowest of
    the `names`, which are distinct whole numbers, gets +1.
    """
    # Each node is split into its two signs, and a link joins those that go together.
    comm, (start, end) = halo.comm.tompi4py(), (2 * here, 2 * there + opposite)
    ends = np.concatenate([start, start ^ 1]), np.concatenate([end, end ^ 1])
    links = sp.coo_matrix((np.ones(len(ends[0]), bool), ends), (2 * halo.size + 1,) * 2)
    count, parts = connected_components(links, directed=False)
    parts, lowest = parts[:-1].reshape(-1, 2), np.full(count, np.inf)
    np.minimum.at(lowest, parts[: halo.owned], 2.0 * names[:, None] + [0, 1])
    for _ in range(_MOST_ROUNDS + comm.size):
        own = lowest[parts[: halo.owned]]
        offers, takers = halo.of_ghosts(own), parts[halo.owned :]
        if not comm.allreduce(bool(np.any(offers < lowest[takers]))):
            clash = comm.allreduce(bool(np.any(own[:, 0] == own[:, 1])))
            return None if clash else (np.sign(own[:, 1] - own[:, 0]), own[:, 0] // 2)
        np.minimum.at(lowest, takers, offers)
    return None
