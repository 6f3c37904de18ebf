"""Linear elements on any mesh of triangles or tetrahedra, with one coefficient per cell."""

from math import factorial

import numpy as np
import scipy.sparse as sp
from skfem import Mesh

from .assembly import body_force, clamp
from .problem import Problem


def diffusion(mesh: Mesh, conductivity: np.ndarray | float, clamped: bool = True) -> Problem:
    """A uniform source. If ``clamped``, the value is zero at x = 0; no other wall has a flux."""
    gradients, volumes = _geometry(mesh)
    weights = volumes * conductivity
    A = _assemble(mesh, np.einsum("c,cik,cjk->cij", weights, gradients, gradients))
    return _problem(mesh, A, _lumped(mesh, volumes), clamped)


def solid(mesh: Mesh, stiffness: np.ndarray | float, clamped: bool = True) -> Problem:
    """Elasticity with both Lamé parameters equal to ``stiffness``, under a smooth body force."""
    gradients, volumes = _geometry(mesh)
    weights, dim = volumes * stiffness, mesh.dim()

    def pairs(a: int, b: int) -> sp.csr_matrix:
        left, right = gradients[..., a], gradients[..., b]
        return _assemble(mesh, np.einsum("c,ci,cj->cij", weights, left, right))

    pattern = pairs(0, 0)
    products = np.array([[pairs(a, b).data for b in range(dim)] for a in range(dim)]).T
    trace = np.einsum("paa->p", products)[:, None, None]
    values = products + products.transpose(0, 2, 1) + trace * np.eye(dim)
    A = sp.bsr_matrix((values, pattern.indices, pattern.indptr)).tocsr()
    b = np.repeat(_lumped(mesh, volumes), dim) * body_force(mesh.p, dim)
    return _problem(mesh, A, b, clamped)


def rigid_motions(points: np.ndarray) -> np.ndarray:
    """The translations and rotations of points (dimension x count), as orthonormal columns."""
    dim, count = points.shape
    planes = [(a, b) for a in range(dim) for b in range(a)]
    modes = np.zeros((count, dim, dim + len(planes)))
    modes[:, :, :dim] = np.eye(dim)
    for column, (a, b) in enumerate(planes, dim):
        modes[:, a, column], modes[:, b, column] = -points[b], points[a]
    return np.linalg.qr(modes.reshape(count * dim, -1))[0]


def centres(mesh: Mesh) -> np.ndarray:
    """Cells x dimension."""
    return mesh.p[:, mesh.t].mean(axis=1).T


def _geometry(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The gradients of each cell's shape functions (cells x corners x dimension), and volumes."""
    corners = mesh.p.T[mesh.t.T]
    edges = corners[:, 1:] - corners[:, :1]
    gradients = np.linalg.inv(edges).transpose(0, 2, 1)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    return gradients, abs(np.linalg.det(edges)) / factorial(mesh.dim())


def _assemble(mesh: Mesh, values: np.ndarray) -> sp.csr_matrix:
    cells = mesh.t.T.astype(np.int32)
    count = cells.shape[1]
    places = np.repeat(cells, count, axis=1).ravel(), np.tile(cells, count).ravel()
    return sp.csr_matrix((values.ravel(), places))


def _lumped(mesh: Mesh, volumes: np.ndarray) -> np.ndarray:
    return np.bincount(mesh.t.ravel(), np.tile(volumes / len(mesh.t), len(mesh.t)))


def _problem(mesh: Mesh, A: sp.csr_matrix, b: np.ndarray, clamped: bool) -> Problem:
    A.data = (A.data + A.T.tocsr().data) / 2
    block = len(b) // mesh.nvertices
    modes = rigid_motions(mesh.p) if block > 1 else np.full((len(b), 1), len(b) ** -0.5)
    if clamped:
        clamp(A, b, np.repeat(mesh.p[0] < 1e-9, block))
    else:
        b -= modes @ (modes.T @ b)
    return Problem(A, b, block_size=block, near_null=modes, coordinates=mesh.p.T.copy())
