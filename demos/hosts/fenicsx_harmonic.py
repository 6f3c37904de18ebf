"""KaCG in DOLFINx on harmonic eddy currents, in real numbers: a coil above a conducting plate.

    mpiexec -n 2 python -m demos.hosts.fenicsx_harmonic [-g 12] [-omega 1e4,1e2] [-air 1e-6]
        [-picture out/harmonic.png] [PETSc options]

curl curl A + i omega sigma A = J is written for the real and the imaginary part of A, on a mixed
space of edge elements. Nothing is attached. g must be even.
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
from ufl import curl, inner

from demos.hosts import dolfinx_support as support
from demos.hosts import section
from demos.hosts.dolfinx_support import LinearProblem, element, functionspace, mixed_element
from demos.hosts.report import epsilons


def is_plate(x: np.ndarray) -> np.ndarray:
    return (abs(x[:2] - 0.5).max(axis=0) < 0.34) & (abs(x[2] - 0.45) < 0.13)


def solve(g: int, omega: float, air: float) -> str:
    box = mesh.create_unit_cube(MPI.COMM_WORLD, g, g, g)
    edges = element("N1curl", "tetrahedron", 1)
    space = functionspace(box, mixed_element([edges, edges]))
    rate = fem.Function(functionspace(box, ("DG", 0)))
    rate.interpolate(lambda x: omega * np.where(is_plate(x), 1, air))
    (re, im), (v, w) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    a = inner(curl(re), curl(v)) + inner(curl(im), curl(w)) + rate * (inner(re, w) - inner(im, v))
    # The coil's current is the curl of a bump, and so has no divergence.
    offset = ufl.SpatialCoordinate(box) - ufl.as_vector([0.45, 0.45, 0.7])
    coil = inner(ufl.as_vector([0, 0, ufl.exp(-30 * ufl.dot(offset, offset))]), curl(v))

    box.topology.create_connectivity(2, 3)
    faces = mesh.locate_entities_boundary(box, 2, lambda x: np.full(x.shape[1], True))
    walls = fem.dirichletbc(fem.Function(space), fem.locate_dofs_topological(space, 2, faces))
    problem = LinearProblem(
        a * ufl.dx,
        coil * ufl.dx(degree=2),
        bcs=[walls],
        petsc_options_prefix="plate_",
        petsc_options=support.KACG | support.command_line(),
    )
    potential = problem.solve()
    names = "in phase with the coil", "a quarter period apart"
    parts = {name: potential.sub(part).collapse() for part, name in enumerate(names)}
    section.draw(
        parts, f"The vector potential in the plate, at omega {omega:g}", "out/harmonic.png"
    )
    return support.against_direct(problem)


if __name__ == "__main__":
    chosen = PETSc.Options()
    for omega in epsilons("omega", "1e4,1e2"):
        line = solve(chosen.getInt("g", 12), omega, chosen.getReal("air", 1e-6))
        PETSc.Sys.Print(f"omega {omega:.0e}: {line}")
