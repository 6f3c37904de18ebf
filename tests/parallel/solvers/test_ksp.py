"""The three solvers behave like PETSc's own."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    SOLVERS,
    Reason,
    error,
    matrix,
    options,
    randn,
    solve,
    solve_with,
    solver,
    vector,
    view,
    whole,
)
from numpy.testing import assert_allclose
from petsc4py import PETSc
from reference import laplacian, nearly_dependent

import kakz_petsc as kz

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=SOLVERS)
def method(request):
    return request.param


@pytest.fixture(params=["wide", "square", "gram", "tall"])
def case(request):
    """A matrix, b, and what lstsq gives."""
    A, _ = nearly_dependent(12, 12 if request.param == "square" else 20, eps=1e-3)
    A = {"gram": A @ A.conj().T, "tall": A.T}.get(request.param, A)
    b = A @ randn(np.random.default_rng(5), A.shape[1])
    return A, b, np.linalg.lstsq(A, b, rcond=None)[0]


@pytest.mark.parametrize("norm", ["preconditioned", "unpreconditioned"])
def test_monitors_history_and_built_solutions(case, method, norm):
    A, b, exact = case
    ksp = solver(matrix(A), method, ksp_norm_type=norm, ksp_rtol=1e-11)
    seen = []

    def monitor(ksp, iteration, value):
        seen.append((iteration, value, whole(ksp.buildSolution()), whole(ksp.buildResidual())))

    ksp.setMonitor(monitor)
    ksp.setConvergenceHistory()
    result = solve_with(ksp, b)
    assert result.reason == Reason.CONVERGED_RTOL and error(result.x, exact) < 1e-6
    assert [s[0] for s in seen] == list(range(result.iterations + 1))
    assert list(ksp.getConvergenceHistory()) == [s[1] for s in seen]
    assert ksp.getResidualNorm() == seen[-1][1]
    _, value, x, r = seen[2]
    assert_allclose(r, b - A @ x, atol=1e-10)
    if norm == "unpreconditioned":
        assert_allclose(value, np.linalg.norm(A.conj().T @ r if A.shape == (20, 12) else r))


def test_a_good_guess_saves_iterations(case, method):
    A, b, exact = case
    ksp = solver(matrix(A), method)
    cold = solve_with(ksp, b)
    warm = solve_with(ksp, b, guess=exact * (1 + 1e-8))
    assert warm.reason > 0 and warm.iterations <= cold.iterations / 2
    assert error(warm.x, exact) < 1e-7


def test_a_guess_keeps_its_part_in_the_null_space(method):
    A, _ = nearly_dependent()
    guess, b = np.arange(20.0), np.ones(12)
    for rhs in b, 0 * b:
        result = solve(matrix(A), rhs, method, guess)
        assert result.reason > 0
        assert error(result.x, guess + np.linalg.pinv(A) @ (rhs - A @ guess)) < 1e-7


def test_transposed_solve(case, method):
    A = case[0]
    M = matrix(A)
    b = A.T @ randn(np.random.default_rng(1), len(A))
    ksp, x = solver(M, method), M.createVecLeft()
    ksp.solveTranspose(vector(M, b, "right"), x)
    assert ksp.getConvergedReason() > 0
    assert error(whole(x), np.linalg.lstsq(A.T, b, rcond=None)[0]) < 1e-6


def test_limits_and_reasons(case, method):
    A, b, _ = case
    M = matrix(A)
    capped = solve(M, b, method, ksp_max_it=2)
    assert (capped.reason, capped.iterations) == (Reason.DIVERGED_MAX_IT, 2)
    assert solve(M, b, method, ksp_max_it=0).iterations == 0
    assert solve(M, b, method, ksp_atol=1e-2, ksp_rtol=1e-30).reason == Reason.CONVERGED_ATOL


@pytest.mark.parametrize("verdict", [Reason.CONVERGED_RTOL, Reason.DIVERGED_NULL])
def test_a_users_convergence_test_has_the_last_word(case, method, verdict):
    A, b, exact = case
    ksp = solver(matrix(A), method, ksp_rtol=0.5)
    asked = []
    ksp.setConvergenceTest(
        lambda _, step, norm: asked.append(step) or (verdict if step == 3 else 0)
    )
    result = solve_with(ksp, b, guess=exact / 2)
    assert (result.reason, asked) == (verdict, [0, 1, 2, 3])


def test_skipping_the_convergence_test(case, method):
    A, b, _ = case
    result = solve(matrix(A), b, method, ksp_convergence_test="skip", ksp_max_it=3, ksp_rtol=0.9)
    assert (result.reason, result.iterations) == (Reason.CONVERGED_ITS, 3)


def test_a_tolerance_below_rounding_ends_promptly(case, method):
    A, b, exact = case
    M = matrix(A)
    result = solve(M, b, method, ksp_rtol=1e-30)
    assert result.reason > 0 and error(result.x, exact) < 1e-7
    assert result.iterations <= 3 * solve(M, b, method).iterations


class Shell:
    def __init__(self, M):
        self.M = M

    def mult(self, _, x, y):
        self.M.mult(x, y)


@pytest.mark.parametrize("kind", ["shell", "nearby"])
def test_separate_amat_and_pmat(method, kind):
    wide = nearly_dependent(eps=1.0)[0]
    for A in laplacian(6, 0.1).toarray(), wide, wide.T:
        M = matrix(A)
        if kind == "shell":
            Amat, Pmat = PETSc.Mat().createPython(M.getSizes(), Shell(M)), M
            Amat.setUp()
        else:
            Amat, Pmat = M, matrix(A + 1e-4 * np.eye(*A.shape))
        b = A @ np.cos(np.arange(A.shape[1]))
        result = solve_with(solver(Amat, method, Pmat), b)
        assert result.reason > 0
        assert error(result.x, np.linalg.lstsq(A, b, rcond=None)[0]) < 1e-7


@pytest.mark.parametrize("method", ["KaCG", "KaACD"])
def test_the_users_own_pc_is_kept(method):
    wide = nearly_dependent(eps=1.0)[0]
    for A, pc in (laplacian(6, 1.0).toarray(), "jacobi"), (wide, "none"), (wide.T, "none"):
        b = A @ np.cos(np.arange(A.shape[1]))
        result = solve(matrix(A), b, method, pc_type=pc)
        assert f"type: {pc}" in result.view and result.reason > 0
        assert error(result.x, np.linalg.lstsq(A, b, rcond=None)[0]) < 1e-7


@pytest.mark.parametrize("options_first", [False, True])
def test_choosing_the_solver_in_code(method, options_first):
    A, _ = nearly_dependent()
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix(A))
    if options_first:
        ksp.setFromOptions()
    ksp.setType("python")
    ksp.setPythonContext(getattr(kz, method)())
    ksp.setOptionsPrefix("mine_")
    with options("mine_", pc_kacd_omega=0.8, ksp_rtol=1e-9), options(None, pc_kacd_omega=1.9):
        ksp.setFromOptions()
        x = solve_with(ksp, np.ones(12)).x
    assert error(x, np.linalg.pinv(A) @ np.ones(12)) < 1e-6
    assert "omega: 0.8" in view(ksp)


def test_kaacd_estimates_rho_and_recovers_from_a_bad_estimate(monkeypatch):
    A = sp.diags([-1, 2, -1], [-1, 0, 1], shape=(60, 60), dtype=float)
    M, b = matrix(A), np.ones(60)
    good = solve(M, b, "KaACD", pc_kacd_kernel="none")
    assert "(estimated)" in good.view
    with pytest.warns(RuntimeWarning, match="no convergence"):
        solve(M, b, "KaCD", pc_kacd_kernel="none", ksp_max_it=10 * good.iterations)
    monkeypatch.setattr("kakz_petsc.solvers.recurrences.estimate_spectrum", lambda *_: (0.9, 1.0))
    misled = solve(M, b, "KaACD", pc_kacd_kernel="none")
    assert misled.reason > 0 and misled.iterations < 2 * good.iterations
