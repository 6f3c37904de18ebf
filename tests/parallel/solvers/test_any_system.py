"""A converged x is within ten times its estimate, whatever the conditioning, scale and nullity.

KAKZ_SEEDS=0:10000 runs more cases than the few that every run of the tests takes.
"""

import os
import re
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SOLVERS, WORLD, matrix, solve_with, solver, view
from petsc4py import PETSc
from systems_at_random import draw

import kakz_petsc as kz

FIRST, LAST = map(int, os.getenv("KAKZ_SEEDS", f"0:{100 // WORLD.size}").split(":"))
STALLED = 1329, 2260, 5453, 6114, 9687  # in the square form, whose trial solve leaves a vector
# Below these, a scaled singular value may be taken for zero without a word in the estimate: beside
# a Gram operator's kernel, where it is a few roundings; and elsewhere.
ROUNDED, NULL = 2.5e-15, 6e-14


def solved(seed):
    rng = np.random.default_rng(seed)
    case, method = draw(rng), rng.choice(SOLVERS, p=[0.7, 0.15, 0.15])
    chosen = {
        rng.choice(["ksp_rtol", "ksp_rtol", "ksp_kacd_error_tol"]): 10 ** rng.uniform(-11, -2),
        "pc_kacd_form": rng.choice(["auto", case.traits["form"]], p=[0.7, 0.3]),
        "pc_kacd_factor": rng.choice(["auto", "never", "always"]),
    }
    ksp = solver(matrix(case.A), method, ksp_max_it=300, **chosen)
    try:
        result = solve_with(ksp, case.b)
    except (kz.InputError, PETSc.Error):  # a forced form may refuse
        assert chosen["pc_kacd_form"] != "auto"
        result = SimpleNamespace(reason=0)
    else:
        result.estimate, result.view = kz.get_error(ksp), view(ksp)
    ksp.destroy()
    result.chosen = chosen | {"method": method}
    return case, result


def true_error(case, result):
    size = abs(case.x).max()
    x, off = result.x / size, (result.x - case.x) / size
    if "one of many" in result.view:
        off = case.rows.conj().T @ off
    return np.linalg.norm(off) / np.linalg.norm(x)


def is_singular_in_double(case, result):
    """Whether the solver has said that it took a mode for null, and had the right to."""
    A, rank = case.A / abs(case.A).max(), case.rows.shape[1]
    form = re.search(r"form: (\w+)", result.view)[1]
    found = re.search(r"null space: dimension (\d+)", result.view)
    A = A.conj().T if form == "columns" else A
    sizes = abs(A.diagonal()) if form == "gram" else np.linalg.norm(A, axis=1)
    if not ("one of many" in result.view or (found and int(found[1]) > np.sum(sizes > 0) - rank)):
        return False
    sizes = np.where(sizes > 0, sizes, 1)
    A = A / (np.sqrt(np.outer(sizes, sizes)) if form == "gram" else sizes[:, None])
    least = np.linalg.svd(A, compute_uv=False)[rank - 1]
    return least < (ROUNDED if "kernel: " in result.view else NULL)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", [*range(FIRST, LAST), *STALLED])
def test_a_converged_x_is_within_ten_times_its_estimate(seed):
    case, result = solved(seed)
    if result.reason > 0 and not is_singular_in_double(case, result):
        assert true_error(case, result) <= 10 * max(result.estimate, 1e-16)
