"""A body that only eps times its mass holds in place. Attach PETSc's near-null space.

    mpiexec -n 2 python -m demos.families.floating [-g 16] [-elastic] [PETSc options]

The operator is the Neumann Laplacian or, with ``-elastic``, that of a free elastic body.
"""

from petsc4py import PETSc

from demos.distribute import matrix, null_space
from demos.families.picture import strain, variation
from demos.families.study import study
from demos.problems import Problem, floating


def operator(problem: Problem) -> PETSc.Mat:
    A = matrix(problem.A, problem.block_size)
    A.setNearNullSpace(null_space(A, problem.near_null))  # the constant, or six rigid motions
    return A


if __name__ == "__main__":
    elastic = PETSc.Options().getBool("elastic", False)
    shade = strain if elastic else variation
    study("floating", lambda g, eps: floating(g, eps, elastic), operator, shade, g=16)
