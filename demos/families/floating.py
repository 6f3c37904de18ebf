"""A body that only eps times its mass holds in place. Attach PETSc's near-null space.

    mpiexec -n 2 python -m demos.families.floating [-g 16] [-elastic] [PETSc options]

The operator is the Neumann Laplacian or, with ``-elastic``, that of a free elastic body.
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
from demos.families.picture import strain, variation
from demos.families.study import study
from demos.problems import Problem, floating


def solve(problem: Problem) -> tuple[PETSc.KSP, PETSc.Vec]:
    A = matrix(problem.A, problem.block_size)
    A.setNearNullSpace(null_space(A, problem.near_null))  # the constant, or six rigid motions

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(vector(A, problem.b), x)
    return ksp, x


if __name__ == "__main__":
    elastic = PETSc.Options().getBool("elastic", False)
    shade = strain if elastic else variation
    study("floating", lambda g, eps: floating(g, eps, elastic), solve, shade, g=16)
