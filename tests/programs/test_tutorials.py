"""PETSc's own tutorials, unchanged, with the plugin's options and against a direct solve."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from compiled import PETSC_DIR, direct, distance, kacg, symkacd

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
    options += f" -{prefix}pc_kacd_factor never"
    x, done = programs.solution(source, options, viewer, ranks=ranks)
    assert distance(x, exact) < 1e-7
    assert iterations(done) <= most


def test_ex29_with_a_null_space(programs):
    source, options = EXAMPLES / "ksp/ksp/tutorials/ex29.c", "-da_refine 2 -bc_type neumann"
    exact, _ = programs.solution(source, f"{options} -pc_type svd -ksp_rtol 1e-12", plugin=False)
    options += f" {kacg()} -pc_kacd_factor never -ksp_rtol 1e-9 -ksp_converged_reason"
    x, done = programs.solution(source, options, ranks=2)
    assert distance(x, exact) < 1e-7 and iterations(done) <= 60


@pytest.fixture(scope="module")
def least_squares(tmp_path_factory):
    """A file for ex27 with nearly dependent columns and an inconsistent b, and its solution."""
    rng = np.random.default_rng(0)
    A = (sp.random(90, 40, 0.1, random_state=0) + sp.eye(90, 40)).toarray()
    A[:, 7] = A[:, 3] - A[:, 30] + 1e-3 * rng.standard_normal(90)
    rows, b = sp.csr_matrix(A), rng.standard_normal(90)
    integers = np.r_[1211216, 90, 40, rows.nnz, np.diff(rows.indptr), rows.indices]
    parts = (integers, ">i4"), (rows.data, ">f8"), ([1211214, 90], ">i4"), (b, ">f8")
    path = tmp_path_factory.mktemp("ex27") / "system"
    path.write_bytes(b"".join(np.array(values, kind).tobytes() for values, kind in parts))
    return path, np.linalg.lstsq(A, b, rcond=None)[0]


LEAST_SQUARES = {
    "KaCG": kacg(),
    "KaCG and SymKaCD": f"{kacg()} {symkacd()}",
    "lsqr": symkacd(),
    "normal equations": f"-solve_normal {kacg()}",
    "normal equations by cg": f"-solve_normal -ksp_type cg {symkacd()}",
}


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("solver", LEAST_SQUARES)
def test_ex27_whose_pmat_is_matnormal(programs, least_squares, solver, ranks):
    path, exact = least_squares
    options = f"-f {path} {LEAST_SQUARES[solver]} -ksp_rtol 1e-10 -ksp_converged_reason"
    options += " -pc_kacd_factor never"
    x, done = programs.solution(EXAMPLES / "ksp/ksp/tutorials/ex27.c", options, ranks=ranks)
    assert distance(x, exact) < 1e-6 and iterations(done) <= 80
