"""SymKaCD as the smoother of PCGAMG, for elasticity with stiff inclusions.

    mpiexec -n 2 python -m demos.hosts.gamg_smoother [-g 10] [-eps 1e-2,1e-6] [PETSc options]

The finest smoother corrects the attached rigid motions of the inclusions, which GAMG's aggregates
miss. ``-mg_levels_pc_kacd_kernel given`` keeps the other levels from searching for a kernel.
"""

# ruff: noqa: E402
import sys

import petsc4py

OPTIONS = """
    -ksp_type cg -ksp_norm_type unpreconditioned -ksp_rtol 1e-8 -ksp_error_if_not_converged
    -pc_type gamg -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1
    -mg_levels_pc_type python -mg_levels_pc_python_type kakz_petsc.SymKaCD
    -mg_levels_pc_kacd_kernel given
"""
petsc4py.init([sys.argv[0], *OPTIONS.split(), *sys.argv[1:]])

from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

import kakz_petsc
from demos.distribute import gather, matrix, null_space, own_rows, vector
from demos.hosts.report import epsilons, summary
from demos.problems import inclusions


def solve(g: int, eps: float) -> str:
    problem = inclusions(g, eps, q=2)
    A = matrix(problem.A, block_size=3)
    A.setNearNullSpace(null_space(A, problem.near_null))
    kakz_petsc.set_kernel(A, own_rows(A, problem.kernel))

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(vector(A, problem.b), x)
    return summary(ksp.getIterationNumber(), gather(x), spsolve(problem.A, problem.b))


if __name__ == "__main__":
    for eps in epsilons():
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(PETSc.Options().getInt('g', 10), eps)}")
