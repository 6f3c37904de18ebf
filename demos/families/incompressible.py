"""P4 plane elasticity with lambda / mu = 1/eps. Attach vertex stars and a coarser mesh.

    mpiexec -n 2 python -m demos.families.incompressible [-g 6] [PETSc options]

No basis of the divergence-free fields is needed: each is a sum of such fields on the stars.
"""

# ruff: noqa: E402
import sys

import petsc4py

OPTIONS = """
    -ksp_type cg -pc_type python -pc_python_type kakz_petsc.SymKaCD
    -ksp_norm_type unpreconditioned -ksp_rtol 1e-8
"""
petsc4py.init([sys.argv[0], *OPTIONS.split(), *sys.argv[1:]])

from petsc4py import PETSc

import kakz_petsc
from demos.distribute import matrix, own_rows, vector
from demos.families.picture import strain
from demos.families.study import study
from demos.problems import Problem, incompressible


def solve(problem: Problem) -> tuple[PETSc.KSP, PETSc.Vec]:
    A = matrix(problem.A, block_size=2)
    kakz_petsc.set_patches(A, own_rows(A, problem.patches))  # unknowns x vertices
    kakz_petsc.set_coarse_space(A, own_rows(A, problem.coarse_space))  # the prolongation

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(vector(A, problem.b), x)
    return ksp, x


if __name__ == "__main__":
    study("incompressible", incompressible, solve, strain, g=6)
