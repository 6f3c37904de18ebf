"""Unstructured meshes from Gmsh, in the mesher's own numbering."""

from functools import cache

import numpy as np
from skfem import MeshTet, MeshTri


@cache
def perforated_box(h: float, dim: int = 3) -> MeshTet | MeshTri:
    """The unit cube or square, less a ball of radius 0.2 at its centre, in cells of size ``h``."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", h)
        cad = gmsh.model.occ
        if dim == 3:
            body, hole = cad.addBox(0, 0, 0, 1, 1, 1), cad.addSphere(0.5, 0.5, 0.5, 0.2)
        else:
            body, hole = cad.addRectangle(0, 0, 0, 1, 1), cad.addDisk(0.5, 0.5, 0, 0.2, 0.2)
        cad.cut([(dim, body)], [(dim, hole)])
        cad.synchronize()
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
