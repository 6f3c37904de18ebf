"""Nonsymmetric matrices on which Gauss-Seidel works, and those on which it does not."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    COMPLEX,
    SOLVERS,
    WORLD,
    dense_pc,
    error,
    matrix,
    mine,
    null_space,
    randn,
    refused,
    solve,
    solver,
    vector,
    view,
    whole,
)
from numpy.testing import assert_allclose
from reference import direct, laplacian, nearly_dependent

import kakz_petsc as kz
from demos.problems.transport import convection, markov

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def least_norm(A, b):
    return np.linalg.lstsq(A.toarray(), b, rcond=1e-12)[0]


@pytest.mark.parametrize("eps", [1.0, 1e-3, 1e-6])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("family, size", [(convection, 0.025), (markov, 3000)])
def test_counts_that_ignore_eps(family, size, eps, transposed):
    problem = family(size, min(eps, 0.1))
    A = problem.A.T if transposed else problem.A
    result = solve(matrix(A), problem.b, ksp_rtol=1e-8)
    assert "form: square" in result.view and "minimal residuals" in result.view
    assert result.reason > 0 and result.iterations <= 100
    assert error(result.x, direct(A, problem.b)) < 2e-6


def test_a_central_scheme_whose_sweeps_need_damping():
    skew = sp.diags([-1.0, 1.0], [-1, 1], shape=(400, 400))
    A, x = laplacian(20, 0.1) + 5 * skew, np.cos(np.arange(400.0))
    result = solve(matrix(A), A @ x)
    assert "form: square" in result.view and result.reason > 0 and error(result.x, x) < 1e-7


def drifting(eps):
    """A walk's expected costs. The constants are nearly null on the right, but not on the left."""
    line = sp.diags([-1.1, 2.0, -0.9], [-1, 0, 1], shape=(40, 40))
    A = sp.kronsum(line, line) - 0.02 * sp.eye(1600, k=-41)
    return A + sp.diags(eps - A @ np.ones(1600)), np.cos(np.arange(1600) / 300) + 1.5


@pytest.mark.parametrize("method", ["gmres", "bcgs", "KaCG"])
@pytest.mark.parametrize("eps", [1e-6, 1e-9])
def test_a_huge_constant_does_not_fool_the_preconditioned_norm(method, eps):
    A, b = drifting(eps)
    result = solve(matrix(A), b, method, ksp_rtol=1e-8)
    assert "form: square" in result.view and error(result.x, direct(A, b)) < 2e-6


def test_gmres_is_told_if_it_has_been_fooled(monkeypatch):
    monkeypatch.setattr("kakz_petsc.forms.square.near_null_vector", lambda *_: None)
    A, b = drifting(1e-9)
    with pytest.warns(RuntimeWarning, match="x is off"):
        assert error(solve(matrix(A), b, "gmres", ksp_rtol=1e-8).x, direct(A, b)) > 1e-3


def test_a_chain_with_hundreds_of_traps():
    problem = markov(6000, 1e-6, links=3)
    result = solve(matrix(problem.A), problem.b, ksp_rtol=1e-8)
    assert "form: square" in result.view and result.reason > 0 and result.iterations <= 100
    assert error(result.x, direct(problem.A, problem.b)) < 1e-7


@pytest.mark.parametrize("method", ["gmres", "bcgs", "KaACD", "KaCD"])
def test_under_other_solvers(method):
    problem = convection(0.05, 1e-2)
    result = solve(matrix(problem.A), problem.b, method)
    assert "form: square" in result.view and result.reason > 0
    assert result.iterations <= (300 if method == "KaCD" else 60)
    assert error(result.x, direct(problem.A, problem.b)) < 1e-7


@pytest.mark.parametrize("side", ["rows", "columns"])
def test_signs_and_scalings(side):
    problem, rng = convection(0.05, 1e-3), np.random.default_rng(0)
    size = len(problem.b)
    scale = -(10 ** rng.uniform(-8, 8, size))
    rows, columns = (scale, 1) if side == "rows" else (np.ones(size), scale)
    rows = rows * np.exp(1j * rng.random(size) if COMPLEX else 0)
    result = solve(matrix(problem.A.multiply(rows[:, None]).multiply(columns)), rows * problem.b)
    assert "form: square" in result.view and result.reason > 0 and result.iterations <= 100
    assert error(result.x * columns, direct(problem.A, problem.b)) < 1e-6


@pytest.mark.parametrize("how", ["found", "attached", "transposed", "two vessels", "guess"])
def test_a_singular_matrix_gets_the_solution_of_least_norm(how):
    A, rng = convection(0.1, 0.0).A, np.random.default_rng(0)
    A = sp.block_diag([A, 2 * A.T]) if how == "two vessels" else A
    A = A @ sp.diags(rng.uniform(1, 2, A.shape[0]))
    M = matrix(A)
    if how == "attached":
        M.setNullSpace(null_space(M, np.linalg.svd(A.toarray())[2][-1]))
    ksp, guess = solver(M), np.cos(np.arange(A.shape[0])) * (how == "guess")
    A = A.T if how == "transposed" else A
    b, x = A @ rng.standard_normal(len(guess)), vector(M, guess)
    ksp.setInitialGuessNonzero(how == "guess")
    (ksp.solveTranspose if how == "transposed" else ksp.solve)(vector(M, b), x)
    assert ksp.getConvergedReason() > 0 and "form: square" in view(ksp)
    assert error(whole(x), guess + least_norm(A, b - A @ guess)) < 1e-7


@pytest.mark.parametrize("method", SOLVERS)
def test_an_inconsistent_system_is_called_so(method):
    A = convection(0.15, 0.0).A
    with pytest.warns(RuntimeWarning, match="is inconsistent"):
        assert solve(matrix(A), np.ones(A.shape[0]), method, ksp_max_it=2000).reason < 0


def test_rows_takes_over_where_gauss_seidel_does_not_work():
    skew = sp.diags([-1.0, 1.0], [-1, 1], shape=(144, 144))
    hidden = nearly_dependent(40, 40, eps=1e-8)[0]
    for A, cause in (laplacian(12, -3.7) + 0.5 * skew, "nonsymmetric"), (hidden, "nonsymmetric"):
        x = randn(np.random.default_rng(0), A.shape[0])
        result = solve(matrix(A), A @ x, ksp_rtol=1e-8)
        assert "form: rows" in result.view and cause in result.view
        assert result.reason > 0 and error(result.x, x) < 1e-5


def test_it_is_the_three_steps_on_one_rank():
    A = convection(0.2, 1.0).A.toarray()
    P = np.kron(np.eye(len(A)), np.ones((7, 1)))[: len(A), : -(-len(A) // 7)]
    M = matrix(A, comm=WORLD.Split(WORLD.rank))
    kz.set_coarse_space(M, sp.csr_matrix(P))
    ours = dense_pc(solver(M, "gmres", pc_kacd_form="square", pc_kacd_omega=0.9).getPC())
    pivots, identity = np.diag(A.diagonal() / 0.9), np.eye(len(A))
    B = np.linalg.inv(np.tril(A, -1) + pivots)
    B += 0.9 * P @ np.linalg.solve(P.T @ A @ P, P.T @ (identity - A @ B))
    B += np.linalg.solve(np.triu(A, 1) + pivots, identity - A @ B)
    assert_allclose(ours, B, atol=1e-9 * abs(B).max())


@pytest.mark.parametrize("kernel", ["auto", "none"])
@pytest.mark.parametrize("flipped", [False, True])
def test_the_transpose_is_exact(kernel, flipped):
    A = markov(60, 1e-2).A
    A = sp.diags(randn(np.random.default_rng(0), 60)) @ A.T if flipped else A
    pc = solver(matrix(A), "gmres", pc_kacd_form="square", pc_kacd_kernel=kernel).getPC()
    forward = dense_pc(pc)
    assert_allclose(dense_pc(pc, transposed=True), forward.T, atol=1e-11 * abs(forward).max())


def test_ranks_without_rows():
    problem = convection(0.1, 1e-3)
    shares = [0] * (WORLD.size - 1) + [len(problem.b)]
    result = solve(matrix(problem.A, shares), problem.b)
    assert "form: square" in result.view and error(result.x, direct(problem.A, problem.b)) < 1e-7


def test_an_attached_kernel_is_that_of_the_rows_form():
    problem = convection(0.2, 1e-3)
    M = matrix(problem.A)
    kz.set_kernel(M, mine(M, np.ones(len(problem.b))))
    result = solve(M, problem.b)
    assert "form: rows" in result.view and "kernel: given" in result.view
    assert error(result.x, direct(problem.A, problem.b)) < 1e-7


@pytest.mark.parametrize(
    "A, cause", [(np.ones((3, 4)), "not square"), (np.eye(4)[::-1], "zero on its diagonal")]
)
def test_forced_into_the_square_form(A, cause):
    with refused(cause):
        solver(matrix(A), pc_kacd_form="square").setUp()


def test_a_null_vector_that_the_levels_miss():
    """A queue's stationary distribution falls off exponentially."""
    moves = sp.diags([0.6, 0.4], [-1, 1], shape=(2100, 2100))
    A = (sp.diags(np.ravel(moves.sum(axis=1))) - moves).T
    x = A.T @ np.cos(np.arange(2100.0) ** 2)
    result = solve(matrix(A), A @ x, ksp_rtol=1e-9)
    assert result.reason > 0 and error(result.x, x) < 1e-6


@pytest.mark.parametrize("damping, levels", [(0.85, 0), (1 - 1e-6, 2)])
def test_a_chain_that_mixes_quickly_needs_no_clusters(damping, levels):
    rng = np.random.default_rng(0)
    places = rng.integers(0, 3000, 24000), np.repeat(np.arange(3000), 8)
    A = sp.identity(3000) - damping * sp.csr_matrix((np.full(24000, 1 / 8), places), (3000, 3000))
    x = rng.random(3000)
    result = solve(matrix(A), A @ x)
    assert "form: square" in result.view and result.view.count(" unknowns, ") == levels
    assert result.iterations <= 30 and error(result.x, x) < 1e-7


def test_a_well_conditioned_matrix_far_from_dominance():
    B = sp.random(500, 500, 0.006, random_state=0)
    A, x = 2 * (B - B.T) + sp.identity(500), np.cos(np.arange(500.0))
    result = solve(matrix(A), A @ x)
    assert result.reason > 0 and result.iterations < 100 and error(result.x, x) < 1e-8
