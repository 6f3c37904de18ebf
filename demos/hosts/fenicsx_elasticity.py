"""KaCG in DOLFINx on a quadratic cantilever, every second slice of which is 1/eps times stiffer.

mpiexec -n 2 python -m demos.hosts.fenicsx_elasticity [-g 4] [-eps 1,1e-3] [-bare] [PETSc options]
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
from demos.hosts.dolfinx_support import LinearProblem, functionspace
from demos.hosts.report import epsilons


def solve(g: int, eps: float) -> str:
    beam = mesh.create_box(MPI.COMM_WORLD, np.array([[0.0, 0, 0], [4, 1, 1]]), [4 * g, g, g])
    V = functionspace(beam, ("Lagrange", 2, (3,)))
    modulus = fem.Function(functionspace(beam, ("DG", 0)))
    modulus.interpolate(lambda x: np.where(x[0] % 2 < 1, 1, 1 / eps))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stress = 2 * ufl.sym(ufl.grad(u)) + 3 * ufl.div(u) * ufl.Identity(3)
    a = modulus * ufl.inner(stress, ufl.grad(v)) * ufl.dx
    L = ufl.inner(ufl.as_vector([0, 0, -1]), v) * ufl.dx
    wall = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    clamp = fem.dirichletbc(np.zeros(3, PETSc.ScalarType), wall, V)

    options = support.KACG | support.command_line()
    problem = LinearProblem(a, L, bcs=[clamp], petsc_options_prefix="beam_", petsc_options=options)
    if not support.is_bare():
        kakz_petsc.dolfinx.attach(problem.A, V)
    problem.solve()
    return support.against_direct(problem)


if __name__ == "__main__":
    for eps in epsilons(default="1,1e-3"):
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(PETSc.Options().getInt('g', 4), eps)}")
