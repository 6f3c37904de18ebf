"""A body that only a small mass term holds in place."""

import numpy as np
from skfem import BilinearForm, ElementHex1, ElementVector, MeshHex
from skfem.models import laplace

from .assembly import Space, body_force, mass, unit_mesh
from .elasticity import rigid_modes, stiffness
from .problem import Problem


def floating(g: int, eps: float, elastic: bool = False) -> Problem:
    """The Neumann Laplacian or a free elastic body, plus ``eps`` times the mass matrix.

    The elements are trilinear, on ``g**3`` cells of the unit cube. At ``eps = 0`` the matrix is
    singular, and the load is balanced so that a solution exists.
    """
    mesh = unit_mesh(MeshHex, g)
    if elastic:
        element, energy, block_size = ElementVector(ElementHex1()), stiffness(), 3
        near_null = rigid_modes(mesh.p)
    else:
        element, energy, block_size = ElementHex1(), laplace, 1
        near_null = np.full((mesh.nvertices, 1), mesh.nvertices**-0.5)
    space = Space(mesh, element)
    A = space.matrix(BilinearForm(lambda *args: energy.form(*args) + eps * mass.form(*args)))
    b = space.load(body_force(mesh.p, block_size))
    if eps == 0:
        b -= near_null @ (near_null.T @ b)
    return Problem(A, b, block_size=block_size, near_null=near_null, **space.geometry())
