"""SymKaCD in DOLFINx, through ``petsc_options``: curl curl + eps with Nédélec elements.

mpiexec -n 2 python -m demos.hosts.fenicsx [-g 8] [-eps 1e-2,1e-6] [PETSc options]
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
from demos.hosts.report import epsilons

SYMKACD = {
    "ksp_type": "cg",
    "pc_type": "python",
    "pc_python_type": "kakz_petsc.SymKaCD",
    "pc_kacd_factor": "never",
    "ksp_norm_type": "unpreconditioned",
    "ksp_rtol": 1e-8,
}


def solve(g: int, eps: float) -> str:
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, g, g, g)
    nodes, edges = (support.function_space(cube, (name, 1)) for name in ("Lagrange", "N1curl"))
    u, v = ufl.TrialFunction(edges), ufl.TestFunction(edges)
    x, y, z = ufl.SpatialCoordinate(cube)
    small = fem.Constant(cube, PETSc.ScalarType(eps))
    a = (ufl.inner(ufl.curl(u), ufl.curl(v)) + small * ufl.inner(u, v)) * ufl.dx
    L = ufl.inner(ufl.as_vector([1 - y, x * z, x + z]), v) * ufl.dx

    problem = support.linear_problem(a, L, [], "symkacd", SYMKACD | support.command_line())
    kakz_petsc.set_kernel(problem.A, support.discrete_gradient(nodes, edges))
    problem.solve()
    return support.against_direct(problem, a, L, [])


if __name__ == "__main__":
    for eps in epsilons():
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(PETSc.Options().getInt('g', 8), eps)}")
