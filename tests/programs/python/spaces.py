"""Checks `kakz_petsc.dolfinx.attach` against DOLFINx's own interpolation. It assembles no form."""

import dolfinx
import numpy as np
import pytest
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

import kakz_petsc
from demos.hosts.dolfinx_support import element, functionspace, mixed_element
from kakz_petsc.dolfinx import _potentials

WORLD = MPI.COMM_WORLD
FAMILIES = {
    "triangle": ("N1curl", "N2curl", "RT", "BDM"),
    "tetrahedron": ("N1curl", "N2curl", "RT", "BDM"),
    "quadrilateral": ("RTCE", "RTCF"),
    "hexahedron": ("NCE", "NCF"),
}


def domain(cell):
    kind = getattr(mesh.CellType, cell)
    if cell in ("triangle", "quadrilateral"):
        return mesh.create_unit_square(WORLD, 3, 2, kind)
    return mesh.create_unit_cube(WORLD, 2, 2, 1, kind)


def owned(V):
    return V.dofmap.index_map.size_local * V.dofmap.index_map_bs


def interpolated(V, field, part=None):
    function = fem.Function(V)
    (function if part is None else function.sub(part)).interpolate(field)
    return function.x.array[: owned(V)].copy()


def attached(V):
    """A matrix of the right layout, with what V attaches."""
    size = sum(map(owned, V)) if isinstance(V, list) else owned(V)
    A = PETSc.Mat().createAIJ(((size, None), (size, None)), nnz=1)
    kakz_petsc.dolfinx.attach(A, V)
    return A


def times(M, values):
    x, y = M.createVecs()
    x.setArray(values)
    M.mult(x, y)
    return y.array_r.copy()


def check_derivatives(cell, family, k):
    body = domain(cell)
    dim, V = body.geometry.dim, functionspace(body, (family, k))
    A = attached(V)

    def potential(x):
        return (x[0] + 2 * x[1] + 3 * x[2]) ** k

    def slope(x):
        return k * (x[0] + 2 * x[1] + 3 * x[2]) ** (k - 1)

    if family in ("N1curl", "N2curl", "RTCE", "NCE"):
        source, direction = potential, [1, 2, 3][:dim]
    elif dim == 2:
        source, direction = potential, [2, -1]
    else:  # this vector potential lies even in the lowest space of edge elements
        a = np.array([[3.0], [0], [-1]])

        def source(x):
            return np.cross(a, x, axis=0) * slope(x)

        direction = None

    def derivative(x):
        if direction is not None:
            return np.outer(direction, slope(x))
        s = x[0] + 2 * x[1] + 3 * x[2]
        return a * (k + 1) * k * s ** (k - 1)  # since a is normal to the gradient of s

    got = times(A.query("kakz_kernel"), interpolated(_potentials(V), source))
    np.testing.assert_allclose(got, interpolated(V, derivative), atol=1e-8, err_msg=cell + family)
    nodal = functionspace(body, ("Lagrange", 1, (dim,)))
    got = times(A.query("kakz_coarse_space"), interpolated(nodal, lambda x: 1 + x[:dim][::-1]))
    np.testing.assert_allclose(got, interpolated(V, lambda x: 1 + x[:dim][::-1]), atol=1e-11)


def check_motions(A, dim, values_of):
    basis = np.column_stack([v.array_r for v in A.getNearNullSpace().getVecs()])
    axis = np.array([1, 2, 3] if dim == 3 else [0, 0, 3])
    motion = values_of(lambda x: (np.cross(axis, x.T) + [4, 5, 6]).T[:dim].copy())
    assert basis.shape[1] == 3 * dim - 3
    np.testing.assert_allclose(basis @ WORLD.allreduce(basis.conj().T @ motion), motion, atol=1e-11)


def check_solids(cell):
    body = domain(cell)
    dim = body.geometry.dim
    vector, scalar = element("Lagrange", cell, 2, shape=(dim,)), element("Lagrange", cell, 1)
    V, Q = functionspace(body, vector), functionspace(body, scalar)
    W = functionspace(body, mixed_element([scalar, vector]))
    check_motions(attached(V), dim, lambda f: interpolated(V, f))
    check_motions(attached(W), dim, lambda f: interpolated(W, f, 1))
    check_motions(attached([Q, V]), dim, lambda f: np.r_[np.zeros(owned(Q)), interpolated(V, f)])
    if cell == "hexahedron":  # whose unknowns are moments
        S = functionspace(body, ("S", 2, (3,)))
        check_motions(attached(S), dim, lambda f: interpolated(S, f))
    if cell == "triangle":
        darcy = functionspace(body, mixed_element([element("RT", cell, 1), element("DG", cell, 0)]))
        for A in attached(Q), attached(darcy):
            assert not (A.getNearNullSpace() or A.query("kakz_kernel"))
    for space, cause in (Q, "unknowns on a rank"), (W.sub(1), "subspace"), (body, "function space"):
        with pytest.raises(kakz_petsc.InputError, match=cause):
            kakz_petsc.dolfinx.attach(attached(V), space)


if __name__ == "__main__":
    # Old releases compile each element.
    degrees = (1, 2, 3) if hasattr(fem, "functionspace") else (2,)
    for cell, families in FAMILIES.items():
        if len(degrees) > 1 or cell == "tetrahedron":
            check_solids(cell)
            for family in families if len(degrees) > 1 else ("N1curl", "RT"):
                for degree in degrees:
                    check_derivatives(cell, family, degree)
    PETSc.Sys.Print(f"DOLFINx {dolfinx.__version__}: all is right")
