"""PETSc's own tutorials, unchanged, with the plugin's options and against a direct solve."""

import re

import pytest
from compiled import PETSC_DIR, direct, distance, kacg

EXAMPLES = PETSC_DIR / "share/petsc/examples/src"
pytestmark = pytest.mark.skipif(
    not (EXAMPLES / "ksp/ksp/tutorials/ex2.c").exists(), reason="PETSc's examples are not installed"
)

SOLID = "-mx 16 -my 16 -no_view -c_str 3 -sponge_E0 1 -sponge_E1 1e5 -sponge_t 1 -sponge_w 3"
STEPS = "-da_grid_x 20 -da_grid_y 20 -ts_type beuler -ts_dt 0.05 -ts_max_steps 3 -snes_rtol 1e-10"
# The source, its options, its solver's prefix, who shows the solution, and the most iterations.
TUTORIALS = {
    "ex2": ("ksp/ksp/tutorials/ex2.c", "-m 30 -n 30", "", "ksp", 60),
    "ex2f": ("ksp/ksp/tutorials/ex2f.F90", "-m 30 -n 30", "", "ksp", 60),
    "ex29": ("ksp/ksp/tutorials/ex29.c", "-da_refine 3 -rho 1e4", "", "ksp", 90),
    "ex49": ("ksp/ksp/tutorials/ex49.c", SOLID, "elas_", "elas_ksp", 120),
    "ex49 nonsymbc": (
        "ksp/ksp/tutorials/ex49.c",
        f"{SOLID} -use_nonsymbc",
        "elas_",
        "elas_ksp",
        120,
    ),
    "ts ex13": ("ts/tutorials/ex13.c", STEPS, "", "ts", 100),
    "snes ex5": ("snes/tutorials/ex5.c", "-da_refine 3 -snes_rtol 1e-10", "", "snes", 60),
}


def iterations(done):
    assert "DIVERGED" not in done.stdout and "Warning" not in done.stderr, done.stdout + done.stderr
    return max(map(int, re.findall(r"solve converged due to \w+ iterations (\d+)", done.stdout)))


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", TUTORIALS)
def test_two_options(programs, name, ranks):
    source, options, prefix, viewer, most = TUTORIALS[name]
    source = EXAMPLES / source
    exact, _ = programs.solution(
        source, f"{options} {direct(prefix)}", viewer, plugin=False, ranks=ranks
    )
    options += f" {kacg(prefix)} -{prefix}ksp_rtol 1e-9 -{prefix}ksp_converged_reason"
    x, done = programs.solution(source, options, viewer, ranks=ranks)
    assert distance(x, exact) < 1e-7
    assert iterations(done) <= most


def test_ex29_with_a_null_space(programs):
    source, options = EXAMPLES / "ksp/ksp/tutorials/ex29.c", "-da_refine 2 -bc_type neumann"
    exact, _ = programs.solution(source, f"{options} -pc_type svd -ksp_rtol 1e-12", plugin=False)
    options += f" {kacg()} -ksp_rtol 1e-9 -ksp_converged_reason"
    x, done = programs.solution(source, options, ranks=2)
    assert distance(x, exact) < 1e-7 and iterations(done) <= 60
