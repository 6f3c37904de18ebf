"""Each fault is named on every rank, though only the last rank holds it."""

import warnings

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
    mine,
    options,
    refused,
    solve,
    solve_with,
    solver,
    vector,
    whole,
)
from petsc4py import PETSc
from reference import laplacian, nearly_dependent

import kakz_petsc as kz
from demos import problems

A = laplacian(4, 0.1).toarray()
X = np.cos(np.arange(16.0))
LAST = WORLD.rank == WORLD.size - 1
parallel = pytest.mark.skipif(WORLD.size == 1, reason="cannot happen on one rank")


def spoilt(values, bad):
    values = np.array(values)
    values.flat[-1] = bad
    return values


def assert_usable(ksp):
    assert error(solve_with(ksp, A @ X).x, X) < 1e-7


@pytest.mark.parametrize("method", ["cg", "KaCG"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
class TestNotFinite:
    def test_matrix(self, method, bad):
        ksp = solver(matrix(spoilt(A, bad)), method)
        for _ in range(4):
            with refused("matrix has a NaN or Inf"):
                solve_with(ksp, X)
        ksp.setOperators(matrix(A))
        assert_usable(ksp)

    def test_matrix_changed_in_place(self, method, bad):
        M = matrix(A)
        ksp = solver(M, method)
        for _ in range(4):
            assert_usable(ksp)
            matrix(spoilt(A, bad)).copy(M)
            # Newer PETSc sets up before the solve begins, where an error can still be raised.
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    assert solve_with(ksp, X).reason < 0
                    cause = caught[0].message
                except PETSc.Error as raised:
                    cause = raised.__cause__
            assert "matrix has a NaN or Inf" in str(cause)
            matrix(A).copy(M)

    @pytest.mark.filterwarnings("ignore::RuntimeWarning")
    def test_right_hand_side(self, method, bad):
        M = matrix(A)
        ksp, b = solver(M, method), vector(M, spoilt(X, bad))
        ksp.solve(b, M.createVecRight())
        assert ksp.getConvergedReason() < 0
        np.testing.assert_array_equal(whole(b), spoilt(X, bad))
        assert_usable(ksp)

    @pytest.mark.parametrize("attach", [kz.set_kernel, kz.set_coarse_space])
    def test_attachment(self, method, bad, attach):
        M = matrix(A)
        ksp = solver(M, method)
        attach(M, mine(M, spoilt(np.ones((16, 1)), bad)))
        with refused("(kernel|coarse space) has a NaN or Inf"):
            solve_with(ksp, X)
        attach(M, None)
        assert_usable(ksp)


@pytest.mark.parametrize("method", SOLVERS)
def test_a_zero_row_with_nonzero_b(method):
    wide = np.vstack([nearly_dependent()[0], np.zeros(20)])
    for B in wide, sp.block_diag([A[:12, :12], [[0]]]):
        with pytest.warns(RuntimeWarning, match="row 12 of the matrix is zero"):
            assert solve(matrix(B), np.ones(13), method).reason < 0


def test_unassembled_and_matrix_free():
    M = matrix(A)
    shell = PETSc.Mat().createPython(M.getSizes(), object())
    shell.setUp()
    shell.assemble()
    nest = PETSc.Mat().createNest([[M, None], [None, shell]])
    unassembled = PETSc.Mat().createAIJ(M.getSizes(), nnz=1)
    for P, cause in (shell, "matrix-free"), (nest, "matrix-free"), (unassembled, "not assembled"):
        with refused(cause):
            solver(P).setUp()


def test_unassembled_on_one_rank():
    M = matrix(A)
    if LAST:
        M.setValue(15, 15, 3.0)
    with refused("not assembled"):
        solver(M).setUp()


@pytest.mark.parametrize(
    "B, cause",
    [
        (A + np.eye(16)[:, [15]] @ np.eye(16)[[14]] * 1e-6, "nonsymmetric"),
        (A[:12], "not square"),
        (spoilt(A, -1), "indefinite"),
        (spoilt(A, 0), "indefinite"),
        (A - np.eye(16), "indefinite"),
    ],
)
@pytest.mark.parametrize("kernel", ["auto", "none"])
def test_forced_into_the_gram_form(B, cause, kernel):
    with refused(cause):
        solver(matrix(B), pc_kacd_form="gram", pc_kacd_kernel=kernel).setUp()


def test_an_indefinite_patch():
    M = matrix(A - np.eye(16))
    kz.set_patches(M, [range(16)] if LAST else [])
    with refused("indefinite"):
        solver(M).setUp()


@pytest.mark.parametrize("method", ["cg", "KaCG", "KaACD"])
def test_a_failed_inner_solve(method):
    problem = problems.curl_curl(8, 1e-3)
    inner = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}
    inner = {f"pc_kacd_kernel_{key}": value for key, value in inner.items()}
    with pytest.warns(RuntimeWarning, match="inner solver.*failed"):
        assert solve(attached(problem, "kernel"), problem.b, method, **inner).reason < 0


def test_a_misspelt_inner_solver():
    problem = problems.curl_curl(3, 1e-3)
    with refused("inner solver.*pc_kacd_kernel_"):
        solver(attached(problem, "kernel"), pc_kacd_kernel_pc_type="gmag").setUp()


@pytest.mark.parametrize(
    "attach, value, cause",
    [
        (kz.set_dependent_rows, lambda M: [16] if LAST else [], "index 16 is out of range"),
        (kz.set_dependent_rows, lambda M: [-1] if LAST else [], "index -1 is out of range"),
        (kz.set_dependent_rows, lambda M: [2**32 + 1] if LAST else [], "out of range"),
        (kz.set_dependent_rows, lambda M: [1.5] if LAST else [], "must be integers"),
        (kz.set_dependent_rows, lambda M: range(*M.getOwnershipRange()), "all rows"),
        (kz.set_patches, lambda M: [[0, 99]] if LAST else [], "index 99 is out of range"),
        (kz.set_patches, lambda M: matrix(np.ones((15, 2))), "wrong size"),
        (kz.set_kernel, lambda M: np.ones((M.getLocalSize()[0] + LAST, 1)), "wrong size"),
        (kz.set_kernel, lambda M: "ones" if LAST else mine(M, X), "expected a Mat"),
        (kz.set_kernel, lambda M: np.ones((M.getLocalSize()[0], 3000)), "limit is 2048"),
        (kz.set_coarse_space, lambda M: matrix(np.ones((17, 2))), "wrong size"),
        pytest.param(
            kz.set_kernel,
            lambda M: mine(M, np.ones((16, 1 + LAST))),
            "different columns",
            marks=parallel,
        ),
        pytest.param(
            kz.set_kernel,
            lambda M: matrix(A, [16] + [0] * (WORLD.size - 1)),
            "wrong layout",
            marks=parallel,
        ),
        pytest.param(
            kz.set_kernel,
            lambda M: matrix(A, comm=PETSc.COMM_SELF.tompi4py()),
            "communicator",
            marks=parallel,
        ),
    ],
)
def test_attachments(attach, value, cause):
    M = matrix(A)
    with refused(cause):
        attach(M, value(M))
    assert_usable(solver(M))


@pytest.mark.parametrize(
    "key", ["kakz_kernel", "kakz_patches", "kakz_coarse_space", "kakz_dependent_rows"]
)
def test_attachments_composed_directly_are_checked_at_set_up(key):
    M = matrix(A)
    for wrong, cause in (matrix(np.ones((15, 2))), "wrong size|an IS"), (vector(M, X), "must be a"):
        M.compose(key, wrong)
        with refused(cause):
            solver(M).setUp()


@parallel
@pytest.mark.parametrize("attach", [kz.set_dependent_rows, kz.set_patches, kz.set_kernel])
def test_none_on_some_ranks(attach):
    with refused("in the same way"):
        attach(matrix(A), [15] if LAST else None)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fault_in_one_block_of_block_jacobi():
    ksp = solver(matrix(spoilt(A, np.nan)), "gmres", pc_type="bjacobi")
    inner = {"sub_pc_type": "python", "sub_pc_python_type": "kakz_petsc.SymKaCD"}
    with options(ksp.getOptionsPrefix(), **inner):
        assert solve_with(ksp, X).reason < 0


def test_a_patch_past_the_limit():
    M = matrix(sp.identity(5000))
    kz.set_patches(M, [np.arange(5000)] if LAST else [])
    with refused("5000 unknowns.*limit"):
        solver(M).setUp()


@pytest.mark.parametrize(
    "name, value",
    [
        ("pc_kacd_omega", 2),
        ("pc_kacd_omega", 0),
        ("pc_kacd_omega", "nan"),
        ("pc_kacd_omega", "1,5"),
        ("pc_kacd_form", "row"),
        ("pc_kacd_form", None),
        ("pc_kacd_kernel", "detetc"),
        ("pc_kacd_kernel_size", -1),
        ("pc_kacd_kernel_size", 2.5),
        ("pc_kacd_kernel_size", 10**6),
        ("ksp_kaacd_rho", -0.1),
        ("ksp_kaacd_rho", 1.5),
        ("ksp_kaacd_gamma0", 0),
    ],
)
def test_options(name, value):
    with refused(f"{name} must be"):
        solver(matrix(A), "KaACD", **{name: value})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", SOLVERS)
class TestOrdinary:
    @pytest.mark.parametrize("B", [A, A[:12], A[:, :12]])
    def test_zero_and_tiny_right_hand_sides(self, method, B):
        M = matrix(B)
        zero = solve(M, np.zeros(len(B)), method)
        assert zero.reason > 0 and zero.iterations == 0 and not zero.x.any()
        b = 1e-30 * B @ X[: B.shape[1]]
        tiny = solve(M, b, method, guess=np.ones(B.shape[1]))
        assert tiny.reason > 0 and error(tiny.x, np.linalg.pinv(B) @ b) < 1e-7

    @pytest.mark.parametrize(
        "B", [[[2.0]], [[-2.0]], [[1.0, 2.0]], [[1.0], [2.0]], [[0.0]], A[:2, :2]]
    )
    def test_tiny_systems_leave_ranks_without_rows(self, method, B):
        b = np.array(B) @ np.ones(len(B[0]))
        result = solve(matrix(B), b, method)
        assert result.reason > 0
        np.testing.assert_allclose(result.x, np.linalg.pinv(B) @ b, rtol=1e-8)

    @pytest.mark.parametrize("shape", ["wide", "marked", "square", "symmetric", "tall"])
    def test_rows_scaled_over_24_decades(self, method, shape):
        B, marked = nearly_dependent(12, 12 if shape == "square" else 20, eps=1e-6)
        B = {"symmetric": A, "tall": B.T}.get(shape, B)
        x = B.conj().T @ X[:12] if shape in ("wide", "marked") else X[: B.shape[1]]
        scale = np.random.default_rng(0).permutation(np.logspace(-12, 12, len(B)))
        columns = scale if shape == "symmetric" else np.ones(B.shape[1])
        M = matrix(scale[:, None] * B * columns)
        if shape == "marked":
            mark(M, marked)
        result = solve(M, scale * (B @ x), method)
        assert result.reason > 0 and error(result.x * columns, x) < 1e-6

    @pytest.mark.parametrize("B", [A, A[:12]])
    def test_useless_repeated_and_empty_kernels(self, method, B):
        M, b = matrix(B), B @ X
        useless = np.random.default_rng(0).random((len(B), 2))
        for S in useless, useless[:, [0, 1, 0, 0]], 0 * useless, useless[:, :0], np.eye(len(B)):
            kz.set_kernel(M, mine(M, S))
            result = solve(M, b, method)
            assert result.reason > 0 and error(result.x, np.linalg.pinv(B) @ b) < 1e-7
