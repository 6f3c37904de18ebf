"""With nothing attached: the form, the kernel, rank deficiency, least squares and reuse."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    SOLVERS,
    WORLD,
    attached,
    error,
    mark,
    matrix,
    null_space,
    randn,
    solve,
    solve_with,
    solver,
    view,
)
from petsc4py import PETSc
from reference import laplacian, nearly_dependent

import kakz_petsc as kz
from demos import problems
from kakz_petsc.kernel.preconditioner import ProbePlan
from kakz_petsc.support.decisions import Verdict


def lstsq(A, b):
    return np.linalg.lstsq(sp.csr_matrix(A).toarray(), b, rcond=1e-13)[0]


@pytest.mark.parametrize("kernel", ["auto", "none"])
def test_a_symmetric_indefinite_matrix_with_a_positive_diagonal(kernel):
    A = laplacian(12, -0.5)
    x = np.cos(np.arange(144.0))
    result = solve(matrix(A), A @ x, pc_kacd_kernel=kernel)
    assert "form: rows" in result.view and error(result.x, x) < 1e-7


@pytest.mark.parametrize("method", SOLVERS)
def test_indefiniteness_that_shows_only_in_the_solve(method, monkeypatch):
    monkeypatch.setattr(
        "kakz_petsc.kernel.sources.plan_probe", lambda *_: ProbePlan(0, Verdict(False, ""))
    )
    A = sp.diags([1.0, 0.1, 1.0], [-1, 0, 1], shape=(10, 10))
    x = np.cos(np.arange(10.0))
    result = solve(matrix(A), A @ x, method, pc_kacd_kernel="given")
    assert "form: rows" in result.view and result.reason > 0 and error(result.x, x) < 1e-7


@pytest.mark.parametrize("form", ["gram", "columns"])
def test_detection_in_the_other_forms(form):
    A = problems.constraints(8, 1e-4 if form == "gram" else 1e-8, k=12).A
    A = A @ A.T if form == "gram" else A.T
    x = np.cos(np.arange(A.shape[1]))
    result = solve(matrix(A), A @ x, ksp_rtol=1e-8)
    assert f"form: {form}" in result.view and "detected, dimension 12" in result.view
    assert result.iterations < 50 and error(result.x, x) < 1e-5


def test_no_gap():
    A = laplacian(20, 1e-2)
    M, x = matrix(A), np.cos(np.arange(400.0))
    plain = solve(M, A @ x, pc_kacd_form="rows", pc_kacd_kernel="none")
    found = solve(M, A @ x, pc_kacd_form="rows", pc_kacd_kernel="detect")
    assert found.iterations < plain.iterations / 2 and error(found.x, x) < 1e-7


def test_nothing_to_find():
    problem = problems.poisson(8)
    assert "kernel: none" in solve(matrix(problem.A), problem.b).view


def test_a_floating_body_with_only_its_block_size():
    problem = problems.floating(7, 1e-6, elastic=True)
    result = solve(attached(problem, "nothing"), problem.b, ksp_rtol=1e-6)
    known = solve(attached(problem), problem.b, ksp_rtol=1e-6, pc_kacd_kernel="given")
    assert result.iterations <= known.iterations + 2 and error(result.x, known.x) < 1e-5


def test_stiff_parts_that_cross_ranks():
    g = 30
    stiff = np.zeros((g, g), bool)
    stiff[2:28, 3:6] = stiff[2:28, 10:12] = stiff[26:28, 3:12] = True  # a U
    stiff[5:25, 20:24] = stiff[3:6, 26:29] = True
    edges = sp.triu(laplacian(g), 1).tocoo()
    weights = np.where(stiff.ravel()[edges.row] & stiff.ravel()[edges.col], 1e8, 1.0)
    W = sp.coo_matrix((weights, (edges.row, edges.col)), edges.shape)
    A = sp.csgraph.laplacian(W + W.T) + sp.diags((np.arange(g * g) < g) * 1.0)
    result = solve(matrix(A), np.ones(g * g), ksp_rtol=1e-6)
    assert "constants on aggregates" in result.view and result.iterations <= 45
    assert error(result.x, np.linalg.solve(A.toarray(), np.ones(g * g))) < 1e-5


@pytest.mark.parametrize("method", SOLVERS)
class TestRankAndShape:
    def test_least_squares(self, method):
        A = nearly_dependent(eps=1e-3)[0].T
        b = randn(np.random.default_rng(0), 20)
        result = solve(matrix(A), b, method)
        assert result.reason > 0 and error(result.x, lstsq(A, b)) < 1e-7

    @pytest.mark.filterwarnings("error")
    def test_b_orthogonal_to_the_range(self, method):
        A = nearly_dependent(eps=1.0)[0].T
        result = solve(matrix(A), np.linalg.svd(A)[0][:, -1], method)
        assert result.reason > 0 and abs(result.x).max() < 1e-13

    @pytest.mark.parametrize("marked", [None, [1, 2]])
    def test_the_papers_three_by_two(self, method, marked):
        A = np.array([[1, -1], [1 + 1e-6, -1 + 1e-6], [2, -2]])
        M = matrix(A)
        if marked:
            mark(M, marked)
        result = solve(M, A @ [1, 2], method)
        assert result.reason > 0 and error(result.x, [1, 2]) < 1e-8

    @pytest.mark.parametrize("form", ["rows", "columns", "gram"])
    def test_duplicate_and_zero_rows_give_the_least_norm(self, method, form):
        A = nearly_dependent(eps=1e-2)[0]
        A = np.vstack([A, A[:3], np.zeros((2, 20))])
        A = {"rows": A, "columns": A.T, "gram": A @ A.conj().T}[form]
        rng = np.random.default_rng(0)
        b = randn(rng, 20) if form == "columns" else A @ randn(rng, A.shape[1])
        result = solve(matrix(A), b, method)
        assert f"form: {form}" in result.view and "exact null space: dimension 3" in result.view
        assert result.reason > 0 and error(result.x, lstsq(A, b)) < 1e-7

    @pytest.mark.parametrize("kernel", ["auto", "none"])
    @pytest.mark.parametrize("size", [1.0, 1e-6])
    def test_an_inconsistent_system_ends_promptly(self, method, kernel, size):
        A = nearly_dependent(eps=1.0)[0]
        A = np.vstack([A, A[:1]])
        b = A @ np.ones(20) + size * np.eye(13)[0]
        with pytest.warns(RuntimeWarning, match="inconsistent.*columns"):
            result = solve(matrix(A), b, method, pc_kacd_kernel=kernel)
        consistent = solve(matrix(A), A @ np.ones(20), method, pc_kacd_kernel=kernel)
        assert result.reason < 0 and result.iterations < 4 * consistent.iterations


def test_more_null_vectors_than_the_kernel_holds():
    problem = problems.constraints(7, 1e-2, k=2)
    A = sp.vstack([problem.A, problem.A[:200]])
    result = solve(matrix(A), A @ problem.x)
    assert result.reason > 0 and error(result.x, problem.x) < 1e-7


def test_a_graph_laplacian_with_many_components():
    A = sp.block_diag([laplacian(3 + i % 3) for i in range(40)] + [sp.csr_matrix((3, 3))])
    b = A @ np.cos(np.arange(A.shape[0]))
    result = solve(matrix(A), b)
    assert result.reason > 0 and error(result.x, lstsq(A, b)) < 1e-8


def set_up_flops(ksp):
    PETSc.Log.begin()
    event = PETSc.Log.Event("KaCDSetUp")
    before = event.getPerfInfo()["flops"]
    ksp.getPC().setUp()
    return event.getPerfInfo()["flops"] - before


def test_further_right_hand_sides_and_changed_values():
    problem = problems.constraints(10, 1e-8)
    M = matrix(problem.A)
    ksp = solver(M, ksp_rtol=1e-7)
    cold = set_up_flops(ksp)
    first = solve_with(ksp, problem.b)
    assert set_up_flops(ksp) == 0
    rng = np.random.default_rng(0)
    scaled = sp.diags(1 + 1e-3 * rng.random(len(problem.b)))
    matrix(scaled @ problem.A).copy(M)
    assert 0 < set_up_flops(ksp) < 0.8 * cold
    again = solve_with(ksp, scaled @ problem.b)
    assert again.iterations <= first.iterations + 1 and error(again.x, problem.x) < 1e-5

    other = problems.constraints(10, 1e-8, seed=1)
    ksp.setOperators(matrix(other.A))
    assert error(solve_with(ksp, other.b).x, other.x) < 1e-5 and "dimension 16" in view(ksp)


@pytest.mark.parametrize("sparse", [False, True])
def test_the_kernel_can_be_saved_and_given_back(shared_path, sparse):
    problem = problems.inclusions(9, 1e-6, q=3) if sparse else problems.constraints(8, 1e-9)
    ksp = solver(attached(problem, "near_null"), ksp_rtol=1e-7)
    first = solve_with(ksp, problem.b)
    viewer = PETSc.Viewer().createBinary(str(shared_path / "kernel"), "w")
    kernel = kz.get_kernel(ksp)
    kernel.view(viewer)
    columns = kernel.getSize()[1]
    viewer.destroy()

    M = attached(problem, "nothing")
    S = PETSc.Mat().create()
    S.setSizes((M.getSizes()[0], (None, columns)))
    viewer = PETSc.Viewer().createBinary(str(shared_path / "kernel"), "r")
    kz.set_kernel(M, S.load(viewer))
    viewer.destroy()
    PETSc.Options().delValue("matload_block_size")  # which PETSc took from the .info file
    again = solve(M, problem.b, ksp_rtol=1e-7, pc_kacd_kernel="given")
    assert abs(again.iterations - first.iterations) <= 1 and error(again.x, first.x) < 1e-5


@pytest.mark.parametrize("form", ["rows", "columns"])
def test_null_vectors_beside_small_singular_values(form):
    problem = problems.constraints(12, 1e-4)
    A = sp.vstack([problem.A, problem.A[[5, 500, 1000]]]).tocsr()
    x = problem.x
    if form == "columns":
        A, x = A.T, A @ np.cos(np.arange(len(x)))
    result = solve(matrix(A), A @ x, ksp_rtol=1e-8)
    assert "dimension 16" in result.view and "exact null space: dimension 3" in result.view
    assert result.reason > 0 and error(result.x, x) < 1e-6


def test_a_mode_that_the_constants_miss_under_a_slow_bulk():
    """Two plates whose nodes are interleaved, of which one's constant alternates in sign."""
    g = 40
    signs = sp.diags(np.where(np.arange(g * g) % 7 < 3, -1.0, 1.0))
    plate = laplacian(g, 1e-9)
    A = sp.kron(plate, np.diag([1, 0])) + sp.kron(signs @ plate @ signs, np.diag([0, 1]))
    x = np.cos(np.arange(2 * g * g)) + np.kron(signs.diagonal(), [0, 1])
    result = solve(matrix(A), A @ x, ksp_rtol=1e-8)
    assert result.reason > 0 and error(result.x, x) < 1e-5


def test_no_search_for_a_kernel_that_is_far_too_large():
    problem = problems.curl_curl(14, 1e-6)
    ksp = solver(matrix(problem.A))
    ksp.setUp()
    assert "detected" not in view(ksp)


def test_components_are_found_without_a_block_size():
    problem = problems.floating(4, 1e-6, elastic=True)
    shares = [3 * len(part) for part in np.array_split(range(125), WORLD.size)]
    result = solve(matrix(problem.A, shares), problem.b, ksp_rtol=1e-6, pc_kacd_kernel_size=0)
    assert "kernel: constants, dimension 3" in result.view


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kernel", ["auto", "none"])
def test_a_matrix_so_indefinite_that_a_sweep_overflows(kernel):
    A = sp.diags([1.0, 0.01, 1.0], [-1, 0, 1], shape=(600, 600))
    x = np.cos(np.arange(600.0) ** 2)
    result = solve(matrix(A), A @ x, pc_kacd_kernel=kernel)
    assert "form: rows" in result.view and result.reason > 0 and error(result.x, x) < 1e-7


def test_a_vector_with_no_energy_that_is_not_quite_null_is_cleaned():
    A, x = laplacian(5), np.cos(np.arange(25.0) ** 2)
    signs = np.sign(x)
    A, x = sp.diags(signs) @ A @ sp.diags(signs), x - signs * (signs @ x) / 25
    M = matrix(A)
    M.setNearNullSpace(null_space(M, signs + 1e-9 * np.sin(np.arange(25.0))))
    assert error(solve(M, A @ x).x, x) < 1e-7
