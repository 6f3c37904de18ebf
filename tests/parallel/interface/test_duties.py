"""What hosts expect of any KSP or PC."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    SOLVERS,
    WORLD,
    Reason,
    attached,
    error,
    matrix,
    mine,
    options,
    randn,
    solve,
    solve_with,
    solver,
    vector,
    view,
    whole,
)
from petsc4py import PETSc
from reference import direct, laplacian, nearly_dependent

import kakz_petsc as kz
from demos import problems

A = laplacian(6, 0.1)
X = np.cos(np.arange(36.0))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_preonly_reports_a_failed_inner_solve():
    problem = problems.curl_curl(8, 1e-3)
    inner = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}
    inner = {f"pc_kacd_kernel_{key}": value for key, value in inner.items()}
    ksp = solver(attached(problem, "kernel"), "preonly", **inner)
    assert solve_with(ksp, problem.b).reason == -11  # DIVERGED_PC_FAILED
    assert solve_with(ksp, 0 * problem.b).reason > 0
    ksp.setErrorIfNotConverged(True)
    with pytest.raises(PETSc.Error):
        solve_with(ksp, problem.b)


def test_fieldsplit_by_block_size():
    B = sp.kron(A, [[2, 1], [1, 2]], format="csr")
    x = np.cos(np.arange(72.0))
    split = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "additive"}
    result = solve(matrix(B, block=2), B @ x, **split)
    assert result.reason > 0 and error(result.x, x) < 1e-7


def test_a_shell_gets_vectors_like_the_users():
    M = matrix(A)

    class Ghosted:
        def mult(self, _, x, y):
            x.ghostUpdate()
            with x.localForm() as local:
                assert local.getSize() == x.getLocalSize() + 1
            M.mult(x, y)

    shell = PETSc.Mat().createPython(M.getSizes(), Ghosted())
    shell.setUp()
    x, b = (PETSc.Vec().createGhost([0], M.getSizes()[0]) for _ in range(2))
    b.setArray(mine(M, A @ X))
    solver(shell, "KaCG", M).solve(b, x)
    assert error(whole(x), X) < 1e-8


def test_nested_vectors_under_fieldsplit():
    M = PETSc.Mat().createNest([[matrix(A), None], [None, matrix(2 * A)]])
    b = PETSc.Vec().createNest([vector(matrix(A), A @ X) for _ in range(2)])
    x = b.duplicate()
    solver(M, pc_type="fieldsplit", pc_fieldsplit_type="additive").solve(b, x)
    assert error(whole(x.getNestSubVecs()[1]), X / 2) < 1e-8


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("kernel", ["auto", "none"])
@pytest.mark.parametrize("size", [1, 1e-6, 0])
def test_an_attached_null_space_leaves_the_guess_its_part(method, kernel, size):
    L = laplacian(6)
    M = matrix(L)
    M.setNullSpace(PETSc.NullSpace().create(constant=True))
    result = solve(M, size * L @ X, method, guess=7 + X - X.mean(), pc_kacd_kernel=kernel)
    assert result.reason > 0 and error(result.x, size * (X - X.mean()) + 7) < 1e-9


@pytest.mark.parametrize("method", ["cg", "KaCG"])
def test_a_reused_preconditioner_ignores_a_new_attachment(method):
    M = matrix(A)
    kz.set_kernel(M, mine(M, np.ones(36)))
    ksp = solver(M, method, pc_kacd_kernel="given", ksp_reuse_preconditioner=True)
    solve_with(ksp, A @ X)
    kz.set_kernel(M, mine(M, np.c_[np.ones(36), X]))
    assert error(solve_with(ksp, A @ X).x, X) < 1e-8 and "dimension 1" in view(ksp)
    ksp.getPC().setReusePreconditioner(False)
    assert error(solve_with(ksp, A @ X).x, X) < 1e-8 and "dimension 2" in view(ksp)


@pytest.mark.parametrize(
    "more", [{}, {"ksp_norm_type": "unpreconditioned"}, {"ksp_pc_side": "right"}]
)
def test_another_type_may_follow(more):
    ksp = solver(matrix(A), **more)
    solve_with(ksp, A @ X)
    ksp.setType("fgmres")
    assert error(solve_with(ksp, A @ X).x, X) < 1e-7


def test_options_in_any_case():
    problem = problems.curl_curl(3, 1e-3)
    chosen = {"PC_KaCD_Omega": 0.75, "pc_kacd_Kernel_PC_type": "jacobi"}
    text = solve(attached(problem, "kernel"), problem.b, **chosen).view
    assert "omega: 0.75" in text and "type: jacobi" in text


@pytest.mark.skipif(PETSc.Sys.getVersion() < (3, 20), reason="PETSc has no -ksp_min_it yet")
def test_min_it():
    result = solve(matrix(A), A @ X, ksp_rtol=1e-1, ksp_min_it=40)
    assert result.reason > 0 and result.iterations >= 40 and error(result.x, X) < 1e-10


def test_a_nonsymmetric_amat_with_a_symmetric_pmat():
    B = A + sp.diags([-0.4, 0.4], [-1, 1], shape=A.shape)
    result = solve_with(solver(matrix(B), "KaCG", matrix(A)), B @ X)
    assert result.reason > 0 and error(result.x, X) < 1e-8


class Shell:
    def __init__(self, M):
        self.M = M

    def mult(self, _, x, y):
        self.M.mult(x, y)

    def multTranspose(self, _, x, y):
        self.M.multTranspose(x, y)


@pytest.mark.parametrize("shape", ["tall", "square", "shell"])
@pytest.mark.parametrize("normal", ["assembled", "virtual"])
def test_the_pmat_may_be_the_normal_equations(shape, normal):
    B = nearly_dependent(12, 12 if shape == "square" else 20, eps=1e-3)[0].T
    b, M = randn(np.random.default_rng(0), len(B)), matrix(B)
    Pmat = matrix(B.conj().T @ B)
    if normal == "virtual":
        Pmat = PETSc.Mat().createNormalHermitian(M)
    if shape == "shell":
        M = PETSc.Mat().createPython(M.getSizes(), Shell(M))
        M.setUp()
    result = solve_with(solver(M, "KaCG", Pmat), b)
    assert result.reason > 0 and error(result.x, np.linalg.lstsq(B, b, rcond=None)[0]) < 1e-6


def test_scaled_normal_equations_as_the_matrix():
    N = PETSc.Mat().createNormalHermitian(M := matrix(A))
    N.scale(3)
    ksp, x = solver(N, "cg"), M.createVecRight()
    ksp.solve(vector(M, X), x)
    assert ksp.getConvergedReason() == Reason.CONVERGED_RTOL
    assert error(whole(x), direct(3 * A @ A, X)) < 1e-7


def test_under_telescope():
    ksp = solver(matrix(A), "gmres", pc_type="telescope", pc_telescope_reduction_factor=WORLD.size)
    inner = {"ksp_type": "preonly", "pc_type": "python", "pc_python_type": "kakz_petsc.SymKaCD"}
    with options(f"{ksp.getOptionsPrefix()}telescope_", **inner):
        assert error(solve_with(ksp, A @ X).x, X) < 1e-7
