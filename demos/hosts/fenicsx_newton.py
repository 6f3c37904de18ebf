"""KaCG in DOLFINx's Newton loop: a neo-Hookean block, with a core 1/eps times stiffer, sags.

mpiexec -n 2 python -m demos.hosts.fenicsx_newton [-g 8] [-eps 1,1e-3] [-bare] [PETSc options]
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
from demos.hosts.dolfinx_support import NonlinearProblem, functionspace
from demos.hosts.report import epsilons, summary

NEWTON = {"snes_rtol": 1e-10, "snes_linesearch_type": "basic", "snes_error_if_not_converged": True}


def solve(g: int, eps: float) -> str:
    block = mesh.create_unit_cube(MPI.COMM_WORLD, g, g, g)
    V = functionspace(block, ("Lagrange", 1, (3,)))
    modulus = fem.Function(functionspace(block, ("DG", 0)))
    modulus.interpolate(lambda x: np.where(abs(x - 0.5).max(axis=0) < 0.25, 1 / eps, 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = ufl.Identity(3) + ufl.grad(u)
    stress = modulus * (F + (2 * ufl.ln(ufl.det(F)) - 1) * ufl.inv(F).T)
    residual = (ufl.inner(stress, ufl.grad(v)) + ufl.inner(ufl.as_vector([0, 0, 0.1]), v)) * ufl.dx
    wall = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    clamp = fem.dirichletbc(np.zeros(3, PETSc.ScalarType), wall, V)

    def solved(prefix: str, options: dict) -> tuple[NonlinearProblem, np.ndarray]:
        u.x.array[:] = 0
        problem = NonlinearProblem(
            residual, u, bcs=[clamp], petsc_options_prefix=prefix, petsc_options=NEWTON | options
        )
        if not support.is_bare():
            kakz_petsc.dolfinx.attach(problem.A, V)
        problem.solve()
        return problem, support.unknowns(u)

    problem, x = solved("block_", support.KACG | support.command_line())
    steps = problem.solver.getIterationNumber()
    mean = round(problem.solver.getLinearSolveIterations() / steps)
    return f"{summary(mean, x, solved('direct_', support.DIRECT)[1])}, in {steps} Newton steps"


if __name__ == "__main__":
    for eps in epsilons(default="1,1e-3"):
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(PETSc.Options().getInt('g', 8), eps)}")
