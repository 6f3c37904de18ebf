"""A search from a few seeds, which shows what a whole search would find."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ...support.blocks import allsum
from ...support.deferred import Array
from ...sweeps.base import Sweep
from ..base import Scene
from .basis import assembled
from .catalogue import NARROW, Catalogue
from .neighbourhood import Neighbourhood, usual_reach

_SEEDS = 16
_WASTE = 2.0, 2e4  # what failures may cost: per entry of the matrix, and at least
_MISFIT = 2e-3, 5  # of a rigid vector's squared length: at least, and times its quotient


def near(sweep: Sweep, suspects: Array, count: int) -> tuple[sp.csr_matrix, Array]:
    """This rank's rows of the unit vectors that some of its `suspects` lead to, and all quotients.

    All ranks together have `count` suspects.
    """
    comm = sweep.comm
    wanted = min(math.ceil(_SEEDS * len(suspects) / count), len(suspects))
    seeds = sweep.start + np.random.default_rng(comm.rank).choice(suspects, wanted, replace=False)
    around = Neighbourhood(sweep, seeds, usual_reach(sweep))
    seeds = around.places(seeds)
    catalogue = Catalogue(around, seeds)
    catalogue.search(seeds, 0, NARROW, max(_WASTE[0] * sweep.nonzeros / comm.size, _WASTE[1]))
    if not comm.allreduce(len(catalogue)):
        return sp.csr_matrix((sweep.size, 0)), np.zeros(0)
    rows, quotients = assembled(sweep, around.unknowns, catalogue.vectors(), catalogue.quotients)
    rows.data /= np.sqrt(allsum(comm, abs(rows).power(2).T @ sweep.diagonal))[rows.indices]
    return rows, np.concatenate(comm.allgather(quotients))


def not_rigid(scene: Scene, vectors: sp.csr_matrix, quotients: Array) -> Array:
    """The columns that are no mix of the modes on their nodes. Aggregates hold the others."""
    sweep, modes, block = scene.sweep, scene.modes.vectors, scene.modes.block
    nodes = np.unique((sweep.start + np.flatnonzero(np.diff(vectors.indptr))) // block)
    rows = (block * nodes[:, None] + np.arange(block)).ravel() - sweep.start
    rows = rows[(rows >= 0) & (rows < sweep.size)]
    values, node = vectors[rows].toarray(), (sweep.start + rows) // block
    moved = (node[:, None] == node) @ (values != 0)
    weighted = modes[rows].conj() * sweep.diagonal[rows, None]
    grams = np.einsum("rc,ri,rj->cij", moved, weighted, modes[rows], order="C")
    loads = np.einsum("rc,ri->ci", values, weighted, order="C")
    grams, loads = allsum(sweep.comm, grams), allsum(sweep.comm, loads)
    inverses = np.linalg.pinv(grams, 1e-12, hermitian=True)
    fitted = np.einsum("ci,cij,cj->c", loads.conj(), inverses, loads).real
    return sweep.comm.bcast(np.flatnonzero(1 - fitted > _MISFIT[0] + _MISFIT[1] * quotients))
