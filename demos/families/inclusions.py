"""Elasticity with inclusions 1/eps times stiffer than the rest. Attach their rigid motions.

    mpiexec -n 2 python -m demos.families.inclusions [-g 12] [-q 2] [PETSc options]

There are q**3 inclusions. Given the near-null space alone, SymKaCD finds them in the matrix.
"""

from petsc4py import PETSc

import kakz_petsc
from demos.distribute import matrix, null_space, own_rows
from demos.families.picture import strain
from demos.families.study import study
from demos.problems import Problem, inclusions


def operator(problem: Problem) -> PETSc.Mat:
    A = matrix(problem.A, block_size=3)
    A.setNearNullSpace(null_space(A, problem.near_null))  # six rigid motions of the whole body
    kakz_petsc.set_kernel(A, own_rows(A, problem.kernel))  # sparse: six for each inclusion
    return A


if __name__ == "__main__":
    q = PETSc.Options().getInt("q", 2)
    study("inclusions", lambda g, eps: inclusions(g, eps, q), operator, strain, g=12)
