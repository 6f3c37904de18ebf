"""The error estimate against references refined in extended precision, and stopping on it."""

import warnings
from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import (
    SOLVERS,
    attached,
    error,
    matrix,
    randn,
    refused,
    solve_with,
    solver,
    vector,
    view,
    whole,
)
from reference import laplacian

import kakz_petsc as kz
from demos import problems

PROBLEMS = {
    "grains": lambda: problems.scalar_grains(0.04, 1e-6, 2),
    "floating": lambda: problems.floating(6, 1e-5),
    "curl-curl": lambda: problems.curl_curl(4, 1e-4),
    "convection": lambda: problems.convection(0.07, 1e-3),
    "constraints": lambda: problems.constraints(6, 1e-4),
    "spline": lambda: problems.smoothing_spline(300),
    "shell": lambda: problems.thin_shell(4),
    "power flow": lambda: problems.power_flow(100),
    "helmholtz": lambda: problems.helmholtz(0.08),
}


def refined(A, b):
    """The solution of least norm, or in least squares, of a system of full rank."""
    A = sp.csr_matrix(A).toarray()
    kind, inverse = np.result_type(A, b, np.longdouble), la.pinv(A, atol=0, rtol=0)
    x, wide = np.zeros(A.shape[1], kind), A.astype(kind)
    for _ in range(5):
        r = b - wide @ x
        if len(A) > len(x):
            r = inverse.conj().T @ (wide.conj().T @ r).astype(inverse.dtype)
        x += inverse @ r
    return x.astype(np.result_type(A, b))


@cache
def case(name):
    problem = PROBLEMS[name]()
    return problem, refined(problem.A, problem.b)


def estimated(M, b, exact, method="KaCG", **options):
    """The result, with its estimate and its true error."""
    ksp = solver(M, method, **options)
    result = solve_with(ksp, b)
    result.estimate, result.error = kz.get_error(ksp), error(exact, result.x)
    ksp.destroy()
    return result


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_estimate_is_never_far_too_low_and_seldom_far_too_high():
    rng, ratios = np.random.default_rng(0), []
    for draw in range(54):
        if draw % 3:
            problem, exact = case(list(PROBLEMS)[rng.integers(len(PROBLEMS))])
            M, b, factor = attached(problem, "near_null"), problem.b, "auto"
        else:
            shape = rng.integers(10, 40, 2)
            left, right = (np.linalg.qr(randn(rng, size, shape.min()))[0] for size in shape)
            values = rng.uniform(0.3, 1, shape.min())
            values[:3] *= 10 ** rng.uniform(-4, 0, 3)
            A, b = left * values @ right.conj().T, randn(rng, shape[0])
            M, exact, factor = matrix(A), refined(A, b), rng.choice(["never", "always"])
        stop = {rng.choice(["ksp_rtol", "ksp_kacd_error_tol"]): 10 ** rng.uniform(-10, -3)}
        method = rng.choice(SOLVERS, p=[0.6, 0.2, 0.2])
        result = estimated(M, b, exact, method, pc_kacd_factor=factor, ksp_max_it=1000, **stop)
        ratios.append(result.estimate / max(result.error, 1e-16))
    assert min(ratios) > 0.1 and np.mean(np.array(ratios) < 100) >= 0.8


def overshoot(name, tolerance):
    """The iterations, over those at which the true error first meets the tolerance."""
    (problem, exact), errors = case(name), []
    ksp = solver(attached(problem, "near_null"), ksp_kacd_error_tol=tolerance, ksp_rtol=1e-1)
    ksp.setMonitor(lambda ksp, *_: errors.append(error(whole(ksp.getSolution()), exact)))
    result = solve_with(ksp, problem.b)
    assert result.reason > 0 and errors[-1] < tolerance and kz.get_error(ksp) <= tolerance
    return result.iterations / np.argmax(np.array(errors) < tolerance)


def test_it_stops_soon_after_the_error_is_met():
    names = "grains", "constraints", "curl-curl", "convection"
    assert np.median([overshoot(name, tol) for name in names for tol in (1e-5, 1e-7)]) <= 1.3


@pytest.mark.parametrize("factor", ["never", "always"])
@pytest.mark.parametrize("method", SOLVERS)
def test_what_rounding_forbids_ends_promptly_with_the_digits(method, factor):
    A, b = laplacian(12, 1e-10), np.cos(np.arange(144.0)) + 1
    with pytest.warns(RuntimeWarning, match="rounding allows this system about [4-7] digits"):
        result = estimated(
            matrix(A), b, refined(A, b), method, ksp_kacd_error_tol=1e-12, pc_kacd_factor=factor
        )
    assert result.reason < 0 and result.iterations < (40 if method == "KaCG" else 500)
    assert result.error < 1e-5 and result.estimate > result.error / 10


@pytest.mark.parametrize("options", [{"pc_kacd_kernel": "none"}, {"pc_type": "jacobi"}])
def test_a_mode_that_nothing_has_looked_for_is_not_guessed_away(options):
    A, x = laplacian(12, 1e-9), np.cos(np.arange(144.0) ** 2) + 0.3
    result = estimated(matrix(A), A @ x, x, ksp_rtol=1e-5, **options)
    assert result.reason > 0 and result.estimate > result.error > 0.1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = estimated(matrix(A), A @ x, x, ksp_kacd_error_tol=1e-4, **options)
    assert result.error < 1e-4


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_after_a_failure_it_describes_x_or_is_infinite():
    problem, exact = case("grains")
    for steps in 1, 4, 8:
        result = estimated(matrix(problem.A), problem.b, exact, ksp_max_it=steps)
        assert result.reason < 0 and result.estimate > result.error / 2
    assert result.estimate < 100 * result.error
    assert estimated(matrix(laplacian(5, 0.0)), np.ones(25), np.ones(25)).estimate == np.inf


def test_a_large_error_in_a_converged_solve_gets_a_warning():
    A, x = laplacian(12, 1e-9), np.cos(np.arange(144.0) ** 2) + 0.3
    options = {"pc_kacd_form": "rows", "pc_kacd_kernel_size": 0, "ksp_rtol": 1e-6}
    with pytest.warns(RuntimeWarning, match="has converged, but the estimated error"):
        result = estimated(matrix(A), A @ x, x, ksp_norm_type="unpreconditioned", **options)
    assert result.reason > 0 and result.error > 0.1


def test_everyone_can_read_it():
    M = matrix(laplacian(9, 1e-3))
    ksp = solver(M, ksp_kacd_error_tol=1e-5)
    assert kz.get_error(ksp) == np.inf
    solve_with(ksp, b := np.cos(np.arange(81.0)))
    estimate = kz.get_error(ksp)
    assert f"estimated error: {estimate:.1e}" in view(ksp)
    assert ksp.query("kakz_error").array_r[0] == estimate
    assert kz.solve(M, vector(M, b), error_tol=1e-5).error == estimate < 1e-5
    with refused("only KaCG"):
        kz.get_error(solver(M, "cg"))
    with refused("ksp_kacd_error_tol must be"):
        solver(M, ksp_kacd_error_tol=-1)


def test_an_inconsistent_system_does_not_pass_for_its_small_steps():
    A = np.random.default_rng(0).uniform(-0.3, 0.3, (9, 9)) + 3 * np.eye(9)
    A[0] = A[1] + A[2]
    with pytest.warns(RuntimeWarning, match="inconsistent"):
        result = estimated(matrix(A), np.ones(9), np.ones(9), ksp_kacd_error_tol=1e-6)
    assert result.reason < 0 and result.estimate == np.inf
