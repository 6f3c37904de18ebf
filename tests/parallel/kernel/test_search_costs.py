"""The search costs no more than it saves, and goes further when a solve stagnates."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import WORLD, error, matrix, solve, solve_with, solver, view
from petsc4py import PETSc
from reference import laplacian

from demos import problems


def flops(job):
    """On all ranks."""
    PETSc.Log.begin()
    before = PETSc.Log.getFlops()
    result = job()
    return result, WORLD.allreduce(PETSc.Log.getFlops() - before)


def pairs(count, eps=1e-7):
    """So many nearly repeated rows, each with a small singular value of its own."""
    rng = np.random.default_rng(0)
    A = sp.diags([3.0, 1.0], [0, 1], shape=(count, 2 * count + 1), format="csr")
    slips = sp.diags(np.geomspace(eps, 1e-3, count)) @ sp.eye(count, 2 * count + 1, count + 1)
    A = sp.vstack([A, A + slips])
    return A, np.linalg.pinv(A.toarray()) @ (A @ rng.standard_normal(A.shape[1]))


@pytest.mark.parametrize("method", ["KaCG", "gmres"])
def test_many_null_vectors_are_not_searched_for(method):
    half = laplacian(22, -0.7)
    A = sp.kron(half, np.ones((2, 2)))
    x = A @ np.cos(np.arange(A.shape[0]))
    options = {"ksp_rtol": 1e-11, "ksp_gmres_restart": 400}
    plain, cost = flops(lambda: solve(matrix(A), A @ x, method, pc_kacd_kernel="none", **options))
    result, work = flops(lambda: solve(matrix(A), A @ x, method, **options))
    assert error(plain.x, x) < 1e-6 and error(result.x, x) < 1e-6
    assert work < 4 * cost + 1e8


def test_a_solve_that_stagnates_widens_the_kernel():
    A, x = pairs(200)
    ksp = solver(matrix(A), ksp_rtol=1e-8)
    first = solve_with(ksp, A @ x)
    assert first.reason > 0 and error(first.x, x) < 1e-6
    assert "detected, dimension 200" in view(ksp) and "search: a solve stagnated" in view(ksp)
    assert solve_with(ksp, A @ x).iterations < 30 < first.iterations


@pytest.mark.parametrize(
    "options, advice",
    [
        ({"pc_kacd_kernel_size": 128}, "pc_kacd_kernel_size"),
        ({"pc_kacd_kernel": "given"}, "pc_kacd_kernel auto"),
    ],
)
def test_but_not_against_the_users_options(options, advice):
    A, x = pairs(200)
    with pytest.warns(RuntimeWarning, match=f"no convergence in 1500 iterations.*{advice}"):
        result = solve(matrix(A), A @ x, ksp_max_it=1500, **options)
    assert result.reason < 0 and "dimension 200" not in result.view


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nor_past_the_memory_limit(monkeypatch):
    A, x = pairs(200)
    room = 150 * A.shape[0] * np.dtype(PETSc.ScalarType).itemsize // WORLD.size
    monkeypatch.setattr("kakz_petsc.kernel.search.KERNEL_BYTES", room)
    text = solve(matrix(A), A @ x, ksp_max_it=1500).view
    assert 128 < int(text.split("detected, dimension ")[1].split()[0]) <= 150


def test_uneven_columns_need_no_large_kernel():
    rng = np.random.default_rng(0)
    B = laplacian(20, -1.3) + 0.3 * sp.eye(400, k=7)
    units, x = 10 ** rng.uniform(-6, 6, 400), rng.standard_normal(400)
    result = solve(matrix(B @ sp.diags(units)), B @ x, ksp_rtol=1e-9)
    assert "columns are evened out" in result.view and result.reason > 0
    assert error(result.x * units, x) < 1e-6 and error(result.x, x / units) < 1e-6


def test_but_a_singular_matrix_keeps_its_columns_and_its_least_norm():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 28)) @ rng.standard_normal((28, 30)) * np.geomspace(1, 1e3, 30)
    b = A @ rng.standard_normal(30)
    result = solve(matrix(A), b)
    assert result.reason > 0 and error(result.x, np.linalg.lstsq(A, b, rcond=1e-12)[0]) < 1e-7


def test_the_stopping_test_seldom_asks_for_the_spectrum(monkeypatch):
    from kakz_petsc.solvers import recurrences

    calls, original = [], recurrences.ritz_value
    monkeypatch.setattr(recurrences, "ritz_value", lambda *a: calls.append(1) or original(*a))
    problem = problems.constraints(8, 1e-6)
    result = solve(matrix(problem.A), problem.b, ksp_rtol=1e-5, pc_kacd_kernel="none")
    assert result.iterations > 300 and len(calls) < 10


def test_a_singular_saddle_point_keeps_its_least_norm():
    K, B = laplacian(12, 1.0), 1e-3 * sp.diags([-1.0, 1.0], [0, 1], shape=(144, 145)).T
    A = sp.bmat([[K, B.T], [B, None]])
    b = A @ np.cos(np.arange(289.0) ** 2)
    result = solve(matrix(A), b)
    assert "evened out" not in result.view and result.reason > 0
    assert error(result.x, np.linalg.lstsq(A.toarray(), b, rcond=1e-14)[0]) < 1e-6


def test_an_unfound_null_vector_leaves_no_rounding_in_x(monkeypatch):
    """A search that is cut short leaves it hidden, so the solve goes on until only it is left."""
    monkeypatch.setattr("kakz_petsc.build._OVERRUN", 1)
    moves = sp.diags([0.52, 0.48], [-1, 1], shape=(1200, 1200))
    A = (sp.diags(np.ravel(moves.sum(axis=1))) - moves).T
    x = A.T @ np.cos(np.arange(1200.0) ** 2)
    result = solve(matrix(A), A @ x, ksp_rtol=1e-9)
    assert result.reason > 0 and error(result.x, x) < 1e-7
