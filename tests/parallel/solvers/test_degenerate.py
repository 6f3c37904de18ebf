"""Systems on which a solver could stop with a wrong x, and not notice."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    SOLVERS,
    attached,
    error,
    matrix,
    randn,
    solve,
    solve_with,
    solver,
    vector,
    whole,
)
from petsc4py import PETSc
from reference import laplacian

from demos import problems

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
