"""Under PETSc's own solvers: a wrong x gets a warning, a right one none, a slow solve a factor."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import attached, error, matrix, null_space, options, solve, solve_with, solver, view
from petsc4py import PETSc
from reference import laplacian

from demos import problems

HARD = {
    "spline": lambda: problems.smoothing_spline(240),
    "power flow": lambda: problems.power_flow(200),
    "shell": lambda: problems.thin_shell(4),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("method", ["gmres", "bcgs"])
@pytest.mark.slow
def test_no_wrong_x_converges_in_silence(name, method, recwarn):
    problem = HARD[name]()
    result = solve(matrix(problem.A), problem.b, method, ksp_rtol=1e-5, ksp_max_it=150)
    wrong = error(result.x, sp.linalg.spsolve(problem.A.tocsc(), problem.b)) > 2e-3
    warned = any("met its tolerance" in str(each.message) for each in recwarn)
    assert warned or result.reason < 0 or not wrong


def test_a_slow_mode_is_found_though_the_residual_is_small():
    A, x = sp.block_diag([laplacian(6, 1e-9)] * 4), np.cos(np.arange(144.0) ** 2) + 0.3
    with pytest.warns(RuntimeWarning, match="x is off by"):
        result = solve(
            matrix(A), A @ x, "gmres", ksp_rtol=1e-6, pc_kacd_form="rows", pc_kacd_kernel_size=0
        )
    assert result.reason > 0 and error(result.x, x) > 0.1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rtol", [1e-5, 1e-9])
@pytest.mark.parametrize("method", ["cg", "gmres", "bcgs"])
def test_good_solves_are_quiet(method, rtol):
    for problem in problems.scalar_grains(0.03, 1e-6, 2), problems.beam(4):
        result = solve(attached(problem), problem.b, method, ksp_rtol=rtol)
        exact = sp.linalg.spsolve(problem.A.tocsc(), problem.b)
        assert result.reason > 0 and error(result.x, exact) < 100 * rtol


def test_the_bare_pc_changes_its_mind_between_solves(monkeypatch):
    L = laplacian(40, 1e-3)
    ksp = solver(matrix(L @ L), "cg", pc_kacd_factor="auto", ksp_rtol=1e-6, pc_kacd_kernel_size=0)
    with monkeypatch.context() as misjudging:
        misjudging.setattr("kakz_petsc.build.choose", lambda *_: None)
        ksp.setUp()
    first = solve_with(ksp, b := np.cos(np.arange(1600.0)))
    assert "the next solve gets one" in view(ksp)
    second = solve_with(ksp, b)
    assert second.iterations <= 2 and first.iterations > 90 and error(first.x, second.x) < 1e-3


def test_a_null_space_that_is_only_nearly_null_is_named():
    problem = problems.rounded_neumann(10)
    M = matrix(problem.A)
    M.setNullSpace(null_space(M, problem.null_space))
    with pytest.warns(RuntimeWarning, match="only nearly null.*ksp_rtol") as caught:
        result = solve(M, problem.b, pc_kacd_factor="auto")
    assert "search" not in str(caught[0].message) and "factor: none" in result.view


@pytest.mark.parametrize("chosen", [{}, {"pc_type": "jacobi"}])
def test_a_pc_that_the_host_has_set_is_named_once(chosen, recwarn):
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix("host_")
    ksp.setOperators(matrix(laplacian(5, 1.0)))
    ksp.getPC().setType("jacobi")
    with options("host_", ksp_type="python", ksp_python_type="kakz_petsc.KaCG", **chosen):
        ksp.setFromOptions()
    for _ in range(2):
        assert solve_with(ksp, np.ones(25)).reason > 0
    said = [each for each in recwarn if "-host_pc_python_type" in str(each.message)]
    assert len(said) == (not chosen) and ksp.getPC().getType() == "jacobi"
