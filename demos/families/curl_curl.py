"""curl curl + eps with edge elements. Attach the discrete gradient.

    mpiexec -n 2 python -m demos.families.curl_curl [-g 10] [PETSc options]

The kernel makes the iterations independent of eps. The coarse space is for fine meshes.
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
from demos.families.picture import curl
from demos.families.study import study
from demos.problems import Problem, curl_curl


def solve(problem: Problem) -> tuple[PETSc.KSP, PETSc.Vec]:
    A = matrix(problem.A)
    kakz_petsc.set_kernel(A, own_rows(A, problem.kernel))  # edges x vertices
    kakz_petsc.set_coarse_space(A, own_rows(A, problem.coarse_space))  # nodal vector fields

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(vector(A, problem.b), x)
    return ksp, x


if __name__ == "__main__":
    study("curl_curl", curl_curl, solve, curl, g=10)
