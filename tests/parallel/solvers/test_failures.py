"""A failure says what to do next, and claims no more than is known."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import SOLVERS, Reason, attached, error, matrix, solve, solver, vector
from reference import direct, laplacian

from demos import problems
from demos.problems.stokes import stokes


def warning_of(*arguments, **options):
    with pytest.warns(RuntimeWarning) as caught:
        result = solve(*arguments, **options)
    return result, " ".join(str(w.message) for w in caught)


@pytest.mark.parametrize("method", SOLVERS)
def test_running_out_of_iterations(method):
    result, text = warning_of(matrix(laplacian(20, 1e-3)), np.arange(400.0), method, ksp_max_it=3)
    assert result.reason == Reason.DIVERGED_MAX_IT and "ksp_max_it" in text


@pytest.mark.parametrize("method, most", [("KaCG", 10**4), ("KaCG", 50), ("gmres", 250)])
def test_a_saddle_point_system_is_told_of_fieldsplit(method, most):
    problem = stokes(0.06)
    options = {"pc_kacd_form": "rows", "pc_kacd_kernel_size": 0, "ksp_max_it": most}
    result, text = warning_of(matrix(problem.A), problem.b, method, **options)
    assert "saddle-point" in text and "pc_type fieldsplit" in text and "inconsistent" not in text
    assert result.reason < 0 or error(result.x, direct(problem.A, problem.b)) < 1e-6


def test_a_solvable_system_is_not_called_inconsistent():
    A = laplacian(12, 1e-3)
    options = {"pc_kacd_form": "rows", "pc_kacd_kernel": "none", "ksp_divtol": 2}
    result, text = warning_of(matrix(A), np.ones(144), **options)
    assert result.reason == Reason.DIVERGED_DTOL and "inconsistent" not in text


def test_an_inconsistent_one_is_even_without_a_kernel():
    _, text = warning_of(matrix(laplacian(10)), np.arange(100.0), pc_kacd_kernel="none")
    assert "is inconsistent: at least" in text


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rtol", [1e-8, 1e-30])
def test_a_large_null_space_is_not_taken_for_negative_energy(rtol):
    problem = problems.curl_curl(4, 0.0)
    x = problem.A @ np.cos(np.arange(len(problem.b)))
    result = solve(
        attached(problem, "nothing"), problem.A @ x, ksp_rtol=rtol, pc_kacd_kernel="none"
    )
    assert result.reason > 0 and "form: gram" in result.view
    assert error(problem.A @ result.x, problem.A @ x) < 1e-7


def test_another_pc_is_named_with_the_options_that_replace_it():
    options = {"pc_type": "jacobi", "ksp_max_it": 5}
    result, text = warning_of(matrix(laplacian(20, 1e-3)), np.arange(400.0), **options)
    for said in text, result.view:
        assert "preconditioner is jacobi" in said and "pc_python_type kakz_petsc.SymKaCD" in said


def test_an_inconsistent_transposed_solve():
    A = np.random.default_rng(0).standard_normal((10, 10))
    A[:, 9] = A[:, 0]
    M = matrix(A)
    ksp = solver(M)
    with pytest.warns(RuntimeWarning, match="is inconsistent"):
        ksp.solveTranspose(vector(M, np.arange(10.0)), M.createVecLeft())
    assert ksp.getConvergedReason() < 0


def test_boundary_rows_of_the_other_sign_are_no_saddle_point():
    free = sp.diags(1.0 * (np.arange(400) >= 40))
    A = sp.identity(400) - free - free @ laplacian(20, -0.3)
    _, text = warning_of(matrix(A), np.ones(400), ksp_max_it=5, pc_kacd_kernel="none")
    assert "saddle" not in text
