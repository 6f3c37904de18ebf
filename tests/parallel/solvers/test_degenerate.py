"""Systems on which a solver could stop with a wrong x, and not notice."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import (
    SOLVERS,
    WORLD,
    attached,
    error,
    matrix,
    null_space,
    randn,
    solve,
    solve_with,
    solver,
    split,
    vector,
    whole,
)
from petsc4py import PETSc
from reference import laplacian

import kakz_petsc as kz
from demos import problems
from kakz_petsc.kernel.given import Given
from kakz_petsc.kernel.local.sampling import advice

A, X = laplacian(6, 0.1), np.cos(np.arange(36.0))


class OnlyMult:
    def __init__(self, M):
        self.M = M

    def mult(self, _, x, y):
        self.M.mult(x, y)


def shell(entries):
    M = matrix(entries)
    free = PETSc.Mat().createPython(M.getSizes(), OnlyMult(M))
    free.setUp()
    free.assemble()
    return free


def transposed_solve(ksp, b):
    M = ksp.getOperators()[1]
    ksp.solveTranspose(vector(M, b, "right"), x := M.createVecLeft())
    return ksp.getConvergedReason(), whole(x)


def test_a_symmetric_shell_is_its_own_transpose():
    (M := shell(A)).setOption(PETSc.Mat.Option.SYMMETRIC, True)
    reason, x = transposed_solve(solver(M, "KaCG", matrix(laplacian(6, 0.5))), A @ X)
    assert reason > 0 and error(x, X) < 1e-8


def test_the_pmat_stands_in_for_a_transpose_only_if_it_is_the_amat():
    B = A + sp.eye(36, k=1)
    reason, x = transposed_solve(solver(shell(B), "KaCG", matrix(B)), B.T @ X)
    assert reason > 0 and error(x, X) < 1e-8
    with pytest.warns(RuntimeWarning, match="no multTranspose"):
        assert transposed_solve(solver(shell(B), "KaCG", matrix(A)), B.T @ X)[0] < 0


def test_nor_does_another_matrix_decide_what_least_squares_are():
    rng = np.random.default_rng(0)
    tall = randn(rng, 20, 8)
    with pytest.warns(RuntimeWarning, match="no multTranspose"):
        result = solve_with(solver(shell(tall), "KaCG", matrix(tall + 0.01)), randn(rng, 20))
    assert result.reason < 0


@pytest.mark.parametrize("filled", [0, 11])
@pytest.mark.parametrize("form", ["auto", "rows"])
@pytest.mark.parametrize("method", SOLVERS)
def test_zero_rows_of_a_diagonal_matrix(method, form, filled):
    entries = 2.0 * (np.arange(36) < filled)
    with pytest.warns(RuntimeWarning, match=f"row {filled} of the matrix is zero"):
        assert solve(matrix(sp.diags(entries)), X, method, pc_kacd_form=form).reason < 0
    result = solve(matrix(sp.diags(entries)), entries * X, method, pc_kacd_form=form)
    assert result.reason > 0 and np.allclose(result.x, X * (entries > 0), atol=1e-9)


@pytest.mark.parametrize("has_kernel", [False, True])
def test_advice_does_not_ask_for_the_kernel_that_is_attached(has_kernel):
    problem = problems.curl_curl(4, 1e-6)
    M = attached(problem, "kernel" if has_kernel else "nothing")
    with pytest.warns(RuntimeWarning, match="diagnose") as caught:
        solve(M, problem.b, "KaCD", ksp_max_it=100, pc_kacd_omega=0.01, pc_kacd_kernel_size=0)
    assert ("set_kernel" in str(caught[-1].message)) != has_kernel


def test_nor_for_the_patches():
    problem = problems.incompressible(4, 1e-4)
    bare, told = (advice(Given.on(attached(problem, *names))) for names in (["nothing"], []))
    assert "near-null" in bare and "set_patches" in bare and "set_patches" not in told


@pytest.mark.filterwarnings("ignore:.*estimated error")
@pytest.mark.parametrize("stiffest, seed", [(1e14, 0), (3e14, 2), (1e15, 3)])
def test_modes_with_the_energy_of_rounding_are_solved_for(stiffest, seed):
    problem = problems.pose_graph(5, stiffest, seed)
    factor = la.cho_factor(problem.A.toarray())
    plain = la.cho_solve(factor, problem.b)
    exact, precise = plain.astype(np.longdouble), problem.A.astype(np.longdouble)
    for _ in range(8):
        exact += la.cho_solve(factor, (problem.b - precise @ exact).astype(float))
    M = matrix(problem.A)
    result = kz.solve(M, vector(M, problem.b))
    off = error(whole(result.x), exact)
    assert result.converged and off < 10 * min(result.error, max(error(plain, exact), 1e-2))


@pytest.mark.parametrize("factor", ["never", "always"])
def test_but_errors_in_the_entries_that_add_up_make_no_mode(factor):
    """Like entries have like errors, so their sum along the constant is well above its scatter."""
    L, x = laplacian(30, 6e-16), np.cos(np.arange(900.0) ** 2) + 1
    M = matrix(L)
    result = kz.solve(M, vector(M, L @ x), factor=factor, rtol=1e-10)
    assert error(whole(result.x), x - x.mean()) < 1e-8 and result.error < 1e-7
    # If b has more along it than that explains, the matrix may be regular after all.
    with pytest.warns(RuntimeWarning, match="estimated error"):
        assert kz.solve(M, vector(M, L @ x + 1e-12), factor=factor).error > 1


def test_a_singular_value_just_under_the_cut_counts_in_the_estimate_or_is_solved_for():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(randn(rng, 12, 12))[0] for _ in range(2))
    M, x = matrix(B := left * [*[1] * 11, 2e-14] @ right.conj().T), right.sum(axis=1)
    with pytest.warns(RuntimeWarning, match="estimated error"):
        result = kz.solve(M, vector(M, B @ x), factor="never")
    assert result.error > error(whole(result.x), x) / 2 > 0.1
    result = kz.solve(M, vector(M, B @ x), rtol=1e-3)
    assert result.factored and error(whole(result.x), x) < 0.05


@cache
def torn():
    problem = problems.torn_lattice(5)
    values, vectors = np.linalg.eigh(problem.A.toarray())
    kept = values > 1e-12
    return problem, vectors[:, kept] @ (vectors[:, kept].T @ problem.b / values[kept])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("widest", [2048, 8])
def test_the_null_space_is_not_magnified(widest, monkeypatch):
    monkeypatch.setattr("kakz_petsc.kernel.factored.WIDEST_KERNEL", widest)
    problem, least = torn()
    M = matrix(problem.A)
    result = kz.solve(M, vector(M, problem.b), kernel_size=0)
    assert result.converged and result.one_of_many == (widest == 8)
    assert error(whole(result.x), least) < (1e-3 if result.one_of_many else 1e-8)


def test_without_a_factor_the_user_is_told(recwarn):
    problem, least = torn()
    result = solve(matrix(problem.A), problem.b, pc_kacd_kernel_size=0)
    warned = any("far larger than the solution of least" in str(w.message) for w in recwarn)
    if result.reason > 0:  # that, and how far x is off, depend on the order of the sweep
        assert warned == (error(result.x, least) > 3) and "one of many" in result.view
    assert "null vectors that are not held" in result.view


@pytest.mark.parametrize("size", [2, 20])
def test_a_tall_matrix_with_more_null_vectors_than_are_kept(size):
    rng = np.random.default_rng(0)
    M = matrix(B := randn(rng, 150, 90) @ randn(rng, 90, 100))
    b = randn(rng, 150)
    result = kz.solve(M, vector(M, b), kernel_size=size, factor="never", ksp_max_it=2000)
    off = error(whole(result.x), np.linalg.lstsq(B, b, rcond=1e-10)[0])
    assert result.converged and result.one_of_many == (off > 1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("entries, load", [(1e-200, 1), (1e200, 1), (1e200, 1e200), (1, 1e-200)])
@pytest.mark.parametrize("shape", ["definite", "square", "wide", "tall"])
def test_extreme_scales(shape, entries, load):
    B = {"definite": A, "square": A + sp.eye(36, k=1), "wide": A[:20], "tall": A[:, :20]}[shape]
    b = X[: B.shape[0]]
    exact, unit = np.linalg.lstsq(B.toarray(), b, rcond=None)[0], load / entries
    for guess in None, 0.9 * unit * exact:
        result = solve(matrix(entries * B), load * b, guess=guess)
        assert result.reason > 0 and error(result.x / unit, exact) < 1e-8


@pytest.mark.filterwarnings("error")
def test_the_bare_pc_takes_them_too():
    result = solve(matrix(1e-200 * A), 1e-200 * (A @ X), "gmres")
    assert result.reason > 0 and error(result.x, X) < 1e-8


@pytest.mark.parametrize("filled", [0, 11])
def test_cg_is_told_of_zero_rows(filled):
    with pytest.warns(RuntimeWarning, match=f"row {filled} of the matrix is zero"):
        solve(matrix(sp.diags(2.0 * (np.arange(36) < filled))), X, "cg")


@pytest.mark.filterwarnings("error")
class TestTheCheckAfterPetscsSolvers:
    def test_asks_no_wrapped_shell_for_its_transpose(self):
        P = matrix(A)
        mine = PETSc.IS().createStride(P.getLocalSize()[0], P.getOwnershipRange()[0], 1)
        M = PETSc.Mat().createSubMatrixVirtual(shell(A), mine, mine)
        assert error(solve_with(solver(M, "cg", P), A @ X).x, X) < 1e-8

    @pytest.mark.parametrize("method", ["gmres", "bicg"])
    def test_knows_a_transposed_solve(self, method):
        B = A + sp.eye(36, k=1)
        ksp = solver(matrix(B), method)
        assert error(transposed_solve(ksp, B.T @ X)[1], X) < 1e-8
        assert error(solve_with(ksp, B @ X).x, X) < 1e-8

    def test_takes_a_left_null_space_of_a_tall_matrix(self):
        M = matrix(B := sp.vstack([A, sp.csr_matrix((1, 36))]))
        M.setTransposeNullSpace(null_space(M, np.eye(37)[-1], "left"))
        assert error(solve_with(solver(M, "lsqr", matrix(B.T @ B)), B @ X).x, X) < 1e-7

    def test_takes_rows_and_columns_that_are_divided_differently(self):
        rows = split(36)
        columns = np.array(rows) + 2 * np.diff(np.eye(WORLD.size + 1)[-2] * (WORLD.size > 1))
        columns = columns.astype(int).tolist()
        ksp = solver(matrix(A, rows, columns), "lsqr", matrix(A.T @ A, columns))
        assert error(solve_with(ksp, A @ X).x, X) < 1e-7

    def test_takes_an_rtol_of_zero(self):
        ksp = solver(matrix(A), "cg", ksp_rtol=0)
        ksp.setConvergenceTest(lambda _, step, norm: 2 if norm < 1e-10 else 0)
        assert error(solve_with(ksp, A @ X).x, X) < 1e-8
