"""P4 plane elasticity with lambda / mu = 1/eps. Attach vertex stars and a coarser mesh.

    mpiexec -n 2 python -m demos.families.incompressible [-g 6] [PETSc options]

No basis of the divergence-free fields is needed: each is a sum of such fields on the stars.
"""

from petsc4py import PETSc

import kakz_petsc
from demos.distribute import matrix, own_rows
from demos.families.picture import strain
from demos.families.study import study
from demos.problems import Problem, incompressible


def operator(problem: Problem) -> PETSc.Mat:
    A = matrix(problem.A, block_size=2)
    kakz_petsc.set_patches(A, own_rows(A, problem.patches))  # unknowns x vertices
    kakz_petsc.set_coarse_space(A, own_rows(A, problem.coarse_space))  # the prolongation
    return A


if __name__ == "__main__":
    study("incompressible", incompressible, operator, strain, g=6)
