"""SymKaCD as the smoother of PCMG: vertex stars for nearly incompressible elasticity.

    mpiexec -n 2 python -m demos.hosts.mg_smoother [-g 4] [-eps 1e-2,1e-6] [PETSc options]

The sweep converges on its own, so Richardson needs no damping and no eigenvalue estimate.
"""

# ruff: noqa: E402
import sys

import petsc4py

OPTIONS = """
    -ksp_type cg -ksp_norm_type unpreconditioned -ksp_rtol 1e-8 -ksp_error_if_not_converged
    -pc_mg_galerkin both -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1
    -mg_levels_pc_type python -mg_levels_pc_python_type kakz_petsc.SymKaCD
    -mg_levels_pc_kacd_kernel given
"""
petsc4py.init([sys.argv[0], *OPTIONS.split(), *sys.argv[1:]])

from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

import kakz_petsc
from demos.distribute import gather, matrix, own_rows, vector
from demos.hosts.report import epsilons, summary
from demos.problems import incompressible


def solve(g: int, eps: float) -> str:
    problem = incompressible(g, eps)
    A = matrix(problem.A, block_size=2)
    kakz_petsc.set_patches(A, own_rows(A, problem.patches))
    # Leave out the coarse functions that move the clamped unknowns, whose rows are the identity's.
    clamped = problem.A.diagonal() == 1
    prolongation = problem.coarse_space[:, problem.coarse_space[clamped].getnnz(axis=0) == 0]

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    pc = ksp.getPC()
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, matrix(prolongation, block_size=2))
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(vector(A, problem.b), x)
    return summary(ksp.getIterationNumber(), gather(x), spsolve(problem.A, problem.b))


if __name__ == "__main__":
    for eps in epsilons():
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(PETSc.Options().getInt('g', 4), eps)}")
