"""What a C program expects of any PETSc solver."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from compiled import direct, distance, kacg, symkacd

SOURCES = Path(__file__).parent / "c"
LINEAR, NEWTON, TRUSS = (SOURCES / f"{name}.c" for name in ("linear", "newton", "truss"))

KAACD = kacg().replace("KaCG", "KaACD")
MISTAKES = {
    "an option of the solver's PC": (f"{kacg()} -pc_kacd_form row", "'row'"),
    "an option of the PC": (f"{symkacd()} -pc_kacd_form row", "'row'"),
    "a misspelt option": (f"{kacg()} -pc_kacd_kernal none", "unknown option -pc_kacd_kernal"),
    "an option of the solver": (f"{KAACD} -ksp_kaacd_rho 7", "rho must be"),
    "the set-up": (f"-shell {symkacd()}", "matrix-free"),
}


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_cause_of_an_error_is_printed_once(programs, mistake, ranks):
    options, cause = MISTAKES[mistake]
    done = programs.run(LINEAR, options, ranks=ranks, status=None)
    assert done.returncode != 0 and (done.stdout + done.stderr).count(cause) == 1, done.stderr


@pytest.mark.parametrize("solver", [kacg(), symkacd()], ids=["KaCG", "gmres"])
@pytest.mark.parametrize("form", ["auto", "rows"])
def test_matrix_free_newton_with_a_nonsymmetric_jacobian(programs, solver, form):
    exact, _ = programs.solution(NEWTON, f"{direct()} -snes_rtol 1e-12", "snes", plugin=False)
    options = f"-snes_mf_operator {solver} -pc_kacd_form {form} -snes_rtol 1e-10"
    u, done = programs.solution(NEWTON, f"{options} -snes_converged_reason", "snes", ranks=2)
    assert "Nonlinear solve converged" in done.stdout and "PETSC ERROR" not in done.stderr
    assert distance(u, exact) < 1e-7


TESTS = {
    "early": ("-stop_at 2 -ksp_rtol 1e-12", "CONVERGED_RTOL iterations 2"),
    "early, near the tolerance": ("-stop_at 2 -ksp_rtol 1e-3", "CONVERGED_RTOL iterations 2"),
    "late": ("-stop_at 9 -ksp_rtol 1e-1", "CONVERGED_RTOL iterations 9"),
    "at once": ("-stop_at 0 -reason 3", "CONVERGED_ATOL iterations 0"),
    "diverged": ("-stop_at 3 -reason -4", "DIVERGED_DTOL iterations 3"),
}


@pytest.mark.parametrize("name", TESTS)
def test_a_convergence_test_set_from_c_has_the_last_word(programs, name):
    options, outcome = TESTS[name]
    options += f" {kacg()} -pc_kacd_kernel none -ksp_converged_reason"
    assert f"due to {outcome}\n" in programs.run(LINEAR, options).stdout


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("solver", [kacg(), f"-ksp_type lsqr {symkacd()}"], ids=["KaCG", "lsqr"])
def test_the_pmat_may_be_the_assembled_normal_equations(programs, solver, ranks):
    A = sp.diags([-1, 2.5, -1], [0, -1, -2], shape=(402, 400)).toarray()
    exact = np.linalg.lstsq(A, np.arange(402) % 7, rcond=None)[0]
    options = f"-tall {solver} -ksp_rtol 1e-10 -ksp_converged_reason"
    x, done = programs.solution(LINEAR, options, ranks=ranks)
    assert "solve converged" in done.stdout and distance(x, exact) < 1e-7


def test_pc_set_coordinates_gives_the_rigid_motions(programs):
    exact, _ = programs.solution(TRUSS, direct(), plugin=False)
    options = f"{kacg()} -pc_kacd_factor never -ksp_rtol 1e-9 -ksp_max_it 40 -ksp_view"
    x, done = programs.solution(TRUSS, options, ranks=2)
    assert "rigid motions, from PCSetCoordinates" in done.stdout and distance(x, exact) < 1e-7
