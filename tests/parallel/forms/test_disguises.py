"""A semidefinite matrix is solved as one, however a program has dressed it."""

import ctypes
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    COMPLEX,
    SOLVERS,
    attached,
    dense_pc,
    error,
    matrix,
    null_space,
    solve,
    solve_with,
    solver,
    vector,
    whole,
)
from numpy.testing import assert_allclose
from petsc4py import PETSc
from reference import direct, laplacian

from demos import problems
from demos.problems.disguises import disguised

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SCALES_DIAGONALLY = hasattr(ctypes.CDLL(PETSc.__file__), "KSPSetDiagonalScale")

STYLES = [
    "rows",
    "huge",
    "penalty",
    "pinned",
    "negative",
    "scaled",
    "rough",
    "huge+scaled",
    "penalty+negative+scaled",
    "pinned+scaled+rough",
    "rows+negative+scaled+rough",
]


@cache
def plate(style, h=0.04):
    problem = disguised(h, style)
    return problem.A, problem.b, direct(problem.A, problem.b)


@cache
def clean_count(method, pinned):
    A, b, _ = plate("pinned" if pinned else "clean")
    if pinned:  # move the column to the right-hand side
        free = sp.diags(1.0 * (A.getnnz(axis=1) > 1))
        held = sp.identity(len(b)) - free
        A, b = free @ A @ free + held, b - free @ A @ held @ b
    return solve(matrix(A), b, method, ksp_rtol=1e-8).iterations


@pytest.mark.parametrize("method", ["KaCG", "KaACD", "gmres"])
@pytest.mark.parametrize("style", STYLES)
def test_hardly_more_iterations_than_the_clean_matrix(style, method):
    A, b, exact = plate(style)
    result = solve(matrix(A), b, method, ksp_rtol=1e-8)
    assert "form: gram" in result.view and result.reason > 0 and error(result.x, exact) < 2e-6
    assert result.iterations <= 1.3 * clean_count(method, "pinned" in style)


@pytest.mark.parametrize("style", ["rows", "huge", "negative", "rows+negative", "pinned"])
@pytest.mark.parametrize("method", ["cg", "KaCD"])
def test_petscs_cg_and_the_stationary_method(style, method):
    A, b, exact = plate(style, 0.1)
    if method == "cg" and "negative" in style:  # cg needs one sign throughout
        signs = -np.sign(A.diagonal())
        A, b = sp.diags(signs) @ A, signs * b
    ksp = solver(matrix(A), method)
    result = solve_with(ksp, b)
    assert result.reason > 0 and error(result.x, exact) < 1e-7
    assert not ksp.getInitialGuessNonzero()


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-30])
@pytest.mark.parametrize("norm", ["preconditioned", "unpreconditioned"])
@pytest.mark.parametrize("kernel", ["auto", "none"])
def test_a_huge_diagonal_does_not_end_the_solve(rtol, norm, kernel):
    A, b, exact = plate("huge")
    result = solve(matrix(A), b, ksp_rtol=rtol, ksp_norm_type=norm, pc_kacd_kernel=kernel)
    assert result.reason > 0 and error(result.x, exact) < max(300 * rtol, 1e-12)


def test_petscs_solvers_are_told_when_a_huge_row_has_fooled_them():
    A, b, _ = plate("huge")
    with pytest.warns(RuntimeWarning, match="backward error"):
        solve(matrix(A), b, "cg", ksp_norm_type="unpreconditioned")


def test_the_users_system_is_untouched_and_is_what_monitors_see():
    A, b, _ = plate("rows+negative+scaled")
    M = matrix(A)
    before, rhs, x = M.copy(), vector(M, b), M.createVecRight()
    ksp, seen = solver(M, ksp_norm_type="unpreconditioned", ksp_rtol=1e-6), []
    ksp.setMonitor(lambda ksp, _, norm: seen.append((norm, whole(ksp.buildSolution()))))
    ksp.solve(rhs, x)
    assert M.equal(before) and np.array_equal(whole(rhs), b) and not seen[0][1].any()
    for norm, iterate in seen:
        assert_allclose(norm, np.linalg.norm(b - A @ iterate), rtol=1e-5)


@pytest.mark.parametrize("method", SOLVERS)
def test_transposes(method):
    A, b, _ = plate("rows+negative+scaled", 0.15)
    M = matrix(A)
    ksp, x = solver(M, method), M.createVecLeft()
    ksp.solveTranspose(vector(M, b), x)
    assert ksp.getConvergedReason() > 0 and error(whole(x), direct(A.T, b)) < 1e-7
    forward = dense_pc(ksp.getPC())
    assert_allclose(dense_pc(ksp.getPC(), True), forward.T, atol=1e-11 * abs(forward).max())


@pytest.mark.parametrize("side", ["rows", "columns"])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_singular_matrix_still_gets_the_solution_of_least_norm(side, transposed):
    rng = np.random.default_rng(0)
    weights = -(10 ** rng.uniform(-1, 1, 100)) * np.exp(1j * rng.random(100) if COMPLEX else 0)
    A = sp.diags(weights) @ laplacian(10) if side == "rows" else laplacian(10) @ sp.diags(weights)
    M, A = matrix(A), A.T if transposed else A
    b = A @ rng.standard_normal(100)
    ksp, x = solver(M), M.createVecRight()
    (ksp.solveTranspose if transposed else ksp.solve)(vector(M, b), x)
    assert ksp.getConvergedReason() > 0
    assert error(whole(x), np.linalg.lstsq(A.toarray(), b, rcond=1e-12)[0]) < 1e-7


def test_scaled_rows_with_stiff_parts_in_a_random_numbering():
    problem = problems.inclusions(6, 1e-6, q=2)
    rng = np.random.default_rng(0)
    order = (3 * rng.permutation(len(problem.b) // 3)[:, None] + np.arange(3)).ravel()
    problem.A, problem.b = problem.A[order][:, order], problem.b[order]
    problem.near_null, exact = problem.near_null[order], direct(problem.A, problem.b)
    clean = solve(attached(problem, "near_null"), problem.b, ksp_rtol=1e-7)
    weights = 10 ** rng.uniform(-2, 2, len(order))
    problem.A = sp.diags(weights) @ problem.A
    result = solve(attached(problem, "near_null"), weights * problem.b, ksp_rtol=1e-7)
    assert "the scaling of its rows" in result.view and error(result.x, exact) < 1e-5
    assert result.iterations <= 1.3 * clean.iterations


@pytest.mark.parametrize("method", ["KaCG", "cg"])
@pytest.mark.parametrize("names", ["kernel", "near_null"])
@pytest.mark.parametrize("fix", [False, True])
def test_attachments_survive_diagonal_scaling(method, names, fix):
    problem = problems.inclusions(6, 1e-6, q=2)
    exact = direct(problem.A, problem.b)
    options = {"ksp_rtol": 1e-8, "pc_kacd_kernel_size": 0}
    plain = solve(attached(problem, names), problem.b, method, **options)
    options |= {"ksp_diagonal_scale": True, "ksp_diagonal_scale_fix": fix}
    ksp = solver(attached(problem, names), method, **options)
    for _ in range(2):
        result = solve_with(ksp, problem.b)
        assert result.reason > 0 and error(result.x, exact) < 1e-6
        assert result.iterations <= 1.3 * plain.iterations


@pytest.mark.parametrize("method", ["KaCG", "gmres"])
@pytest.mark.parametrize("seed", range(3))
def test_a_rough_matrix_with_a_null_space(method, seed):
    A, rng = laplacian(20), np.random.default_rng(seed)
    x = np.cos(np.arange(400.0) / 50)
    x, rough = x - x.mean(), A.copy()
    rough.data *= 1 + 1e-8 * rng.standard_normal(A.nnz)
    clean, result = (
        solve(with_constant_null_space(B), A @ x, method, ksp_rtol=1e-8) for B in (A, rough)
    )
    assert result.reason > 0 and error(result.x, x) < 1e-5
    assert "form: gram" in result.view and result.iterations <= 1.3 * clean.iterations


def with_constant_null_space(A):
    M = matrix(A)
    M.setNullSpace(null_space(M, np.ones(A.shape[0])))
    return M


@pytest.mark.parametrize("weight", [1e7, 1e10])
def test_a_penalty_of_the_other_sign(weight):
    held = np.arange(400) < 20
    A, b = sp.diags(weight * held) - laplacian(20), np.cos(np.arange(400.0)) + weight * held
    result = solve(matrix(A), b)
    assert "form: gram" in result.view and result.reason > 0
    assert error(result.x, direct(A, b)) < 1e-8


def test_cg_on_a_negative_matrix_with_positive_boundary_rows():
    A, b, exact = plate("negative", 0.1)
    result = solve(matrix(A), b, "cg")
    assert result.reason > 0 and error(result.x, exact) < 1e-7


def test_a_huge_diagonal_in_the_rows_form():
    A = laplacian(12, -0.5) + sp.diags(1e30 * (np.arange(144) < 12))
    b = np.cos(np.arange(144.0))
    result = solve(matrix(A), b)
    assert "form: rows" in result.view and result.reason > 0
    assert error(result.x, direct(A, b)) < 1e-8


@pytest.mark.skipif(not SCALES_DIAGONALLY, reason="this PETSc has no -ksp_diagonal_scale")
def test_petscs_solvers_are_told_when_diagonal_scaling_hides_all_but_the_huge_rows():
    A, b, _ = plate("huge")
    with pytest.warns(RuntimeWarning, match="leave out -ksp_diagonal_scale"):
        solve(matrix(A), b, "cg", ksp_diagonal_scale=True)
