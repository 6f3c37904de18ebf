"""Edge and face elements, whose near kernels grow with the mesh."""

import numpy as np
import scipy.sparse as sp
from skfem import BilinearForm, ElementTetN0, ElementTetRT0, MeshTet
from skfem.helpers import curl, div, dot

from .assembly import Space, body_force, clamp, spatial_order, unit_mesh
from .problem import Problem


def curl_curl(g: int, eps: float, essential: bool = False) -> Problem:
    """``curl curl + eps`` with lowest-order Nédélec elements on ``6 g**3`` tetrahedra.

    ``kernel`` is the discrete gradient, edges x vertices. ``coarse_space`` interpolates nodal
    vector fields, from column ``3 * vertex + component``.

    ``essential`` fixes the boundary edges. Both matrices stay whole, so the gradients of boundary
    vertices are then in ``kernel`` although A does not nearly annihilate them.
    """
    mesh = unit_mesh(MeshTet, g)
    space = Space(mesh, ElementTetN0())
    edges = mesh.edges[:, space.permutation]
    gradient = incidence(edges, np.array([[-1.0], [1.0]]), mesh.nvertices)
    interpolation = nodal_interpolation(edges, gradient @ mesh.p.T, mesh.nvertices)
    form = BilinearForm(lambda u, v, _: dot(curl(u), curl(v)) + eps * dot(u, v))
    return _problem(space, form, gradient, interpolation, essential)


def grad_div(g: int, eps: float, essential: bool = False) -> Problem:
    """``-grad div + eps`` with lowest-order Raviart-Thomas elements on ``6 g**3`` tetrahedra.

    ``kernel`` is the discrete curl, faces x edges. Its columns are the unknowns of `curl_curl`
    for the same ``g``, whose ``kernel`` is thus the matching gradient. ``coarse_space`` and
    ``essential`` are as there. An unknown is twice the flux through its face, as in scikit-fem.
    """
    mesh = unit_mesh(MeshTet, g)
    # The element's own locations are not all on their faces.
    space = Space(mesh, ElementTetRT0(), points=mesh.p[:, mesh.facets].mean(axis=1))
    faces = mesh.facets[:, space.permutation]
    edges = mesh.edges[:, spatial_order(mesh.p[:, mesh.edges].mean(axis=1))]
    kernel, normals = circulation(mesh, space.permutation, edges)
    interpolation = nodal_interpolation(faces, normals, mesh.nvertices)
    form = BilinearForm(lambda u, v, _: div(u) * div(v) + eps * dot(u, v))
    return _problem(space, form, kernel, interpolation, essential)


def circulation(
    mesh: MeshTet, order: np.ndarray, edges: np.ndarray
) -> tuple[sp.csr_matrix, np.ndarray]:
    """The discrete curl from these edges to the faces in this order, and the faces' normals."""
    faces = mesh.facets[:, order]
    a, b, c = mesh.p.T[faces]
    normals = np.cross(b - a, c - a)
    # scikit-fem directs the flux out of the first cell of each face.
    inside = mesh.p.T[mesh.t[:, mesh.f2t[0, order]]].mean(axis=0)
    signs = np.sign(np.sum(normals * (a - inside), axis=1))
    edge_between = sp.csr_matrix((np.arange(mesh.nedges), tuple(edges)))
    sides = edge_between[faces[[0, 1, 0]], faces[[1, 2, 2]]].toarray()
    return incidence(sides, np.outer([1, 1, -1], signs), mesh.nedges), signs[:, None] * normals


def _problem(
    space: Space,
    form: BilinearForm,
    kernel: sp.csr_matrix,
    interpolation: sp.csr_matrix,
    essential: bool,
) -> Problem:
    A = space.matrix(form)
    b = space.load(interpolation @ body_force(space.basis.mesh.p, 3))
    if essential:
        clamp(A, b, space.boundary())
    return Problem(A, b, kernel=kernel, coarse_space=interpolation, **space.geometry())


def incidence(columns: np.ndarray, values: np.ndarray, width: int) -> sp.csr_matrix:
    """The matrix whose row ``i`` has ``values[..., i]`` in ``columns[..., i]``."""
    height = columns.shape[-1]
    values, rows, columns = np.broadcast_arrays(values, np.arange(height), columns)
    matrix = sp.csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())), (height, width))
    matrix.eliminate_zeros()
    return matrix


def nodal_interpolation(
    corners: np.ndarray, directions: np.ndarray, vertices: int
) -> sp.csr_matrix:
    """Average a nodal field over the corners of each edge or face, and dot it with a direction."""
    dim = directions.shape[1]
    columns = dim * corners[:, None] + np.arange(dim)[:, None]
    return incidence(columns, directions.T / len(corners), dim * vertices)
