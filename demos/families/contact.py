"""Two blocks with different meshes, held in contact by a penalty. Attach only the rigid motions.

    mpiexec -n 2 python -m demos.families.contact [-g 12] [PETSc options]

The penalty is 1/eps times the blocks' stiffness, so every motion that keeps the contact is in the
near kernel. SymKaCD finds those motions in the matrix.
"""

from petsc4py import PETSc

from demos.distribute import matrix, null_space
from demos.families.picture import strain
from demos.families.study import study
from demos.problems import Problem
from demos.problems.penalties import tie


def operator(problem: Problem) -> PETSc.Mat:
    A = matrix(problem.A, block_size=3)
    A.setNearNullSpace(null_space(A, problem.near_null))  # as for any solid
    return A


if __name__ == "__main__":
    study("contact", lambda g, eps: tie(1 / g, eps), operator, strain, g=12)
