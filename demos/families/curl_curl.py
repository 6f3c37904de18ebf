"""curl curl + eps with edge elements. Attach the discrete gradient.

    mpiexec -n 2 python -m demos.families.curl_curl [-g 10] [PETSc options]

The kernel makes the iterations independent of eps. The coarse space is for fine meshes.
"""

from petsc4py import PETSc

import kakz_petsc
from demos.distribute import matrix, own_rows
from demos.families.picture import curl
from demos.families.study import study
from demos.problems import Problem, curl_curl


def operator(problem: Problem) -> PETSc.Mat:
    A = matrix(problem.A)
    kakz_petsc.set_kernel(A, own_rows(A, problem.kernel))  # edges x vertices
    kakz_petsc.set_coarse_space(A, own_rows(A, problem.coarse_space))  # nodal vector fields
    return A


if __name__ == "__main__":
    study("curl_curl", curl_curl, operator, curl, g=10)
