"""Second-order edge elements of the first kind, in the basis that DOLFINx uses.

An edge has two unknowns, the moments of the tangential field against Legendre's polynomials. A
face has two, the means of the field along its first two sides.
"""

from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from skfem.quadrature import get_quadrature_line, get_quadrature_tet, get_quadrature_tri

from .assembly import clamp
from .meshes import perforated_box
from .problem import Problem

_CORNERS = np.vstack([np.zeros(3), np.eye(3)])
_SLOPES = np.vstack([-np.ones(3), np.eye(3)])
_EDGES, _FACES = (list(combinations(range(4), count)) for count in (2, 3))
# Each (k, i, j) is the k-th barycentric coordinate times the Whitney form of the edge (i, j).
_SPAN = [(k, i, j) for i, j in _EDGES for k in (i, j)]
_SPAN += [term for i, j, k in _FACES for term in ((k, i, j), (j, i, k))]


def second_order_edges(h: float, eps: float, essential: bool = False, iron: float = 1) -> Problem:
    """``curl curl + eps`` on tetrahedra: 15k unknowns at h = 0.15, and 115k at 0.068.

    ``iron`` is the permeability of a cube in the middle.
    """
    mesh = perforated_box(h)
    cells = np.sort(mesh.t.T, axis=1)  # so that neighbours agree on each edge's and face's sense
    corners = mesh.p.T[cells]
    sides = corners[:, 1:] - corners[:, :1]
    volumes, inverses = abs(np.linalg.det(sides)), np.linalg.inv(sides)
    points, weights = get_quadrature_tet(4)
    values, curls = (np.einsum("qsd,sn->qnd", each, _dual_basis()) for each in _span(points.T))

    def integrals(fields: np.ndarray, metrics: np.ndarray) -> np.ndarray:
        products = np.einsum("q,qid,qje->deij", weights, fields, fields)
        return np.tensordot(metrics, products, 2)

    blocks = integrals(curls, sides @ sides.swapaxes(1, 2) / volumes[:, None, None])
    blocks[np.all(abs(corners.mean(axis=1) - 0.5) < 0.3, axis=1)] /= iron
    blocks += integrals(values, eps * inverses.swapaxes(1, 2) @ inverses * volumes[:, None, None])
    x = corners[:, :1] + points.T @ sides
    source = 0.5 + np.sin((x @ [2, 3, -1])[..., None] + np.arange(3))
    loads = np.einsum("c,q,cqd,qid->ci", volumes, weights, source @ inverses, values, optimize=True)

    unknowns, on_wall = _numbering(cells)
    places = np.repeat(unknowns, 20, axis=1).ravel(), np.tile(unknowns, 20).ravel()
    A = sp.csr_matrix(((blocks + blocks.swapaxes(1, 2)).ravel() / 2, places))
    b = np.bincount(unknowns.ravel(), loads.ravel())
    order = reverse_cuthill_mckee(A, symmetric_mode=True)
    A, b = A[order][:, order].sorted_indices(), b[order]
    A.data = (A.data + A.T.tocsr().data) / 2
    if essential:
        clamp(A, b, on_wall[order])
    return Problem(A, b, coordinates=mesh.p.T.copy())


def _span(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values and curls of `_SPAN` in the reference cell, as points x functions x directions."""
    k, i, j = np.array(_SPAN).T
    at = np.column_stack([1 - points.sum(axis=1), points])[:, :, None]
    whitney = at[:, i] * _SLOPES[j] - at[:, j] * _SLOPES[i]
    curls = np.cross(_SLOPES[k], whitney) + 2 * at[:, k] * np.cross(_SLOPES[i], _SLOPES[j])
    return at[:, k] * whitney, curls


def _dual_basis() -> np.ndarray:
    """The combinations of `_SPAN` that have one moment each."""
    moments = []
    (t,), weights = get_quadrature_line(3)
    for start, end in _CORNERS[_EDGES,]:
        along = _span(start + t[:, None] * (end - start))[0] @ (end - start)
        moments += [weights @ along, weights * np.sqrt(3) * (2 * t - 1) @ along]
    points, weights = get_quadrature_tri(2)
    for face in _CORNERS[_FACES,]:
        values = _span(face[0] + points.T @ (face[1:] - face[0]))[0]
        moments += [np.sqrt(2) * weights @ (values @ side) for side in face[1:] - face[0]]
    return np.linalg.inv(moments)


def _numbering(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's twenty unknowns, and whether each unknown is on the boundary."""
    edges, faces = (
        np.unique(cells[:, parts].reshape(-1, len(parts[0])), axis=0, return_inverse=True)[1]
        for parts in (_EDGES, _FACES)
    )
    edges, faces = edges.reshape(-1, 6), faces.reshape(-1, 4)
    entities = np.hstack([edges, edges.max() + 1 + faces])
    outer = np.bincount(faces.ravel())[faces] == 1
    within = np.array([[set(part) <= set(face) for part in _EDGES + _FACES] for face in _FACES])
    on_wall = np.bincount(entities.ravel(), (outer @ within).ravel()) > 0
    return (2 * entities[:, :, None] + np.arange(2)).reshape(-1, 20), np.repeat(on_wall, 2)
