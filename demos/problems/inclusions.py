"""A composite of stiff grains in a soft matrix."""

from itertools import product

import numpy as np
import scipy.sparse as sp
from skfem import ElementHex1, ElementVector, MeshHex

from .assembly import Space, body_force, clamp, unit_mesh
from .elasticity import rigid_modes, stiffness
from .problem import Problem


def inclusions(g: int, eps: float, q: int = 4) -> Problem:
    """An elastic unit cube, clamped at x = 0, with ``q**3`` inclusions ``1 / eps`` times stiffer.

    The elements are trilinear, on ``g**3`` cells. Each inclusion is a cube about two thirds as
    wide as its period, and touches neither another one nor the boundary. ``kernel`` has the six
    rigid motions of each inclusion, as orthonormal columns.
    """
    if q < 1 or g < 3 * q or eps <= 0:
        raise ValueError(f"need q >= 1, g >= 3 q and eps > 0, got g={g}, q={q}, eps={eps}")
    mesh = unit_mesh(MeshHex, g)
    space = Space(mesh, ElementVector(ElementHex1()))
    grains = _grain_vertices(g, q)
    stiff = np.isin(mesh.t, grains).all(axis=0)
    A = space.matrix(stiffness(), weights=np.where(stiff, 1 / eps, 1.0))
    b = space.load(body_force(mesh.p, 3))
    clamp(A, b, np.isclose(space.points[0], 0))

    modes = sp.block_diag([sp.coo_matrix(rigid_modes(mesh.p[:, g])) for g in grains], "coo")
    unknowns = (3 * grains[..., None] + np.arange(3)).ravel()
    kernel = sp.csr_matrix((modes.data, (unknowns[modes.row], modes.col)), (len(b), 6 * q**3))
    kernel.data[abs(kernel.data) < 1e-12] = 0.0
    kernel.eliminate_zeros()
    near_null = rigid_modes(mesh.p)
    return Problem(A, b, block_size=3, kernel=kernel, near_null=near_null, **space.geometry())


def _grain_vertices(g: int, q: int) -> np.ndarray:
    """The vertices of each inclusion, one inclusion to a row."""
    period = g // q
    margin = max(1, period // 6)
    spans = [i * g // q + np.arange(margin, period - margin + 1) for i in range(q)]
    vertices = np.arange((g + 1) ** 3).reshape(g + 1, g + 1, g + 1)
    return np.array([vertices[np.ix_(*box)].ravel() for box in product(spans, repeat=3)])
