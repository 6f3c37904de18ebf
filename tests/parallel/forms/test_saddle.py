"""The saddle form, against direct solves. A null vector of the matrix is held by a border."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    COMPLEX,
    WORLD,
    Reason,
    dense_pc,
    error,
    matrix,
    null_space,
    randn,
    refused,
    solve,
    solve_with,
    solver,
    split,
    vector,
    view,
    whole,
)
from petsc4py import PETSc
from reference import laplacian
from scipy.sparse.linalg import splu

from demos.problems import bordered_neumann, curl_curl, saddle
from demos.problems.saddles import KINDS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*solve is slow")


def least_norm(A, b, null=None):
    if null is not None:
        null = sp.csr_matrix(null)
        A, b = sp.bmat([[A, null], [null.conj().T, None]]), np.pad(b, (0, null.shape[1]))
    factor, x = splu(sp.csc_matrix(A, dtype=b.dtype)), 0 * b
    wide = sp.csr_matrix(A, dtype=np.result_type(b, np.longdouble))
    for _ in range(6):  # nearly redundant constraints cost a plain solve most of its digits
        x = x + factor.solve((b - wide @ x).astype(b.dtype))
    return x if null is None else x[: -null.shape[1]]


@cache
def case(kind, h=0.12, eps=None):
    """The problem in the plane, its solution, and which unknowns are multipliers."""
    problem = saddle(kind, h, eps, dim=2)
    dual = abs(problem.near_null).sum(axis=1) < 1e-12
    return problem, least_norm(problem.A, problem.b, problem.kernel), dual


def with_modes(A, modes, rows=None):
    M = matrix(A, rows)
    M.setNearNullSpace(null_space(M, modes))
    return M


def check(result, x, dual, most=110, tolerance=1e-7):
    assert result.reason > 0 and "form: saddle" in result.view
    assert result.iterations <= most
    assert error(result.x[dual], x[dual]) < tolerance > error(result.x[~dual], x[~dual])


def interleaved(problem, dual):
    """An order with each multiplier after a node that it acts on."""
    places = np.arange(len(dual), dtype=float)
    places[dual] = (abs(problem.A[dual][:, ~dual]).argmax(axis=1).A1 | 1) + 0.5
    return np.argsort(places, kind="stable")


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind(kind):
    """Only stiff lumps need the rotations attached."""
    problem, x, dual = case(kind)
    M = with_modes(problem.A, problem.near_null) if kind == "sinker" else matrix(problem.A)
    check(solve(M, problem.b, ksp_rtol=1e-8), x, dual)


@pytest.mark.parametrize("kind", ["stokes", "darcy", "mortar"])
@pytest.mark.slow
def test_counts_ignore_the_mesh(kind):
    counts = []
    for h in 0.09, 0.028:
        problem, x, dual = case(kind, h)
        result = solve(with_modes(problem.A, problem.near_null), problem.b, ksp_rtol=1e-8)
        check(result, x, dual, most=70)
        counts.append(result.iterations)
    assert counts[1] <= 1.3 * counts[0]


@pytest.mark.parametrize("kind, values", [("rubber", (1e-2, 1e-8)), ("redundant", (1e-2, 1e-6))])
def test_counts_ignore_eps(kind, values):
    counts = []
    for eps in values:
        problem, x, dual = case(kind, 0.05, eps)
        result = solve(with_modes(problem.A, problem.near_null), problem.b, ksp_rtol=1e-7)
        check(result, x, dual, most=70, tolerance=1e-6)
        counts.append(result.iterations)
    assert max(counts) <= 1.5 * min(counts)


@pytest.mark.parametrize("kind", ["stokes", "rubber", "stabilised"])
@pytest.mark.parametrize(
    "disguise", ["none", "negated", "scaled", "negative", "large p", "large u"]
)
def test_disguises(kind, disguise):
    problem, x, dual = case(kind)
    rng = np.random.default_rng(0)
    uneven = rng.choice([-1, 1], len(x)) * 10 ** rng.uniform(-3, 3, len(x))
    phases = np.exp(1j * rng.random(len(x))) if COMPLEX else 1
    rows, columns = {
        "none": (1, 1),
        "negated": (np.where(dual, -1, 1), 1),
        "scaled": (np.where(dual, uneven, 1), 1),
        "negative": (-1, 1),
        "large p": (
            np.where(dual, 1e-7 * np.conj(phases), 1e5),
            np.where(dual, 1e-7 * phases, 1e5),
        ),
        "large u": (np.where(dual, 1e3, 1e-6), np.where(dual, 1e3, 1e-6)),
    }[disguise]
    rows, columns, order = rows + 0 * x, columns + 0 * x, interleaved(problem, dual)
    A = sp.csr_matrix(sp.diags(rows) @ problem.A @ sp.diags(columns))[order][:, order]
    result = solve(matrix(A), (rows * problem.b)[order], ksp_rtol=1e-8)
    check(result, (x / columns)[order], dual[order])


@pytest.mark.parametrize("field", ["u", "p"])
def test_a_small_field_meets_the_tolerance(field):
    problem, x, dual = case("rubber")
    x = x * np.where(dual == (field == "p"), 1e-3, 1)
    check(solve(matrix(problem.A), problem.A @ x, ksp_rtol=1e-7), x, dual, 150, 2e-6)


def with_fixed_rows(kind, how):
    """Some nodes, one component of another, and a pressure are given values."""
    problem, _, dual = case(kind)
    fixed = np.isin(np.arange(len(dual)), [*range(20, 30), 41, len(dual) - 1])
    kept, size = sp.diags(1.0 * ~fixed), 1e30 if how == "penalty" else 1.0
    A = {"rows": kept @ problem.A, "both": kept @ problem.A @ kept, "penalty": problem.A}[how]
    b = np.where(fixed, 0.01, problem.b)
    x = least_norm((A if how == "both" else kept @ problem.A) + sp.diags(1.0 * fixed), b)
    return A + sp.diags(size * fixed), np.where(fixed, size * b, b), x, dual


@pytest.mark.parametrize("kind", ["stokes", "rubber"])
@pytest.mark.parametrize("how", ["rows", "both", "penalty"])
def test_dirichlet_rows(kind, how):
    A, b, x, dual = with_fixed_rows(kind, how)
    check(solve(matrix(A), b, ksp_rtol=1e-8), x, dual, most=130)


def test_transposed_solve():
    A, _, _, dual = with_fixed_rows("rubber", "rows")
    A = sp.diags(np.where(dual, -30.0, 1)) @ A
    x = randn(np.random.default_rng(0), len(dual))
    ksp = solver(M := matrix(A))
    ksp.solveTranspose(vector(M, A.T @ x), out := M.createVecLeft())
    assert ksp.getConvergedReason() > 0 and "form: saddle" in view(ksp)
    assert error(whole(out), x) < 1e-8


@pytest.mark.parametrize("method, most", [("gmres", 110), ("fgmres", 110), ("minres", 220)])
@pytest.mark.parametrize("kind", ["stokes", "mortar", "fixed"])
def test_petsc_solvers(kind, method, most):
    if kind == "fixed":
        A, b, x, dual = with_fixed_rows("rubber", "rows")
    else:
        problem, x, dual = case(kind)
        A, b = problem.A, problem.b
    M = matrix(A)
    if kind == "stokes":
        M.setNullSpace(null_space(M, problem.kernel.toarray()))
    check(solve(M, b, method), x, dual, most, 1e-6)


def test_the_adjoint_and_the_definite_variant():
    problem = saddle("mortar", 0.4, dim=2)
    A = sp.diags(np.r_[0.0, np.ones(len(problem.b) - 1)]) @ problem.A
    A = A + sp.diags(np.arange(len(problem.b)) == 0, dtype=float)
    pc = (ksp := solver(matrix(A), "gmres", pc_kacd_form="saddle")).getPC()
    ksp.setUp()
    assert error(dense_pc(pc, transposed=True).T, dense_pc(pc)) < 1e-8
    ksp.setType("minres")
    solve_with(ksp, 0 * problem.b)
    inverse = dense_pc(pc)
    assert error(inverse.conj().T, inverse) < 1e-8 and np.linalg.eigvalsh(inverse)[0] > 0


def test_a_nest_with_modes_on_its_first_block():
    problem, x, dual = case("rubber", 0.05)
    shares = [split(np.sum(~dual), 2), split(np.sum(dual))]
    fields = list(zip((~dual, dual), shares, strict=True))
    parts = [[matrix(problem.A[i][:, j], m, n) for j, n in fields] for i, m in fields]
    parts[0][0].setNearNullSpace(null_space(parts[0][0], problem.near_null[~dual]))
    nest = PETSc.Mat().createNest(parts)
    nest.assemble()
    order = np.argsort(np.repeat([*range(WORLD.size)] * 2, sum(shares, [])), kind="stable")
    result = solve(nest, problem.b[order], ksp_rtol=1e-8)
    check(result, x[order], dual[order], most=70)
    assert "near-null space on aggregates" in result.view


@pytest.mark.parametrize("n", [20, 60])
def test_a_mean_value_held_by_a_multiplier(n):
    problem = bordered_neumann(n)
    dual = problem.A.diagonal() == 0
    check(solve(matrix(problem.A), problem.b), least_norm(problem.A, problem.b), dual, most=35)


def test_a_mean_pressure_held_by_a_multiplier():
    problem, _, dual = case("stokes", 0.09)
    mean = sp.csr_matrix(dual * np.linspace(1, 2, len(dual)))
    A, b = sp.bmat([[problem.A, mean.T], [mean, None]]), np.append(problem.b + dual / 1e4, 1)
    check(solve(matrix(A), b, ksp_rtol=1e-8), least_norm(A, b), np.append(dual, False))


def test_unknowns_that_only_constraints_hold():
    """A quadratic program whose cost ignores a tenth of the unknowns."""
    rng, size = np.random.default_rng(0), 400
    K = sp.diags(rng.uniform(1, 2, size) * (np.arange(size) % 10 > 0))
    B = sp.kron(sp.diags([1.0, -2, 1], [0, 1, 2], (size // 2 - 2, size // 2)), [[1, 0]])
    B = B + sp.kron(sp.eye(size // 2 - 2, size // 2), [[0, 1]])
    A, dual = sp.bmat([[K, B.T], [B, None]]), np.arange(size + B.shape[0]) >= size
    b = randn(rng, len(dual))
    check(solve(matrix(A), b), least_norm(A, b), dual)


@pytest.mark.parametrize("step", [1, 2])
def test_curl_curl_with_a_gauge(step):
    """With only some of the constraints, the other gradients are null vectors of the whole."""
    problem = curl_curl(7, 0.0)
    gradient = sp.csc_matrix(problem.kernel)[:, 1::step]
    A = sp.bmat([[problem.A, gradient], [gradient.T, None]])
    x = A @ randn(np.random.default_rng(0), A.shape[0])
    result = solve(matrix(A), A @ x, ksp_rtol=1e-8)
    assert result.reason > 0 and error(result.x, x) < 1e-6
    assert step == 2 or ("form: saddle" in result.view and result.iterations < 150)


def test_constraints_of_either_sign():
    problem, x, dual = case("darcy", 0.028)
    signs = np.where(dual, np.random.default_rng(0).choice([-1.0, 1.0], len(x)), 1)
    A = sp.diags(signs) @ problem.A @ sp.diags(signs)
    check(solve(matrix(A), signs * problem.b, ksp_rtol=1e-8), signs * x, dual, most=60)


def redundant_constraints():
    """Five constraints are sums of others, and one is empty. Also returns the null vectors."""
    problem, _, dual = case("mortar")
    sums = sp.diags([1.0, 2], [0, 3], (5, dual.sum()))
    lift = sp.block_diag(
        [sp.eye(np.sum(~dual)), sp.vstack([sp.eye(dual.sum()), sums, 0 * sums.tocsr()[0]])]
    )
    null = sp.bmat(
        [
            [sp.csr_matrix((np.sum(~dual), 5)), None],
            [sums.T, None],
            [-sp.eye(5), None],
            [None, sp.eye(1)],
        ]
    )
    return (
        lift @ problem.A @ lift.T,
        lift @ problem.b,
        null,
        np.pad(dual, (0, 6), constant_values=1),
    )


def test_redundant_constraints_give_the_least_norm():
    A, b, null, dual = redundant_constraints()
    check(solve(matrix(A), b), least_norm(A, b, null), dual)


def test_a_guess_keeps_its_pressure_level():
    problem, x, dual = case("stokes")
    check(solve(matrix(problem.A), problem.b, guess=3.0 * dual, ksp_rtol=1e-8), x + 3 * dual, dual)


@pytest.mark.parametrize("row, cause", [(-2, "outside the range"), (-1, "is zero, but")])
def test_inconsistent_constraints_are_named(row, cause):
    A, b, _, _ = redundant_constraints()
    b[row] += 1e-3
    with pytest.warns(RuntimeWarning, match=f"inconsistent.*{cause}"):
        result = solve(matrix(A), b)
    assert result.reason == Reason.DIVERGED_BREAKDOWN
    assert "form: saddle" in result.view and result.iterations < 100


@pytest.mark.parametrize("fault", ["indefinite", "many null vectors"])
def test_a_lookalike_takes_another_form(fault):
    K, B = laplacian(16, 4.0), sp.diags([1.0, -1], [0, 1], (256, 257)).tocsr()[::4, :256]
    if fault == "indefinite":
        K = K + 20 * sp.csr_matrix(([1.0, 1], ([50, 90], [90, 50])), K.shape)
    else:
        B = sp.vstack([B] * 3)
    A = sp.bmat([[K, B.T], [B, None]])
    x = A.T @ randn(np.random.default_rng(0), A.shape[0])
    result = solve(matrix(A), A @ x, pc_kacd_kernel_size=8)
    assert result.reason > 0 and error(result.x, x) < 1e-7
    assert "form: rows" in result.view


@pytest.mark.parametrize("method", ["KaCD", "KaACD", "richardson"])
def test_iterations_that_need_a_contraction_keep_the_rows_form(method):
    K, B = laplacian(16, 8.0), 9 * sp.eye(256).tocsr()[::4]
    A, x = sp.bmat([[K, B.T], [B, None]]), np.cos(np.arange(320.0))
    result = solve(matrix(A), A @ x, method)
    assert result.reason > 0 and "form: rows" in result.view and error(result.x, x) < 1e-7


@pytest.mark.parametrize("kind", ["stabilised", "mortar"])
def test_ranks_without_rows(kind):
    problem, x, dual = case(kind)
    signs, rows = np.where(dual, -1.0, 1), [0] * (WORLD.size - 1) + [len(x)]
    result = solve(matrix(sp.diags(signs) @ problem.A, rows), signs * problem.b, ksp_rtol=1e-8)
    check(result, x, dual)


@pytest.mark.parametrize("method", ["KaCG", "gmres"])
def test_a_solve_that_stagnates_gets_a_factor(method):
    """Optimal control: L is the square of a Laplacian."""
    K, one = 1600 * laplacian(40, 1e-3), sp.eye(1600)
    A = sp.bmat([[one, None, K], [None, one / 1e4, -one], [K, -one, None]])
    b = np.cos(np.arange(4800.0) ** 2)
    result = solve(matrix(A), b, method, ksp_rtol=1e-8, pc_kacd_factor="auto")
    assert result.reason > 0 and result.iterations < 150
    assert error(result.x, least_norm(A, b)) < 1e-6


def test_new_values():
    problem, x, dual = case("rubber", 0.05)
    ksp = solver(M := matrix(problem.A), ksp_rtol=1e-8)
    solve_with(ksp, problem.b)
    M.scale(2)
    result = solve_with(ksp, problem.b)
    result.view = view(ksp)
    check(result, x / 2, dual)
    assert "kept from the matrix's earlier values" in result.view


def test_a_forced_form_refuses_what_is_no_saddle_point():
    with refused("saddle form cannot take a matrix that has no constraints"):
        solver(matrix(abs(laplacian(5, 1.0))), pc_kacd_form="saddle").setUp()
