"""KaCG in DOLFINx, through ``petsc_options``: curl curl + eps with Nédélec elements.

mpiexec -n 2 python -m demos.hosts.fenicsx [-g 8] [-degree 1] [-eps 1e-2,1e-6] [-bare]
    [PETSc options]
"""

# ruff: noqa: E402
import sys

import petsc4py

petsc4py.init(sys.argv)

import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

import kakz_petsc
from demos.hosts import dolfinx_support as support
from demos.hosts.dolfinx_support import LinearProblem, functionspace
from demos.hosts.report import epsilons


def solve(g: int, degree: int, eps: float) -> str:
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, g, g, g)
    V = functionspace(cube, ("N1curl", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    x, y, z = ufl.SpatialCoordinate(cube)
    small = fem.Constant(cube, PETSc.ScalarType(eps))
    a = (ufl.inner(ufl.curl(u), ufl.curl(v)) + small * ufl.inner(u, v)) * ufl.dx
    L = ufl.inner(ufl.as_vector([1 - y, x * z, x + z]), v) * ufl.dx

    options = support.KACG | support.command_line()
    problem = LinearProblem(a, L, petsc_options_prefix="field_", petsc_options=options)
    if not support.is_bare():
        kakz_petsc.dolfinx.attach(problem.A, V)
    problem.solve()
    return support.against_direct(problem)


if __name__ == "__main__":
    sizes = PETSc.Options().getInt("g", 8), PETSc.Options().getInt("degree", 1)
    for eps in epsilons():
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(*sizes, eps)}")
