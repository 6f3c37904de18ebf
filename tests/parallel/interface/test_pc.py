"""SymKaCD as a PETSc preconditioner."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    WORLD,
    dense_pc,
    error,
    mark,
    matrix,
    mine,
    null_space,
    randn,
    solve,
    solver,
    vector,
    view,
    whole,
)
from numpy.testing import assert_allclose
from petsc4py import PETSc
from reference import laplacian, nearly_dependent

import kakz_petsc as kz
from kakz_petsc.support.matrices import dense_matrix, dense_rows


@pytest.fixture(params=["rows", "columns", "gram", "patches"])
def pc(request):
    A, marked = nearly_dependent()
    operator = {"rows": A, "columns": A.conj().T}.get(request.param, A @ A.conj().T)
    M = matrix(operator)
    if request.param == "rows":
        mark(M, marked)
    if request.param == "patches":
        kz.set_patches(M, [[0, 5, 11], [4, 5, 6]] if WORLD.rank == 0 else [])
        kz.set_coarse_space(M, matrix(np.kron(np.eye(3), np.ones((4, 1)))))
    return solver(M, "preonly", pc_kacd_omega=1.2).getPC()


def test_transpose_is_exact(pc):
    forward = dense_pc(pc)
    assert_allclose(dense_pc(pc, transposed=True), forward.T, atol=1e-11 * abs(forward).max())


@pytest.mark.parametrize("width", [1, 19])
def test_mat_apply_is_apply_by_columns(pc, width):
    M = pc.getOperators()[1]
    R = randn(np.random.default_rng(0), M.getSize()[0], width)
    expected = dense_pc(pc) @ R
    Z = dense_matrix(mine(M, 0 * expected, "right"), M.comm)
    pc.matApply(dense_matrix(mine(M, R), M.comm), Z)
    assert_allclose(dense_rows(Z), mine(M, expected, "right"), atol=1e-11 * abs(expected).max())


def test_view_shows_whether_the_kernel_was_used():
    A, marked = nearly_dependent()
    M = matrix(A)
    mark(M, marked)
    assert "not set up" in view(solver(M))
    text = solve(M, np.ones(12), pc_kacd_omega=0.9).view
    assert "form: rows" in text and "omega: 0.9" in text
    assert "kernel: dependent rows, dimension 3" in text
    assert "kernel: none, dimension 0" in solve(M, np.ones(12), pc_kacd_kernel="none").view


def test_events_count_flops():
    PETSc.Log.begin()
    M = matrix(laplacian(8, 1e-6))
    events = [PETSc.Log.Event(name) for name in ("KaCDSweep", "KaCDCorrect", "KaCDSetUp")]
    before = [event.getPerfInfo()["flops"] for event in events]
    solve(M, np.arange(64.0))
    counted = np.array([event.getPerfInfo()["flops"] for event in events]) - before
    assert np.all(M.comm.tompi4py().allreduce(counted) > 0)  # a rank may be left with no rows


@pytest.mark.parametrize("method", ["gmres", "bcgs", "richardson"])
def test_under_petscs_solvers_in_the_rows_form(method):
    A, marked = nearly_dependent(12, 12, eps=1e-7)
    x = randn(np.random.default_rng(0), 12)
    M = matrix(A)
    mark(M, marked)
    result = solve(M, A @ x, method, ksp_rtol=1e-8)
    assert result.reason > 0 and error(result.x, x) < 1e-6


def test_without_a_kernel_it_is_petscs_symmetric_sor():
    M = matrix(laplacian(12, 0.1), comm=PETSc.COMM_SELF.tompi4py())
    b = np.cos(np.arange(144.0))
    ours = solve(M, b, "cg", pc_kacd_kernel="none")
    theirs = solve(M, b, "cg", pc_type="sor")
    assert ours.iterations == theirs.iterations and error(ours.x, theirs.x) < 1e-12


@pytest.mark.parametrize("kind", ["baij", "sbaij", "dense", "nest"])
@pytest.mark.parametrize("method", ["cg", "KaCG"])
def test_matrix_types(kind, method):
    A = sp.kron(laplacian(6, 1e-6), [[2, 1], [1, 2]], format="csr")
    x = np.cos(np.arange(72.0))
    M = matrix(A, block=2)
    if kind == "nest":
        start, stop = M.getOwnershipRange()
        halves = [PETSc.IS().createStride((stop - start) // 2, start + c, 2) for c in (0, 1)]
        parts = [[M.createSubMatrix(rows, columns) for columns in halves] for rows in halves]
        M = PETSc.Mat().createNest(parts, halves, halves)
    else:
        M.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        M = M.convert(kind, PETSc.Mat())
    kz.set_kernel(M, mine(M, np.tile(np.eye(2), (36, 1))))
    result = solve(M, A @ x, method)
    assert "form: gram" in result.view and "kernel: given, dimension 2" in result.view
    assert result.iterations < 30 and error(result.x, x) < 1e-7
    assert kind in M.getType()


def test_nested_vectors():
    A = laplacian(5, 0.1)
    M = PETSc.Mat().createNest([[matrix(A), None], [None, matrix(A)]])
    ones = vector(matrix(A), np.ones(25))
    b = PETSc.Vec().createNest([ones, ones.copy()])
    for method in "cg", "KaCG":
        x = b.duplicate()
        solver(M, method).solve(b, x)
        assert error(whole(x.getNestSubVecs()[1]), np.full(25, 10)) < 1e-8


@pytest.mark.parametrize("given_as", ["array", "scipy", "vectors", "dense", "sparse", "near null"])
def test_ways_to_give_a_kernel(given_as):
    A = laplacian(10, 1e-8)
    M, S = matrix(A), np.ones((100, 1))
    if given_as == "near null":
        M.setNearNullSpace(null_space(M, S))
    else:
        kinds = {
            "array": mine(M, S),
            "scipy": sp.csr_matrix(mine(M, S)),
            "vectors": [vector(M, S[:, 0])],
            "dense": dense_matrix(mine(M, S), M.comm),
            "sparse": matrix(S),
        }
        kz.set_kernel(M, kinds[given_as])
    x = 5 + np.cos(np.arange(100.0))
    result = solve(M, A @ x, pc_kacd_kernel="given")
    assert "dimension 1" in result.view and error(result.x, x) < 1e-6


def test_cg_warns_when_its_norm_hides_a_large_residual():
    M = matrix(laplacian(10, 1e-11))
    with pytest.warns(RuntimeWarning, match="true residual"):
        solve(M, np.arange(100.0), "cg", ksp_rtol=1e-6)


def test_view_gives_the_reasons_for_the_set_up():
    text = solve(matrix(nearly_dependent(12, 12)[0][::-1]), np.ones(12)).view
    assert "rows: the matrix is nonsymmetric" in text and " search: " in text


def test_the_type_names_that_the_view_prints_can_be_given_back():
    M = matrix(laplacian(4, 1.0))
    names = {"ksp_python_type": "kakz_petsc.ksp.KaCG", "pc_python_type": "kakz_petsc.pc.SymKaCD"}
    assert error(solve(M, np.ones(16), pc_type="python", **names).x, np.ones(16)) < 1e-9
