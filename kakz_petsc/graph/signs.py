"""Signs for the nodes of a graph, some of whose links join nodes of opposite sign."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..support.blocks import allsum
from ..support.deferred import Array, PETSc
from ..support.matrices import Csr, Owner
from .halo import Halo, localize, settle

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

    def exchange() -> bool:
        offers, takers = halo.of_ghosts(lowest[parts[: halo.owned]]), parts[halo.owned :]
        changed = bool(np.any(offers < lowest[takers]))
        np.minimum.at(lowest, takers, offers)
        return changed

    if not settle(comm, exchange, _MOST_ROUNDS + comm.size):
        return None
    own = lowest[parts[: halo.owned]]
    if allsum(comm, np.array([np.count_nonzero(own[:, 0] == own[:, 1])]))[0]:
        return None
    return np.sign(own[:, 1] - own[:, 0]), own[:, 0] // 2
