"""KaCG in DOLFINx's Newton loop for the Navier-Stokes equations: a jet enters a duct.

    mpiexec -n 2 python -m demos.hosts.fenicsx_flow [-g 8] [-reynolds 100] [-stabilised]
        [-picture out/flow.png] [PETSc options]

Nothing is attached, and no fields are named. The elements are Taylor-Hood's or, if stabilised,
linear throughout, with streamline upwinding for the velocity and the pressure. g must be even.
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
from ufl import div, dot, grad, inner

from demos.hosts import dolfinx_support as support
from demos.hosts import section
from demos.hosts.dolfinx_support import NonlinearProblem, element, functionspace, mixed_element
from demos.hosts.report import summary

NEWTON = {"snes_rtol": 1e-9, "snes_linesearch_type": "basic", "snes_error_if_not_converged": True}


def jet(x: np.ndarray) -> np.ndarray:
    """Through the upper half of the side x = 0."""
    profile = 64 * np.maximum(x[1] - 0.5, 0) * (1 - x[1]) * x[2] * (1 - x[2])
    return np.array([profile * np.isclose(x[0], 0), 0 * x[0], 0 * x[0]])


def is_closed(x: np.ndarray) -> np.ndarray:
    """All sides but the outlet at x = 2."""
    return np.isclose(x, 0).any(axis=0) | np.isclose(x[1:], 1).any(axis=0)


def solve(g: int, reynolds: float, stabilised: bool) -> str:
    duct = mesh.create_box(MPI.COMM_WORLD, [np.zeros(3), np.array([2.0, 1, 1])], [2 * g, g, g])
    velocity = element("Lagrange", "tetrahedron", 1 if stabilised else 2, shape=(3,))
    space = functionspace(duct, mixed_element([velocity, element("Lagrange", "tetrahedron", 1)]))
    flow = fem.Function(space)
    (u, p), (v, q) = ufl.split(flow), ufl.TestFunctions(space)
    viscosity = fem.Constant(duct, PETSc.ScalarType(1 / reynolds))
    terms = viscosity * inner(grad(u), grad(v)) + inner(dot(grad(u), u), v)
    terms += inner(div(u), q) - inner(p, div(v))
    if stabilised:
        h = ufl.CellDiameter(duct)
        tau = 1 / ufl.sqrt(4 * dot(u, u) / h**2 + (12 * viscosity / h**2) ** 2)
        terms += tau * inner(dot(grad(u), u) + grad(p), dot(grad(v), u) + grad(q))
    residual = terms * ufl.dx(degree=2 if stabilised else 4)

    velocities, _ = space.sub(0).collapse()
    given = fem.Function(velocities)
    given.interpolate(jet)
    sides = fem.locate_dofs_geometrical((space.sub(0), velocities), is_closed)
    walls = [fem.dirichletbc(given, sides, space.sub(0))]

    def solved(prefix: str, options: dict) -> tuple[NonlinearProblem, np.ndarray]:
        flow.x.array[:] = 0
        problem = NonlinearProblem(
            residual, flow, bcs=walls, petsc_options_prefix=prefix, petsc_options=NEWTON | options
        )
        problem.solve()
        return problem, support.unknowns(flow)

    reference = solved("direct_", support.DIRECT)[1]
    problem, x = solved("jet_", support.KACG | support.command_line())
    title = f"Navier-Stokes flow at Re {reynolds:g}, {len(x)} unknowns"
    section.draw({"velocity": flow.sub(0).collapse()}, title, "out/flow.png")
    steps = problem.solver.getIterationNumber()
    mean = round(problem.solver.getLinearSolveIterations() / steps)
    return f"{summary(mean, x, reference)}, in {steps} Newton steps"


if __name__ == "__main__":
    chosen = PETSc.Options()
    arguments = chosen.getInt("g", 8), chosen.getReal("reynolds", 100)
    PETSc.Sys.Print(solve(*arguments, chosen.getBool("stabilised", False)))
