"""KaCG in DOLFINx on a nearly incompressible solid, with the stars of the vertices as patches.

    mpiexec -n 2 python -m demos.hosts.fenicsx_solid [-g 8] [-degree 4] [-dim 2]
        [-eps 1e-2,1e-6] [PETSc options]

The shear modulus is 1, and lambda is 1 / eps. The stars hold the divergence-free fields, so that
the counts ignore eps, from degree 4 in the plane and degree 5 in space.
"""

# ruff: noqa: E402
import sys

import petsc4py

petsc4py.init(sys.argv)

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

import kakz_petsc
from demos.hosts import dolfinx_support as support
from demos.hosts.dolfinx_support import LinearProblem, functionspace, interpolation_matrix
from demos.hosts.report import epsilons


def interpolation(degree: int, space: fem.FunctionSpace) -> PETSc.Mat:
    """From the vector fields of a lower degree."""
    lower = functionspace(space.mesh, ("Lagrange", degree, (space.mesh.geometry.dim,)))
    matrix = interpolation_matrix(lower, space)
    matrix.assemble()
    return matrix


def vertex_stars(space: fem.FunctionSpace) -> sp.csr_matrix:
    """This rank's rows of unknowns x vertices: a star is where a hat function is positive.

    A loop over a rank's own cells would cut the stars at its boundary. Here each unknown names
    the stars that it lies in, which its owner knows whatever the ghost cells are.
    """
    hats = interpolation(1, space)
    offsets, columns, values = hats.getValuesCSR()
    dim = space.mesh.geometry.dim
    shape = len(offsets) - 1, hats.getSize()[1] // dim
    stars = sp.csr_matrix((1.0 * (abs(values) > 1e-9), columns // dim, offsets), shape)
    stars.eliminate_zeros()
    hats.destroy()
    return stars


def solve(g: int, degree: int, dim: int, eps: float) -> str:
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    body = create(MPI.COMM_WORLD, *[g] * dim)
    space = functionspace(body, ("Lagrange", degree, (dim,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    large = fem.Constant(body, PETSc.ScalarType(1 / eps))
    shear = 2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    a = (shear + large * ufl.inner(ufl.div(u), ufl.div(v))) * ufl.dx
    L = ufl.inner(fem.Constant(body, -np.eye(dim, dtype=PETSc.ScalarType)[1]), v) * ufl.dx
    wall = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    clamp = fem.dirichletbc(np.zeros(dim, PETSc.ScalarType), wall, space)

    options = support.KACG | {"pc_kacd_factor": "never"} | support.command_line()
    problem = LinearProblem(a, L, bcs=[clamp], petsc_options_prefix="body_", petsc_options=options)
    kakz_petsc.set_patches(problem.A, vertex_stars(space))
    if degree > 2:  # for counts that ignore the mesh size too; linear elements would lock
        kakz_petsc.set_coarse_space(problem.A, interpolation(2, space))
    problem.solve()
    return support.against_direct(problem)


if __name__ == "__main__":
    database = PETSc.Options()
    sizes = database.getInt("g", 8), database.getInt("degree", 4), database.getInt("dim", 2)
    for eps in epsilons():
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(*sizes, eps)}")
