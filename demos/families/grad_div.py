"""-grad div + eps with face elements. Attach the discrete curl.

    mpiexec -n 2 python -m demos.families.grad_div [-g 8] [PETSc options]

The kernel makes the iterations independent of eps. The coarse space is for fine meshes.
"""

from petsc4py import PETSc

import kakz_petsc
from demos.distribute import matrix, own_rows
from demos.families.picture import divergence
from demos.families.study import study
from demos.problems import Problem, grad_div


def operator(problem: Problem) -> PETSc.Mat:
    A = matrix(problem.A)
    kakz_petsc.set_kernel(A, own_rows(A, problem.kernel))  # faces x edges
    kakz_petsc.set_coarse_space(A, own_rows(A, problem.coarse_space))  # nodal vector fields
    return A


if __name__ == "__main__":
    study("grad_div", grad_div, operator, divergence, g=8)
