"""Kaczmarz sweeps get the aggregates when their Gram operator is a graph Laplacian."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import SOLVERS, error, matrix, randn, solve

from demos.problems import fixed_effects

FOUND = "aggregates: the Gram operator is a graph Laplacian"


def branches(g, weak=1.0):
    """Branches x nodes of a grid, with a sign for each node. `weak` ones join its two halves."""
    rng, D = np.random.default_rng(0), sp.diags([-1.0, 1.0], [0, 1], (g - 1, g))
    across = sp.diags(np.where(np.arange(g - 1) == g // 2, weak, 1)) @ D
    E = sp.vstack([sp.kron(across, sp.eye(g)), sp.kron(sp.eye(g), D)], format="csr")
    E.eliminate_zeros()
    signs = rng.choice([-1.0, 1.0], g * g)
    x = randn(rng, g * g) + 30 * np.sin(np.linspace(0, 5, g * g))
    return sp.diags(rng.lognormal(0, 1, E.shape[0])) @ E @ sp.diags(signs), signs * (x - x.mean())


@pytest.mark.parametrize("form", ["rows", "columns"])
def test_counts_ignore_the_size_of_a_network(form):
    counts = []
    for g in 36, 110:
        E, x = branches(g)
        A, x = (E, x) if form == "columns" else (E.T, E @ x)
        result = solve(matrix(A), A @ x, ksp_rtol=1e-9)
        assert result.reason > 0 and FOUND in result.view and error(result.x, x) < 1e-7
        counts.append(result.iterations)
    assert counts[1] <= min(1.4 * counts[0], 70)


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("weak", [1e-3, 1e-9])
def test_a_link_that_the_formed_laplacian_loses(method, weak):
    E, x = branches(36, weak)
    flows = E @ x
    result = solve(matrix(E.T), E.T @ flows, method, ksp_rtol=1e-9)
    assert result.reason > 0 and FOUND in result.view and error(result.x, flows) < 1e-6


def test_fixed_effects_get_the_least_squares_solution_of_least_norm():
    problem = fixed_effects(1200, years=False)
    result = solve(matrix(problem.A), problem.b)
    assert result.reason > 0 and FOUND in result.view and result.iterations < 60
    null, normal = problem.null_space, (problem.A.T @ problem.A).toarray()
    assert error(result.x, np.linalg.solve(normal + null @ null.T, problem.A.T @ problem.b)) < 1e-7


def test_signs_that_cannot_be_flipped_away():
    E, x = branches(36)
    E = sp.vstack([abs(E), sp.csr_matrix(([1.0, 1.0], ([0, 0], [0, 2])), (1, len(x)))])
    result = solve(matrix(E), E @ x)
    assert result.reason > 0 and FOUND not in result.view and error(result.x, x) < 1e-6
