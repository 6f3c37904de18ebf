"""Unstructured meshes from Gmsh, in the mesher's own numbering."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from skfem import MeshTet, MeshTri


@cache
def perforated_box(h: float, dim: int = 3) -> MeshTet | MeshTri:
    """The unit cube or square, less a ball of radius 0.2 at its centre, in cells of size ``h``."""

    def draw(cad: Any) -> None:
        if dim == 3:
            body, hole = cad.addBox(0, 0, 0, 1, 1, 1), cad.addSphere(0.5, 0.5, 0.5, 0.2)
        else:
            body, hole = cad.addRectangle(0, 0, 0, 1, 1), cad.addDisk(0.5, 0.5, 0, 0.2, 0.2)
        cad.cut([(dim, body)], [(dim, hole)])

    return _meshed(draw, h, dim)


def bar(length: float, h: float) -> MeshTet:
    """A bar along x whose section is the unit square, in cells of size ``h``."""
    return _meshed(lambda cad: cad.addBox(0, 0, 0, length, 1, 1), h, 3)


def _meshed(draw: Callable[[Any], object], h: float, dim: int) -> MeshTet | MeshTri:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", h)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dim)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        simplex = gmsh.model.mesh.getElementType("Tetrahedron" if dim == 3 else "Triangle", 1)
        _, corners = gmsh.model.mesh.getElementsByType(simplex)
    finally:
        gmsh.finalize()
    used, corners = np.unique(corners, return_inverse=True)
    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)], :dim]
    kind = MeshTet if dim == 3 else MeshTri
    return kind(points.T.copy(), corners.reshape(-1, dim + 1).T.copy())
