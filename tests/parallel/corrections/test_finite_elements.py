"""The finite-element families, under cg and KaACD with default options."""

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from helpers import (
    attached,
    dense_pc,
    error,
    matrix,
    mine,
    null_space,
    solve,
    solve_with,
    solver,
)
from scipy.sparse.linalg import spsolve

import kakz_petsc as kz
from demos import problems

EPS = [1.0, 1e-3, 1e-6]


def count(problem, *names, method="cg", **options):
    """Iterations to a true residual of 1e-8, for a known solution."""
    x = np.random.default_rng(0).standard_normal(len(problem.b))
    b = problem.A @ x
    M = attached(problem, *names)
    result = solve(M, b, method, ksp_rtol=1e-8, ksp_norm_type="unpreconditioned", **options)
    M.destroy()
    assert result.reason > 0 and error(problem.A @ result.x, b) < 1.1e-8
    return result.iterations


def loaded(problem, *names, **options):
    """Iterations for the physical load, which lies much in the kernel."""
    M = attached(problem, *names)
    result = solve(M, problem.b, "cg", ksp_rtol=1e-6, ksp_norm_type="unpreconditioned", **options)
    M.destroy()
    assert result.reason > 0 and error(problem.A @ result.x, problem.b) < 1e-5
    return result.iterations


def assert_flat(counts, most):
    assert max(counts) <= most and max(counts[1:]) < 1.2 * min(counts[1:]), counts


@pytest.mark.parametrize("elastic", [False, True])
def test_floating(elastic):
    counts = [loaded(problems.floating(8, eps, elastic)) for eps in [*EPS, 0.0]]
    assert_flat(counts, 1.2 * counts[0])


@pytest.mark.slow
@pytest.mark.parametrize("names", [["kernel"], ["near_null"]])
def test_inclusions(names):
    assert_flat([loaded(problems.inclusions(24, eps), *names) for eps in EPS], 110)


@pytest.mark.parametrize("essential", [False, True])
@pytest.mark.parametrize("family, g", [(problems.curl_curl, 11), (problems.grad_div, 9)])
def test_large_kernels(family, g, essential):
    assert_flat([loaded(family(g, eps, essential), "kernel") for eps in EPS], 60)


@pytest.mark.slow
@pytest.mark.parametrize("family, g", [(problems.curl_curl, 24), (problems.grad_div, 20)])
def test_large_kernels_with_the_nodal_space(family, g):
    assert max(count(family(g, eps)) for eps in (1.0, 1e-6)) <= 25


@pytest.mark.parametrize("g", [2, 4, 8])
def test_incompressible(g):
    assert_flat([loaded(problems.incompressible(g, eps)) for eps in (1.0, 1e-4, 1e-6)], 18)


SMALL = {
    "floating": lambda: problems.floating(5, 1e-6, elastic=True),
    "inclusions": lambda: problems.inclusions(7, 1e-6, q=2),
    "curl-curl": lambda: problems.curl_curl(8, 1e-6),
    "grad-div": lambda: problems.grad_div(6, 1e-6, essential=True),
    "incompressible": lambda: problems.incompressible(4, 1e-6),
}


@pytest.mark.parametrize("method", ["KaACD", "KaCG"])
@pytest.mark.parametrize("name", SMALL)
def test_against_a_direct_solve(name, method):
    problem = SMALL[name]()
    result = solve(attached(problem), problem.b, method, ksp_rtol=1e-8, ksp_max_it=300)
    assert result.reason > 0
    assert error(result.x, spsolve(problem.A.tocsc(), problem.b)) < 1e-6


@pytest.mark.parametrize("packages", [True, False])
@pytest.mark.parametrize("family", [problems.curl_curl, problems.grad_div, problems.incompressible])
def test_default_inner_solvers_keep_symmetry_and_the_bound(family, packages, monkeypatch):
    monkeypatch.setattr("kakz_petsc.corrections.sparse.gathered_limit", lambda sweep: 0)
    if not packages:
        for module in "direct.packages", "corrections.inner":
            monkeypatch.setattr(f"kakz_petsc.{module}.has_package", lambda name: False)
    problem = family(1 if family is problems.incompressible else 3, 1e-4)
    ksp = solver(attached(problem), "cg", pc_kacd_kernel_ksp_type="preonly")
    B = dense_pc(ksp.getPC())
    L = np.linalg.cholesky(problem.A.toarray())
    spectrum = np.linalg.eigvals(L.T @ B @ L)
    assert abs(B - B.conj().T).max() < 1e-7 * abs(B).max()
    assert spectrum.real.min() > 0.02 and spectrum.real.max() < 1 + 1e-6


def test_the_inner_solver_has_levels_of_its_own_and_takes_options():
    problem = problems.curl_curl(8, 1e-4)
    M = attached(problem, "kernel")
    assert "level 1: " in solve(M, problem.b).view
    chosen = solve(
        M, problem.b, pc_kacd_kernel_pc_type="gamg", pc_kacd_kernel_mg_levels_pc_type="sor"
    )
    assert "type: gamg" in chosen.view and "type: sor" in chosen.view and chosen.reason > 0


@pytest.mark.parametrize("method", ["cg", "KaCG", "KaACD"])
@pytest.mark.parametrize("more", ["nothing", "near null", "coarse"])
def test_exactly_singular(method, more):
    problem = problems.floating(6, 0.0, elastic=True)
    M = attached(problem, "near_null" if more == "near null" else "nothing")
    M.setNullSpace(null_space(M, problem.near_null))
    inner = {}
    if more == "coarse":  # whose matrix is singular too
        pieces = sp.kron(sp.identity(49), np.ones((21, 1)))
        kz.set_coarse_space(
            M,
            mine(M, sp.hstack([pieces.multiply(m[:, None]) for m in problem.near_null.T]).tocsr()),
        )
        inner = {"pc_kacd_coarse_pc_type": "redundant"}
    result = solve(M, problem.b, method, **inner)
    exact = np.linalg.solve(
        problem.A.toarray() + problem.near_null @ problem.near_null.T, problem.b
    )
    assert result.reason > 0 and result.iterations < 120 and error(result.x, exact) < 1e-7


def test_tolerances_around_the_rounding_level():
    problem = problems.inclusions(7, 1e-7, q=2)
    exact = spsolve(problem.A.tocsc(), problem.b)
    floor = error(problem.A @ exact, problem.b)
    ksp = solver(attached(problem))
    for factor in np.geomspace(0.3, 10, 25):
        ksp.setTolerances(rtol=factor * floor)
        result = solve_with(ksp, problem.b)
        assert result.reason > 0 and error(result.x, exact) < 1e-5


def test_a_sparse_kernel_with_dependent_and_empty_columns():
    problem = problems.inclusions(9, 1e-6, q=3)
    plain = loaded(problem, "kernel")
    problem.kernel = sp.hstack(
        [problem.kernel, 0 * problem.kernel[:, :2], 3 * problem.kernel]
    ).tocsr()
    assert abs(loaded(problem, "kernel") - plain) <= 2


@pytest.mark.parametrize("name", ["bar", "knot", "unit_square"])
def test_pyamgs_matrices(name):
    A = pyamg.gallery.load_example(name)["A"]
    b = A @ np.random.default_rng(0).standard_normal(A.shape[0])
    result = solve(matrix(A), b)
    assert "form: gram" in result.view and result.reason > 0
    assert error(result.x, np.linalg.lstsq(A.toarray(), b, rcond=1e-12)[0]) < 1e-7
