"""The floor: a sparse factor where the iteration stagnates, and nowhere else."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    COMPLEX,
    SOLVERS,
    WORLD,
    attached,
    error,
    matrix,
    mine,
    randn,
    solve,
    solve_with,
    solver,
    vector,
    view,
    whole,
)
from reference import laplacian

import kakz_petsc as kz
from demos import problems
from kakz_petsc.direct import factor as sparse
from kakz_petsc.direct import packages

AUTO, ALWAYS = {"pc_kacd_factor": "auto"}, {"pc_kacd_factor": "always"}


def is_factored(text):
    return "factor: none" not in text and "factor: " in text


def plate(n=40):
    """The square of a Laplacian, which neither aggregates nor a small kernel make quick."""
    L = laplacian(n, 1e-3)
    return sp.csr_matrix(L @ L)


def random_matrix(rng, kind, nullity):
    """With the form that it is for."""
    rows, columns = {"wide": (30, 45), "tall": (45, 30)}.get(kind, (30, 30))
    rank = 30 - nullity
    left, right = (np.linalg.qr(randn(rng, size, rank))[0] for size in (rows, columns))
    values = np.geomspace(1, 1e-4, rank)
    if kind == "indefinite":
        values *= (-1) ** np.arange(rank)
    return left * values @ (left if kind in ("definite", "indefinite") else right).conj().T


@pytest.fixture(params=["petsc", "scipy"])
def any_package(request, monkeypatch):
    if request.param == "scipy":  # as with the PETSc from PyPI
        monkeypatch.setattr(packages, "has_package", lambda name: False)


@pytest.mark.parametrize("nullity", [0, 3])
@pytest.mark.parametrize("kind", ["definite", "indefinite", "square", "wide", "tall"])
def test_every_form_and_solver_gets_the_least_norm(kind, nullity, any_package):
    rng = np.random.default_rng(nullity)
    A = random_matrix(rng, kind, nullity)
    b = randn(rng, len(A)) if kind == "tall" else A @ randn(rng, A.shape[1])
    exact = np.linalg.lstsq(A, b, rcond=1e-12)[0]
    for method in SOLVERS:
        result = solve(matrix(A), b, method, **ALWAYS)
        assert is_factored(result.view) and result.reason > 0 and error(result.x, exact) < 1e-7
        assert result.iterations <= (4 if method == "KaCG" else 25)


@pytest.mark.parametrize("nullity", [0, 2])
@pytest.mark.parametrize("kind", ["definite", "square", "wide"])
def test_transposed(kind, nullity):
    rng = np.random.default_rng(1)
    A = random_matrix(rng, kind, nullity)
    M, b = matrix(A), A.T @ randn(rng, len(A))
    ksp, x = solver(M, **ALWAYS), M.createVecLeft()
    ksp.solveTranspose(vector(M, b, "right"), x)
    assert ksp.getConvergedReason() > 0
    assert error(whole(x), np.linalg.lstsq(A.T, b, rcond=1e-12)[0]) < 1e-7


@pytest.mark.parametrize("kind", ["definite", "indefinite", "square", "wide"])
def test_an_inconsistent_b_is_named(kind):
    rng = np.random.default_rng(2)
    with pytest.warns(RuntimeWarning, match="inconsistent"):
        result = solve(matrix(random_matrix(rng, kind, 2)), randn(rng, 30), **ALWAYS)
    assert result.reason < 0 and result.iterations < 30


@pytest.mark.parametrize("form", ["auto", "columns"])
def test_more_null_vectors_than_lu_looks_for(form):
    A = sp.kron(laplacian(9, -0.7) + sp.eye(81, k=2), np.ones((2, 2)))
    x = A.T @ np.cos(np.arange(162.0) ** 2)
    result = solve(matrix(A), A @ x, pc_kacd_form=form, **ALWAYS)
    assert "Gram matrix" in result.view and result.reason > 0 and error(result.x, x) < 1e-7


def test_pivoting_that_needs_more_room_than_the_analysis_foresaw():
    K = laplacian(20, 1.0)
    A = sp.bmat([[1e-9 * K, K + sp.eye(400, k=7)], [K + sp.eye(400, k=-7), None]])
    x = np.cos(np.arange(800.0))
    result = solve(matrix(A), A @ x, pc_kacd_form="rows", **ALWAYS)
    assert (
        is_factored(result.view) and "Gram matrix" not in result.view and error(result.x, x) < 1e-8
    )


def test_a_null_space_too_large_to_find_gets_a_wider_shift():
    problem = problems.curl_curl(11, 0.0)
    b = problem.A @ np.cos(np.arange(problem.A.shape[0]) ** 2.0)
    result = solve(matrix(problem.A), b, ksp_rtol=1e-8, **ALWAYS)
    assert result.reason > 0 and result.iterations < 10 and error(problem.A @ result.x, b) < 1e-8
    assert np.linalg.norm(result.x) < 10 * np.sqrt(len(b))


HARD = {
    "spline": lambda: problems.smoothing_spline(6000),
    "shell": lambda: problems.thin_shell(6),
    "helmholtz": lambda: problems.helmholtz(0.035),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("method", ["KaCG", "gmres"])
def test_a_matrix_outside_the_families_is_factored(name, method):
    problem = HARD[name]()
    exact = sp.linalg.spsolve(problem.A.tocsc(), problem.b)
    result = solve(attached(problem, "nothing"), problem.b, method, ksp_rtol=1e-8, **AUTO)
    assert is_factored(result.view) and result.reason > 0 and result.iterations < 100
    assert error(result.x, exact) < 1e-4


def test_no_sparse_basis_is_sought_for_a_bare_incompressible_solid():
    problem = problems.bare_incompressible(0.06, 1e-6)
    result = solve(attached(problem), problem.b, ksp_rtol=1e-8, **AUTO)
    assert is_factored(result.view) and "a search would cost more" in result.view
    assert error(result.x, sp.linalg.spsolve(problem.A.tocsc(), problem.b)) < 1e-6


def test_a_regression_gets_its_least_squares_solution_of_least_norm():
    problem = problems.fixed_effects(600)
    result = solve(matrix(problem.A), problem.b, **AUTO)
    exact = np.linalg.lstsq(problem.A.toarray(), problem.b, rcond=1e-12)[0]
    assert result.reason > 0 and result.iterations < 100 and error(result.x, exact) < 1e-7


def test_the_rounding_in_many_null_vectors_is_not_taken_for_soft_modes():
    problem = problems.fixed_effects(8000)
    result = kz.solve(M := matrix(problem.A), mine(M, problem.b), factor="always")
    assert result.converged and result.error < 1e-8
    x, null = np.concatenate(WORLD.allgather(result.x)), np.linalg.qr(problem.null_space)[0]
    assert np.linalg.norm(null.T @ x) < 1e-9 * np.linalg.norm(x)


@pytest.mark.parametrize("rtol", [1e-8, 1e-14])
def test_a_regression_does_not_run_off_along_null_vectors_that_are_not_held(rtol, monkeypatch):
    monkeypatch.setattr("kakz_petsc.kernel.factored._AFFORDABLE", (0, 0))
    problem = problems.fixed_effects(600)
    result = kz.solve(M := matrix(problem.A), mine(M, problem.b), factor="always", rtol=rtol)
    x = np.concatenate(WORLD.allgather(result.x))
    exact = np.linalg.lstsq(problem.A.toarray(), problem.b, rcond=1e-12)[0]
    assert result.converged and result.one_of_many and error(x, exact) < 0.1
    assert error(problem.A @ x, problem.A @ exact) < 1e-9


@pytest.mark.parametrize("method", ["KaCG", "KaACD", "gmres"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: problems.floating(30, 1e-8),
        lambda: problems.inclusions(12, 1e-6),
        lambda: problems.curl_curl(6, 1e-6),
        lambda: problems.convection(0.03, 1e-3),
    ],
)
def test_where_the_method_is_healthy_nothing_changes(make, method):
    problem = make()
    ours, plain = (
        solve(attached(problem, "near_null"), problem.b, method, ksp_rtol=1e-8, **more)
        for more in (AUTO, {})
    )
    assert not is_factored(ours.view) and ours.iterations == plain.iterations


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kernel", ["none", "given"])
def test_auto_does_not_factor_without_a_search(kernel):
    result = solve(matrix(plate()), np.ones(1600), pc_kacd_kernel=kernel, ksp_max_it=200, **AUTO)
    assert f"factor: none, as -pc_kacd_kernel is {kernel}" in result.view


def test_nor_as_a_smoother():
    smoother = {
        "mg_levels_ksp_type": "richardson",
        "mg_levels_pc_type": "python",
        "mg_levels_pc_python_type": "kakz_petsc.SymKaCD",
    }
    ksp = solver(matrix(plate(20)), "cg", pc_type="gamg", ksp_max_it=2)
    with kz.support.options.inserted({ksp.getOptionsPrefix() + k: v for k, v in smoother.items()}):
        solve_with(ksp, np.ones(400))
    assert "factor: none, as this is a multigrid smoother" in view(ksp)


def test_a_factor_that_is_too_large_is_named_in_the_warning():
    options = {"pc_kacd_factor_memory": 0.01, "ksp_max_it": 60, "pc_kacd_kernel_size": 0}
    with pytest.warns(
        RuntimeWarning, match=r"a factor would take .* \d+ MB.*pc_kacd_factor_memory"
    ):
        result = solve(matrix(plate()), np.cos(np.arange(1600.0)), **options, **AUTO)
    assert result.reason < 0 and "0.01 MB are allowed" in result.view


def test_a_factorisation_that_fails_is_no_error(monkeypatch):
    def fail(self, room):
        raise packages.FactorError("it ran out of memory")

    monkeypatch.setattr(sparse.Factor, "make", fail)
    A, x = laplacian(10, 1e-3), np.cos(np.arange(100.0))
    result = solve(matrix(A), A @ x, **ALWAYS)
    assert "none, as it ran out of memory" in result.view and error(result.x, x) < 1e-7


def test_nor_is_a_negative_pivot_in_a_form_that_was_asked_for(monkeypatch):
    monkeypatch.setattr(sparse.Factor, "make", lambda *_: False)
    A, x = laplacian(10, 1e-3), np.cos(np.arange(100.0))
    result = solve(matrix(A), A @ x, pc_kacd_form="gram", **ALWAYS)
    assert "none, as it has a negative pivot" in result.view and error(result.x, x) < 1e-7


def test_an_indefinite_matrix_gets_no_cholesky_factor(any_package):
    A, x = laplacian(10, -1e-2), 100 + np.cos(np.arange(100.0))  # its energy is negative
    result = solve(matrix(A), A @ x, **ALWAYS)
    assert "form: gram" not in result.view and error(result.x, x) < 1e-9


@pytest.mark.parametrize("shift", [0, -3.0])
@pytest.mark.parametrize("method", ["KaCG", "gmres"])
def test_new_values_go_straight_to_the_factor_and_keep_its_analysis(method, shift, monkeypatch):
    A, x = plate() + shift * sp.identity(1600), np.cos(np.arange(1600.0))
    ksp = solver(M := matrix(A), method, **AUTO)
    solve_with(ksp, A @ x)
    monkeypatch.setattr(sparse, "analysed", None)
    M.shift(0.5)
    result = solve_with(ksp, A @ x + 0.5 * x)
    assert result.iterations <= 3 and error(result.x, x) < 1e-7
    assert "earlier values needed one" in view(ksp) and "still serves" not in view(ksp)


@pytest.mark.parametrize("skew", [0, 0.3])
@pytest.mark.parametrize("method", ["KaCG", "KaACD"])
def test_the_old_factor_serves_while_that_is_cheaper(method, skew):
    n, line = 16, sp.diags([-1 - skew, 2.1, -1 + skew], [-1, 0, 1], shape=(16, 16))
    A = sp.csr_matrix(sp.kronsum(sp.kronsum(line, line), line) + skew * sp.eye(n**3, k=17))
    x = np.cos(np.arange(n**3))
    ksp = solver(M := matrix(A), method, **ALWAYS)
    solve_with(ksp, A @ x)
    M.scale(7)
    M.shift(1e-5)
    result = solve_with(ksp, 7 * A @ x + 1e-5 * x)
    assert "still serves" in view(ksp) and result.reason > 0 and error(result.x, x) < 1e-8


def test_another_matrix_of_the_same_size_starts_afresh():
    ksp = solver(matrix(plate()), **AUTO)
    solve_with(ksp, b := np.cos(np.arange(1600.0)))
    assert is_factored(view(ksp))
    ksp.setOperators(matrix(laplacian(40, 1e-3)))
    assert solve_with(ksp, b).reason > 0 and not is_factored(view(ksp))


def test_the_result_says_whether_and_why():
    A = plate(30) * (1j if COMPLEX else 1)
    for factor, made, reason in ("auto", True, "stagnated"), ("never", False, "is never"):
        result = kz.solve(matrix(A), vector(matrix(A), np.ones(900)), factor=factor)
        assert result.factored == made and reason in result.factor_reason


def test_the_default_memory_is_a_quarter_of_a_ranks_share(monkeypatch):
    monkeypatch.setattr("kakz_petsc.support.memory.memory", lambda: 40_000 * WORLD.size)
    result = solve(matrix(laplacian(30, 1e-3)), np.ones(900), **ALWAYS)
    assert "0.01 MB are allowed" in result.view and result.reason > 0


def test_a_tall_matrix_with_light_rows_stays_in_least_squares_if_b_is_inconsistent():
    rng = np.random.default_rng(0)
    heavy = sp.vstack([sp.diags([-1.0, 1.0], [0, k], shape=(200 - k, 200)) for k in (1, 2)])
    A = sp.vstack([heavy, 1e-7 * sp.identity(200)])
    b = np.append(rng.standard_normal(heavy.shape[0]), np.zeros(200))
    result = solve(matrix(A), b, ksp_rtol=1e-8, pc_kacd_factor="auto")
    exact = np.linalg.lstsq(heavy.toarray(), b[:-200], rcond=1e-12)[0]
    assert "columns: the matrix is tall" in result.view
    assert error(result.x - result.x.mean(), exact) < 1e-6
