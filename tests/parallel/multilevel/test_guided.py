"""Levels of a matrix that is not Hermitian, on the aggregates of a surrogate."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import WORLD, matrix, mine, randn
from reference import laplacian

from kakz_petsc.multilevel.guided import GuidedAggregates
from kakz_petsc.multilevel.hierarchy import Hierarchy
from kakz_petsc.multilevel.multigrid import rigid_aggregates
from kakz_petsc.support.matrices import Owner


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("speed", [0.3, 1.5])
def test_a_cycle_preconditions_gmres_and_has_an_exact_adjoint(parts, speed):
    G = laplacian(70, 1e-3)
    size, rng = G.shape[0], np.random.default_rng(0)
    line = sp.diags([-speed, speed], [-1, 1], shape=(70, 70))
    turn = np.array([[1, -0.5], [0.5, 1]])[:parts, :parts]
    A = sp.kron(G + sp.kronsum(line, 0.5 * line), turn, "csr")
    with Owner() as own:
        M = own(matrix(A, block=parts))
        guide = rigid_aggregates(own(matrix(G)), own)
        hierarchy = Hierarchy(GuidedAggregates(M, guide, parts, own), 1.0, own)

        def cycle(b, adjoint=False):
            load = np.ascontiguousarray(mine(M, b.ravel())[:, None])
            hierarchy.solve(load, x := np.empty_like(load), adjoint)
            return np.concatenate(WORLD.allgather(x[:, 0]))

        u, v = randn(rng, 2, parts * size)
        assert np.vdot(v, cycle(u)) == pytest.approx(np.vdot(cycle(v, True), u), rel=1e-10)
        inverse = sp.linalg.LinearOperator(A.shape, cycle, dtype=u.dtype)
        x = sp.linalg.gmres(A, A @ u, M=inverse, rtol=1e-8, restart=40, maxiter=1)[0]
    assert np.linalg.norm(x - u) < 1e-5 * np.linalg.norm(u)
