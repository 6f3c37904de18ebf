"""An unstructured mesh of hexahedra, and the edge element that scikit-fem lacks for it."""

from functools import cache

import numpy as np
from skfem import MeshHex
from skfem.element import ElementHcurl
from skfem.refdom import RefHex

# Gmsh's numbering of the corners of the unit cube.
_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


@cache
def bored_box(h: float) -> MeshHex:
    """The unit cube with a bore of radius 0.2: Gmsh's quadrilaterals of size ``h``, extruded."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", h)
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 3)  # leaves no triangle
        cad = gmsh.model.occ
        square, disk = cad.addRectangle(0, 0, 0, 1, 1), cad.addDisk(0.5, 0.5, 0, 0.2, 0.2)
        base, _ = cad.cut([(2, square)], [(2, disk)])
        cad.extrude(base, 0, 0, 1, numElements=[round(1 / h)], recombine=True)
        cad.synchronize()
        gmsh.model.mesh.generate(3)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        kind = gmsh.model.mesh.getElementType("Hexahedron", 1)
        _, corners = gmsh.model.mesh.getElementsByType(kind)
    finally:
        gmsh.finalize()
    used, corners = np.unique(corners, return_inverse=True)
    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]]
    places = [_CORNERS.index(tuple(corner)) for corner in RefHex.p.T]
    return MeshHex(points.T.copy(), corners.reshape(-1, 8)[:, places].T.copy())


class ElementHexEdge(ElementHcurl):
    """The lowest-order Nédélec element. An unknown is the circulation along its edge."""

    edge_dofs = 1
    maxdeg = 2
    dofnames = ["u^t"]
    doflocs = RefHex.p.T[RefHex.edges].mean(axis=1)
    refdom = RefHex

    def lbasis(self, X: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray]:
        tail, head = RefHex.p.T[RefHex.edges[i]]
        tangent = head - tail
        a, b = np.flatnonzero(tangent == 0)
        hats = {k: X[k] if tail[k] else 1 - X[k] for k in (a, b)}
        slope = np.zeros_like(X)
        slope[a], slope[b] = (2 * tail[a] - 1) * hats[b], (2 * tail[b] - 1) * hats[a]
        return np.multiply.outer(tangent, hats[a] * hats[b]), np.cross(slope, tangent, 0, 0, 0)
