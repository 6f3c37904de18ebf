"""Sizes that the compiled loops and their callers must not be tripped by."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import WORLD, matrix

from kakz_petsc.graph.nodes import LARGEST_BLOCK, NodeMatrix
from kakz_petsc.kernel.local.neighbourhood import Neighbourhood
from kakz_petsc.multilevel.multigrid import Multilevel
from kakz_petsc.smoothers.point import PointSmoother
from kakz_petsc.support.matrices import Csr, Owner


def line(size):
    return sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], (size, size), "lil")


@pytest.mark.parametrize("block, modes", [(LARGEST_BLOCK + 1, 1), (1, LARGEST_BLOCK + 1)])
def test_a_node_that_is_too_wide_never_reaches_the_loops(block, modes):
    M = matrix(line(6 * block), block=block)
    with Owner() as own, pytest.raises(ValueError, match="the limit is 16"):
        Multilevel(M, own, np.ones((M.getLocalSize()[0], modes)), block)


def test_the_ranges_of_nodes_bear_multiplication():
    M = matrix(line(12))
    with Owner() as own:
        ranges = NodeMatrix.of(M, Csr.of(M), 2, own).halo.ranges
    assert (ranges * 2**30)[-1] == 6 * 2**30


@pytest.mark.parametrize("seeds, expected", [([], []), ([100], [*range(97, 104)]), ([0], [0])])
def test_a_dense_row_leaves_a_neighbourhood_small(seeds, expected):
    A = line(600)
    A[0, 1:] = A[1:, 0] = 1e-3
    M = matrix(A)
    with Owner() as own:
        sweep = PointSmoother(M, np.full(M.getLocalSize()[0], 3.0), 1.0, own)
        around = Neighbourhood(sweep, np.array([*seeds, 500 + WORLD.rank]), 3)
    expected = [*expected, *range(497 + WORLD.rank, 504 + WORLD.rank)]
    assert around.unknowns.tolist() == expected
    assert (around.matrix() != A[expected][:, expected]).nnz == 0
