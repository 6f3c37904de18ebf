"""Nearly redundant constraints: iteration counts that ignore epsilon, and the right x."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import attached, error, mark, matrix, mine, solve

import kakz_petsc as kz
from demos.problems import constraints


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("eps", [1e-3, 1e-6, 1e-9])
def test_rows_given(eps, shuffle):
    problem = constraints(12, eps, shuffle=shuffle)
    M = attached(problem)
    for method, most in ("KaCG", 40), ("KaACD", 80):
        result = solve(M, problem.b, method, ksp_rtol=1e-7)
        assert "kernel: dependent rows, dimension 16" in result.view
        assert result.reason > 0 and result.iterations <= most
        assert error(result.x, problem.x) < 1e-5


@pytest.mark.slow
def test_full_size_in_the_worst_order():
    problem = constraints(40, 1e-9, shuffle=True)
    M = attached(problem)
    for method, most in ("KaCG", 40), ("KaACD", 80):
        result = solve(M, problem.b, method, ksp_rtol=1e-7, pc_kacd_kernel="given")
        assert result.iterations <= most and error(result.x, problem.x) < 1e-5


@pytest.mark.parametrize("k", [1, 16, 48])
def test_nothing_given(k):
    problem = constraints(12, 1e-8, k=k)
    result = solve(matrix(problem.A), problem.b, ksp_rtol=1e-7)
    assert f"kernel: detected, dimension {k}\n" in result.view
    assert result.iterations <= 60 and error(result.x, problem.x) < 1e-5


def test_half_of_the_rows_given():
    problem = constraints(10, 1e-8)
    M = matrix(problem.A)
    mark(M, problem.dependent_rows[::2])
    result = solve(M, problem.b, ksp_rtol=1e-7)
    assert "dependent rows + detected, dimension 16" in result.view
    assert result.iterations <= 40 and error(result.x, problem.x) < 1e-5


def test_half_of_the_rows_given_and_no_search():
    problem = constraints(6, 1e-8, k=6)
    M = matrix(problem.A)
    mark(M, problem.dependent_rows[1::2])
    result = solve(M, problem.b, ksp_rtol=1e-7, pc_kacd_kernel="given")
    assert result.reason > 0 and error(result.x, problem.x) < 1e-5


def test_close_to_rounding():
    problem = constraints(12, 1e-11)
    result = solve(attached(problem), problem.b, ksp_rtol=1e-8)
    assert result.reason > 0 and result.iterations <= 30 and error(result.x, problem.x) < 1e-5


def test_beyond_double_precision_is_not_called_converged():
    problem = constraints(4, 3e-13, k=4)
    with pytest.warns(RuntimeWarning, match="too close to singular"):
        result = solve(attached(problem), problem.b)
    assert result.reason < 0 and np.isfinite(result.x).all()


def test_a_kernel_limit_that_is_too_low_does_not_give_a_wrong_answer():
    problem = constraints(8, 1e-8)
    result = solve(matrix(problem.A), problem.b, ksp_rtol=1e-6, pc_kacd_kernel_size=4)
    assert "dimension 4" in result.view
    assert result.reason > 0 and error(result.x, problem.x) < 1e-5


@pytest.mark.parametrize("pairs", [300, 700])
def test_a_large_sparse_kernel(pairs):
    A = sp.kron(sp.identity(pairs), [[1, -1, 1], [1 + 1e-9, -1 + 1e-9, 1]], format="csr")
    x = np.tile([1.0, 1.0, 0.0], pairs)
    M = matrix(A)
    kz.set_kernel(M, mine(M, sp.kron(sp.identity(pairs), [[1.0], [-1.0]], format="csr")))
    result = solve(M, A @ (x + np.tile([1, -1, 1], pairs)), ksp_rtol=1e-7)
    assert f"given, dimension {pairs}" in result.view and result.iterations < 10
    assert error(result.x, x + np.tile([1, -1, 1], pairs)) < 1e-5
