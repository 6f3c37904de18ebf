"""One coarse space for a solid with penalties: its aggregates, and the unknowns of the kernel.

Two aggregates on a tied surface cannot move apart without breaking the tie, so on their own they
hold the surface rigid. Visiting them and the kernel in turn mends that only slowly.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...corrections.multilevel import Multilevel
from ...corrections.subspace import Subspace
from ...support.deferred import PETSc
from ...support.matrices import Owner, from_local_rows, local_rows
from ...sweeps.halo import owners_of, ranges_of
from ..base import Scene

NAME = "aggregates, and the local kernel's unknowns"


def space(scene: Scene, kernel: PETSc.Mat, multilevel: Multilevel) -> Subspace:
    """The first level of aggregates, except that each unknown of the kernel moves freely."""
    with Owner() as own:
        basis = multilevel.prolongator(own)
        rows, ranges = local_rows(basis), basis.getOwnershipRangesColumn()
    covered = np.diff(local_rows(kernel).indptr) > 0
    rows.data *= np.repeat(~covered, np.diff(rows.indptr))
    rows.eliminate_zeros()
    free, rank = np.flatnonzero(covered), kernel.comm.rank
    extra = ranges_of(kernel.comm, len(free))
    # Each rank owns its columns of aggregates, followed by its free unknowns.
    shape = len(covered), ranges[-1] + extra[-1]
    moved = rows.indices + extra[owners_of(ranges, rows.indices)]
    places = free, ranges[rank + 1] + np.arange(extra[rank], extra[rank + 1])
    both = sp.csr_matrix((rows.data, moved, rows.indptr), shape)
    both += sp.csr_matrix((np.ones(len(free)), places), shape)
    basis = from_local_rows(both, kernel.comm, int(np.diff(ranges + extra)[rank]))
    return Subspace(scene.own(basis), "coarse", NAME, direct=True)
