"""Systems that other programs have made, built in the worker's process."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from petsc4py import PETSc

from demos.problems import Problem
from demos.problems.simplices import rigid_motions
from kakz_petsc import InputError
from kakz_petsc.command.files import read_matrix

from .systems import save

_MOST_FOR_SVD = 3000  # columns; a larger matrix is taken to have full rank
_NULL = 6e-14  # a singular value that the solvers count as zero, with rows of unit length


def build(generator: str, path: str, *arguments: Any) -> None:
    try:
        save(globals()[generator](*arguments), Path(path))
    except (InputError, ImportError) as error:
        raise SystemExit(f"left out: {error}") from None


def from_file(_size: float, path: str, _modified: int) -> Problem:
    """The matrix, with a b that comes from a random solution of least norm."""
    A = as_scipy(read_matrix(path, PETSc.COMM_SELF))
    rows, columns = A.shape
    if min(rows, columns) < 2:
        raise InputError(f"{path} holds a vector")
    rng, null = np.random.default_rng(0), np.zeros((columns, 0))
    if rows >= columns <= _MOST_FOR_SVD:
        lengths = np.sqrt(A.multiply(A) @ np.ones((columns, 1)))
        scaled = A.toarray() / np.where(lengths > 0, lengths, 1)
        values, vectors = scipy.linalg.svd(scaled, full_matrices=False)[1:]
        null = vectors[values < _NULL].T
    x = A.T @ rng.standard_normal(rows) if rows < columns else 1 + rng.standard_normal(columns)
    x -= null @ (null.T @ x)
    return Problem(A, A @ x, x, null_space=null if null.size else None)


def dolfinx_biharmonic(cells: int) -> Problem:
    """A simply supported plate, by quadratic elements with an interior penalty."""
    import ufl
    from dolfinx import mesh

    from demos.hosts.dolfinx_support import functionspace

    square = mesh.create_unit_square(PETSc.COMM_SELF.tompi4py(), cells, cells)
    space = functionspace(square, ("Lagrange", 2))
    u, v, normal = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(square)
    bend_u, bend_v = (ufl.div(ufl.grad(w)) for w in (u, v))
    kink_u, kink_v = (ufl.jump(ufl.grad(w), normal) for w in (u, v))
    edges = 8 / ufl.avg(ufl.CellDiameter(square)) * ufl.inner(kink_u, kink_v)
    edges -= ufl.inner(ufl.avg(bend_u), kink_v) + ufl.inner(kink_u, ufl.avg(bend_v))
    a = ufl.inner(bend_u, bend_v) * ufl.dx + edges * ufl.dS
    load = ufl.inner(1 + ufl.SpatialCoordinate(square)[0], v) * ufl.dx
    return _held(space, a, load, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.5 - 1e-9)


def dolfinx_slab(cells: int) -> Problem:
    """A rubber slab, a twentieth as thick as wide, of cubic tetrahedra under its own weight."""
    import ufl
    from dolfinx import mesh

    from demos.hosts.dolfinx_support import functionspace

    corners = np.array([[0.0, 0, 0], [1, 1, 0.05]])
    slab = mesh.create_box(PETSc.COMM_SELF.tompi4py(), corners, [cells, cells, 1])
    space = functionspace(slab, ("Lagrange", 3, (3,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    shear = 2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    a = (shear + 1e3 * ufl.inner(ufl.div(u), ufl.div(v))) * ufl.dx
    problem = _held(space, a, -ufl.conj(v[2]) * ufl.dx, lambda x: x[0] < 1e-9)
    problem.near_null = rigid_motions(space.tabulate_dof_coordinates().T)
    return problem


def _held(space: Any, a: Any, load: Any, where: Any) -> Problem:
    from dolfinx import fem

    clamp = fem.dirichletbc(fem.Function(space), fem.locate_dofs_geometrical(space, where))
    return assembled(a, load, [clamp])


def assembled(a: Any, load: Any, bcs: list) -> Problem:
    import dolfinx.fem.petsc
    from dolfinx import fem

    A = dolfinx.fem.petsc.assemble_matrix(fem.form(a), bcs=bcs)
    A.assemble()
    b = dolfinx.fem.petsc.assemble_vector(fem.form(load))
    dolfinx.fem.petsc.set_bc(b, bcs)
    return Problem(as_scipy(A), b.array_r.real.copy(), block_size=A.getBlockSizes()[0])


def as_scipy(A: PETSc.Mat) -> sp.csr_matrix:
    offsets, columns, values = A.getValuesCSR()
    return sp.csr_matrix((values.real, columns, offsets), A.getSize())
