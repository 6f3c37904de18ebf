"""A mixed solid in today's DOLFINx, as block and nest matrices, with options that once said LU."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

import kakz_petsc
from demos.hosts.dolfinx_support import DIRECT, KACG, unknowns

body = mesh.create_rectangle(MPI.COMM_WORLD, np.array([[0.0, 0], [8, 1]]), [32, 4])
V, Q = fem.functionspace(body, ("Lagrange", 2, (2,))), fem.functionspace(body, ("Lagrange", 1))
W = ufl.MixedFunctionSpace(V, Q)
(u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
shear = ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v))
a = (shear - p * ufl.div(v) - ufl.div(u) * q - 1e-4 * p * q) * ufl.dx
L = (-v[1] + 1e-3 * q) * ufl.dx
clamp = fem.dirichletbc(np.zeros(2), fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)


def solved(kind, options):
    problem = LinearProblem(
        *map(ufl.extract_blocks, (a, L)),
        bcs=[clamp],
        kind=kind,
        petsc_options_prefix="solid_",
        petsc_options=options,
    )
    kakz_petsc.dolfinx.attach(problem.A, [V, Q])
    return np.concatenate([*map(unknowns, problem.solve())]), problem.solver.getIterationNumber()


with pytest.warns(RuntimeWarning, match="the preconditioner is lu, not SymKaCD"):
    solved("mpi", DIRECT | KACG)
exact, _ = solved("mpi", DIRECT)
ours = KACG | {"pc_type": "python", "pc_python_type": "kakz_petsc.SymKaCD"}
for kind in "mpi", "nest":
    x, iterations = solved(kind, DIRECT | ours | {"ksp_rtol": 1e-9, "pc_kacd_factor": "never"})
    assert 1 < iterations < 100, iterations
    assert np.linalg.norm(x - exact) < 1e-7 * np.linalg.norm(exact)
