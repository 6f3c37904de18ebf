"""Two blocks with different meshes, held in contact by a penalty. Attach only the rigid motions.

    mpiexec -n 2 python -m demos.families.contact [-g 12] [PETSc options]

The penalty is 1/eps times the blocks' stiffness, so every motion that keeps the contact is in the
near kernel. SymKaCD finds those motions in the matrix.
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

from demos.distribute import matrix, null_space, vector
from demos.families.picture import strain
from demos.families.study import study
from demos.problems import Problem
from demos.problems.penalties import tie


def solve(problem: Problem) -> tuple[PETSc.KSP, PETSc.Vec]:
    A = matrix(problem.A, block_size=3)
    A.setNearNullSpace(null_space(A, problem.near_null))  # as for any solid

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(vector(A, problem.b), x)
    return ksp, x


if __name__ == "__main__":
    study("contact", lambda g, eps: tie(1 / g, eps), solve, strain, g=12)
