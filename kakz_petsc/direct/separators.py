"""A guess at a factor's size that costs about one iteration, where an analysis costs dozens."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ..support.deferred import PETSc
from ..support.patterns import stored_patterns
from .packages import Size

# A mesh's factor, by the size s of its top separator.
_ENTRIES = 10  # times s^2
_FLOPS = 5  # times s^3


def guess_size(A: PETSc.Mat, squared: bool) -> Size:
    """For the AIJ matrix A, or A A^H if `squared`. It is far too high for a tree or a hub.

    The widest level of a breadth-first search is about the size of the top separator.
    """
    indptr, indices, columns = stored_patterns(A)[0]
    rows = sp.csr_matrix((np.ones(len(indices)), indices, indptr), (len(indptr) - 1, columns))
    width = 0
    if rows.nnz:
        graph = sp.bmat([[None, rows], [rows.T, None]], "csr") if squared else rows
        order, parents = breadth_first_order(graph, int(indices[0]) + squared * rows.shape[0])
        counted = np.empty(graph.shape[0], int)
        counted[order] = np.cumsum(order < rows.shape[0])
        above = parents[order[1:]]
        if squared:  # a level of rows lies two steps from the next
            above = np.where(parents[above] < 0, above, parents[above])
        width = (counted[order[1:]] - counted[above]).max(initial=0)
    comm = A.comm.tompi4py()
    separator = comm.allreduce(float(width)) / comm.size ** (1 / 3)
    return Size(_ENTRIES * separator**2, _FLOPS * separator**3, 0)
