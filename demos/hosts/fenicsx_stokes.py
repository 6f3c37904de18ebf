"""KaCG in DOLFINx on Stokes flow through a duct, with Taylor-Hood elements.

    mpiexec -n 2 python -m demos.hosts.fenicsx_stokes [-g 8] [-viscosity 1,1e-3] [-bare]
        [PETSc options]

The mixed space numbers the pressures among the velocities. The solver tells them apart.
"""

# ruff: noqa: E402
import sys

import petsc4py

petsc4py.init(sys.argv)

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

import kakz_petsc
from demos.hosts import dolfinx_support as support
from demos.hosts.dolfinx_support import LinearProblem, element, functionspace, mixed_element
from demos.hosts.report import epsilons


def inflow(x: np.ndarray) -> np.ndarray:
    """It vanishes on the four walls."""
    return np.array([16 * x[1] * (1 - x[1]) * x[2] * (1 - x[2]), 0 * x[0], 0 * x[0]])


def is_closed(x: np.ndarray) -> np.ndarray:
    """All sides but the outlet at x = 1."""
    return np.isclose(x, 0).any(axis=0) | np.isclose(x[1:], 1).any(axis=0)


def solve(g: int, viscosity: float) -> str:
    duct = mesh.create_unit_cube(MPI.COMM_WORLD, g, g, g)
    fields = (
        element("Lagrange", "tetrahedron", 2, shape=(3,)),
        element("Lagrange", "tetrahedron", 1),
    )
    space = functionspace(duct, mixed_element(list(fields)))
    (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    mu = fem.Constant(duct, PETSc.ScalarType(viscosity))
    friction = mu * ufl.inner(ufl.grad(u), ufl.grad(v))
    a = (friction - ufl.inner(p, ufl.div(v)) - ufl.inner(ufl.div(u), q)) * ufl.dx
    L = ufl.inner(fem.Constant(duct, np.zeros(3, PETSc.ScalarType)), v) * ufl.dx

    velocities, _ = space.sub(0).collapse()
    given = fem.Function(velocities)
    given.interpolate(inflow)
    sides = fem.locate_dofs_geometrical((space.sub(0), velocities), is_closed)
    walls = [fem.dirichletbc(given, sides, space.sub(0))]

    options = support.KACG | support.command_line()
    problem = LinearProblem(a, L, bcs=walls, petsc_options_prefix="duct_", petsc_options=options)
    if not support.is_bare():
        kakz_petsc.dolfinx.attach(problem.A, space)
    problem.solve()
    return support.against_direct(problem)


if __name__ == "__main__":
    for viscosity in epsilons("viscosity"):
        line = solve(PETSc.Options().getInt("g", 8), viscosity)
        PETSc.Sys.Print(f"viscosity {viscosity:.0e}: {line}")
