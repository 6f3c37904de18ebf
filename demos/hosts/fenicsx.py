"""SymKaCD in DOLFINx, through ``petsc_options``: curl curl + eps with Nédélec elements.

    mpiexec -n 2 python -m demos.hosts.fenicsx [-g 8] [-eps 1e-2,1e-6] [PETSc options]

DOLFINx gives each solver a prefix of its own, so this demo passes the command line's options on.
"""

# ruff: noqa: E402
import inspect
import sys

import petsc4py

petsc4py.init(sys.argv)

import dolfinx.fem.petsc
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

import kakz_petsc
from demos.distribute import gather
from demos.hosts.report import epsilons, summary

SYMKACD = {
    "ksp_type": "cg",
    "pc_type": "python",
    "pc_python_type": "kakz_petsc.SymKaCD",
    "ksp_norm_type": "unpreconditioned",
    "ksp_rtol": 1e-8,
    "ksp_error_if_not_converged": True,
}
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}

# These differ between the releases of DOLFINx.
LinearProblem = dolfinx.fem.petsc.LinearProblem
function_space = getattr(fem, "functionspace", fem.FunctionSpace)
NEEDS_PREFIX = "petsc_options_prefix" in inspect.signature(LinearProblem).parameters


def linear_problem(a: ufl.Form, L: ufl.Form, name: str, options: dict) -> LinearProblem:
    prefix = {"petsc_options_prefix": f"{name}_"} if NEEDS_PREFIX else {}
    return LinearProblem(a, L, petsc_options=options, **prefix)


def discrete_gradient(nodes: fem.FunctionSpace, edges: fem.FunctionSpace) -> PETSc.Mat:
    if hasattr(dolfinx.fem.petsc, "discrete_gradient"):
        gradient = dolfinx.fem.petsc.discrete_gradient(nodes, edges)
    else:
        gradient = dolfinx.cpp.fem.petsc.discrete_gradient(nodes._cpp_object, edges._cpp_object)
    gradient.assemble()
    return gradient


def solve(g: int, eps: float, options: dict) -> str:
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, g, g, g)
    nodes, edges = function_space(cube, ("Lagrange", 1)), function_space(cube, ("N1curl", 1))
    u, v = ufl.TrialFunction(edges), ufl.TestFunction(edges)
    x, y, z = ufl.SpatialCoordinate(cube)
    small = fem.Constant(cube, PETSc.ScalarType(eps))
    a = (ufl.inner(ufl.curl(u), ufl.curl(v)) + small * ufl.inner(u, v)) * ufl.dx
    L = ufl.inner(ufl.as_vector([1 - y, x * z, x + z]), v) * ufl.dx

    problem = linear_problem(a, L, "symkacd", SYMKACD | options)
    kakz_petsc.set_kernel(problem.A, discrete_gradient(nodes, edges))
    problem.solve()

    direct = linear_problem(a, L, "direct", DIRECT)
    direct.solve()
    solution, reference = (gather(p.solver.getSolution()) for p in (problem, direct))
    return summary(problem.solver.getIterationNumber(), solution, reference)


if __name__ == "__main__":
    database = PETSc.Options()
    options = {k: v or None for k, v in database.getAll().items() if k.startswith(("ksp_", "pc_"))}
    for eps in epsilons():
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(database.getInt('g', 8), eps, options)}")
