"""After any change of values, a KSP that is used again is as right as a new one."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import error, matrix, solve, solve_with, solver, view
from petsc4py import PETSc

from demos import problems

N = 40


def refill(M, A):
    matrix(A).copy(M, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)


def network(rng, eps):
    """A grid with walls of stored zeros, stiff blocks, and couplings of either sign."""
    cells = np.arange(N * N).reshape(N, N)
    i = np.r_[cells[:-1].ravel(), cells[:, :-1].ravel()]
    j = np.r_[cells[1:].ravel(), cells[:, 1:].ravel()]
    at, across = rng.integers(5, N - 5, 2)
    weights, signs = np.ones(len(i)), np.ones(len(i))
    wall = (i // N == at) & (j // N == at + 1)
    kind = rng.integers(4)
    if kind == 0:
        weights[wall] = 0
    elif kind == 1:
        weights[wall] = 1e-9
    elif kind == 2:
        weights[(abs(j // N - at) < 4) & (abs(j % N - across) < 4)] = 1e7
    else:
        signs[wall] = -1
    diagonal = np.bincount(np.r_[i, j], np.r_[weights, weights]) + eps
    values = np.r_[-weights * signs, -weights * signs, diagonal]
    return sp.csr_matrix((values, (np.r_[i, j, cells.ravel()], np.r_[j, i, cells.ravel()])))


def test_a_wall_of_stored_zeros_that_moves():
    first, second = (problems.moving_wall(at, 70) for at in (20, 27))
    M = matrix(first.A)
    ksp = solver(M, ksp_rtol=1e-8)
    solve_with(ksp, first.b)
    refill(M, second.A)
    again = solve_with(ksp, second.b)
    exact = sp.linalg.spsolve(second.A.tocsc(), second.b)
    assert again.reason > 0 and error(again.x, exact) < 1e-5 and "kept from" not in view(ksp)


@pytest.mark.parametrize("seed", range(3))
def test_any_values_on_one_pattern(seed):
    rng = np.random.default_rng(seed)
    M = matrix(network(rng, 1e-6))
    ksp = solver(M, ksp_rtol=1e-8)
    for _ in range(5):
        refill(M, A := network(rng, 10 ** rng.uniform(-8, -5)))
        x = rng.standard_normal(N * N) + np.linspace(-1, 1, N * N)
        again, anew = solve_with(ksp, A @ x), solve(M, A @ x, ksp_rtol=1e-8)
        assert again.reason > 0 and error(again.x, x) < max(10 * error(anew.x, x), 1e-6)
