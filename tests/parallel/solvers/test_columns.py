"""Blocks of right-hand sides, by KSPMatSolve and by `solve`, against dense and direct solves."""

from ctypes import c_void_p
from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import WORLD, Reason, attached, matrix, mine, null_space, randn, solve_with, solver
from petsc4py import PETSc
from scipy.sparse.linalg import splu
from skfem import MeshTet

import kakz_petsc as kz
from demos import problems
from demos.problems.simplices import diffusion, solid
from kakz_petsc.multilevel import hierarchy
from kakz_petsc.pc import form_of
from kakz_petsc.support import native
from kakz_petsc.support.matrices import dense_matrix, dense_rows

SYSTEMS = {
    "scalar grains": lambda: problems.scalar_grains(0.1, 1e-6),
    "elastic grains": lambda: problems.elastic_grains(0.15, 1e-4),
    "plane solid": lambda: problems.elastic_grains(0.05, 1e-4, 2),
    "zeroed and scaled rows": lambda: problems.disguised(0.05, "negative+rows+scaled"),
    "curl-curl": lambda: problems.curl_curl(5, 1e-4),
    "patches": lambda: problems.incompressible(3, 1e-4),
}


@cache
def system(name):
    return SYSTEMS[name]()


def loads(A, width, seed=0):
    """Columns of very different sizes, which each need their own tolerance."""
    rng = np.random.default_rng(seed)
    return A @ randn(rng, A.shape[1], width) * 10.0 ** rng.integers(-8, 8, width)


def direct(A, B):
    return splu(sp.csc_matrix(A, dtype=np.result_type(A.dtype, B))).solve(B)


def run_mat_solve(ksp, B, X, transposed=False):
    if hasattr(ksp, "matSolve"):
        (ksp.matSolveTranspose if transposed else ksp.matSolve)(B, X)
    else:  # as a C program would
        native._call("KSPMatSolve", ksp, c_void_p(B.handle), c_void_p(X.handle))


def mat_solve(ksp, B, guess=None, transposed=False):
    M = ksp.getOperators()[0]
    start = np.zeros((M.getSize()[1], B.shape[1])) if guess is None else guess
    given, X = dense_matrix(mine(M, B), M.comm), dense_matrix(mine(M, start, "right"), M.comm)
    ksp.setInitialGuessNonzero(guess is not None)
    run_mat_solve(ksp, given, X, transposed)
    assert np.array_equal(dense_rows(given), mine(M, B), equal_nan=True)
    return np.vstack(WORLD.allgather(dense_rows(X)))


def errors(X, exact):
    return la.norm(X - exact, axis=0) / la.norm(exact, axis=0)


def count_applications(ksp, monkeypatch):
    """A list that gets the width of each block that the preconditioner is applied to."""
    cycle, widths = form_of(ksp).preconditioner.cycle, []
    apply = cycle.apply
    monkeypatch.setattr(
        cycle, "apply", lambda b, *rest: widths.append(b.shape[1]) or apply(b, *rest)
    )
    return widths


@pytest.mark.parametrize("name", SYSTEMS)
def test_columns_are_swept_together(name, monkeypatch):
    monkeypatch.setattr(hierarchy, "_FACTOR_LIMITS", (200, 3000))
    monkeypatch.setattr("kakz_petsc.graph.partition._NODES_OF_A_RANK", 15)
    problem = system(name)
    B, ksp = loads(problem.A, 13), solver(attached(problem), ksp_kacd_error_tol=1e-6)
    widths = count_applications(ksp, monkeypatch)
    found = errors(mat_solve(ksp, B), direct(problem.A, B))
    assert ksp.getConvergedReason() > 0 and found.max() < 10 * kz.get_error(ksp) <= 1e-5
    together, panels = ksp.getIterationNumber(), widths.count(8)
    alone = max(solve_with(ksp, b).iterations for b in B.T)
    assert abs(together - alone) <= 1 + alone // 10 and together < panels <= 2 * (together + 1)
    ksp.destroy()


@pytest.mark.parametrize("width", [0, 1, 2, 3, 8, 10])
def test_any_number_of_columns(width):
    problem = system("scalar grains")
    B, ksp = loads(problem.A, width), solver(attached(problem))
    X = mat_solve(ksp, B)
    assert ksp.getConvergedReason() > 0 and np.all(errors(X, direct(problem.A, B)) < 1e-7)
    ksp.destroy()


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("make", [diffusion, solid])
def test_a_floating_body_gets_the_least_norm(make, declared):
    body = make(MeshTet().refined(2), 1.0, clamped=False)
    M, B = attached(body), loads(body.A, 5)
    if declared:  # PETSc then takes b's part along it out
        M.setNullSpace(space := null_space(M, body.near_null))
        M.setTransposeNullSpace(space)
        B += la.norm(B, axis=0) * body.near_null[:, :1]
    X = mat_solve(ksp := solver(M), B)
    assert ksp.getConvergedReason() > 0
    assert errors(X, la.lstsq(body.A.toarray(), B, 1e-12)[0]).max() < 1e-8
    ksp.destroy()


@pytest.mark.parametrize("place", [0, 4, 9])
def test_one_bad_column_fails_the_solve_and_spoils_no_other(place):
    problem = system("scalar grains")
    B, ksp = loads(problem.A, 10), solver(attached(problem))
    exact, B[0, place], B[:, 2] = direct(problem.A, B), np.nan, 0
    with pytest.warns(RuntimeWarning, match="NaN or Inf"):
        X = mat_solve(ksp, B)
    assert ksp.getConvergedReason() == Reason.DIVERGED_NANORINF and not X[:, 2].any()
    assert np.delete(errors(X, exact), [2, place]).max() < 1e-7
    ksp.destroy()


def test_a_panel_that_stagnates_gets_a_remedy():
    problem = problems.anisotropic(0.02, 1e-6)
    B, ksp = loads(problem.A, 9), solver(attached(problem), pc_kacd_factor="auto")
    X = mat_solve(ksp, B)
    assert ksp.getConvergedReason() > 0 and errors(X, direct(problem.A, B)).max() < 1e-7
    assert ksp.getIterationNumber() < 30
    ksp.destroy()


@pytest.mark.parametrize("method", ["KaCG", "KaACD", "gmres"])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_nonsymmetric_matrix_goes_column_by_column(method, transposed):
    if transposed and not hasattr(PETSc.KSP, "matSolveTranspose"):
        pytest.skip("this PETSc has no KSPMatSolveTranspose")
    A = problems.convection(0.1, 1e-1).A
    B, ksp = loads(A, 4), solver(matrix(A), method)
    X = mat_solve(ksp, B, transposed=transposed)
    assert errors(X, direct(A.T if transposed else A, B)).max() < 1e-6
    ksp.destroy()


@pytest.mark.skipif(not hasattr(PETSc.KSP, "matSolveTranspose"), reason="newer PETSc has it")
@pytest.mark.parametrize("explicit", [False, True])
@pytest.mark.parametrize("name", ["scalar grains", "zeroed and scaled rows"])
def test_transposed_blocks(name, explicit):
    A = system(name).A
    B, ksp = loads(A.T, 9), solver(matrix(A), ksp_use_explicittranspose=explicit, ksp_rtol=1e-9)
    assert errors(mat_solve(ksp, B, transposed=True), direct(A.T, B)).max() < 1e-6
    ksp.destroy()


def test_guesses_monitors_and_tests_of_the_user_see_each_column():
    problem = system("scalar grains")
    B, ksp = loads(problem.A, 4), solver(attached(problem), ksp_rtol=1e-6)
    exact, starts = direct(problem.A, B), []
    assert errors(mat_solve(ksp, B, guess=exact), exact).max() < 1e-8
    assert ksp.getIterationNumber() == 0
    ksp.setMonitor(lambda _, iteration, norm: starts.append(iteration == 0))
    assert errors(mat_solve(ksp, B), exact).max() < 1e-4 and sum(starts) == 4
    ksp.monitorCancel()
    ksp.setConvergenceTest(lambda _, iteration, norm: Reason.CONVERGED_ITS * (iteration == 2))
    mat_solve(ksp, B)
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (Reason.CONVERGED_ITS, 2)
    ksp.destroy()


def test_new_values_batches_and_another_type():
    problem = system("scalar grains")
    B, M = loads(problem.A, 7), attached(problem)
    exact, ksp = direct(problem.A, B), solver(M, ksp_matsolve_batch_size=4)
    assert errors(mat_solve(ksp, B), exact).max() < 1e-7
    M.scale(2)
    assert errors(mat_solve(ksp, B), exact / 2).max() < 1e-7
    ksp.setType("cg")
    assert errors(mat_solve(ksp, B), exact / 2).max() < 1e-6
    ksp.destroy()


@pytest.mark.parametrize("options", [{}, {"method": "KaACD"}, {"ksp_type": "cg"}])
def test_solve_takes_a_block(options):
    problem = system("scalar grains")
    B, M = loads(problem.A, 5), attached(problem)
    result = kz.solve(M, mine(M, B), factor="never", **options)
    assert result.converged and len(result.history) == result.iterations + 1 > 5
    assert errors(np.vstack(WORLD.allgather(result.x)), direct(problem.A, B)).max() < 1e-5
    again = kz.solve(M, dense_matrix(mine(M, B), M.comm), factor="never", **options)
    assert np.array_equal(dense_rows(again.x), result.x)
    guessed = kz.solve(M, mine(M, B), x0=result.x, rtol=1e-4, factor="never", **options)
    assert guessed.converged and guessed.iterations == 0


def test_solve_takes_a_block_for_least_squares():
    rng = np.random.default_rng(0)
    A, B = randn(rng, 30, 12), randn(rng, 30, 4)
    result = kz.solve(A, B)
    assert result.converged and errors(result.x, la.lstsq(A, B)[0]).max() < 1e-6


def test_a_block_of_the_wrong_size_is_refused_on_every_rank():
    M = attached(problem := system("scalar grains"))
    B = mine(M, loads(problem.A, 4))
    with pytest.raises(kz.InputError, match="b has the wrong size"):
        kz.solve(M, B[1:] if WORLD.rank == WORLD.size - 1 else B)
    with pytest.raises(kz.InputError, match="x0 has the wrong size"):
        kz.solve(M, B, x0=B[:, :3])
    with pytest.raises(kz.InputError, match="not a dense one"):
        kz.solve(M, M)
    longer = dense_matrix(np.vstack([B, B[: WORLD.rank == 0]]), M.comm)
    with pytest.warns(RuntimeWarning, match="rows of B or X"):
        run_mat_solve(ksp := solver(M), longer, longer.duplicate())
    assert ksp.getConvergedReason() < 0
    ksp.destroy()
