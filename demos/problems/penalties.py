"""Elastic solids on Gmsh's meshes, with constraints that a penalty imposes.

The smaller ``eps``, the stiffer the penalty: it is the mean diagonal entry divided by ``eps``.
Every motion that keeps the constraints is then in the near kernel.
"""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree
from skfem import Basis, ElementTetP1, ElementVector, LinearForm, MeshTet
from skfem.helpers import dot

from .assembly import clamp
from .elasticity import stiffness
from .meshes import perforated_box
from .problem import Problem


def tie(h: float, eps: float) -> Problem:
    """Two blocks in contact, whose meshes do not match: 26k unknowns at h = 0.07.

    The first is clamped at its far end. Each node of the second that touches it is tied to the
    triangle that it lies on, and the second carries the load.
    """
    left, right = perforated_box(h), perforated_box(0.83 * h).translated((1, 0, 0))
    touching = np.flatnonzero(np.isclose(right.p[0], 1))
    own = sp.identity(right.nvertices, format="csr")[touching]
    gaps = sp.hstack([-_on_end_face(left, right.p[1:, touching].T), own])
    both = MeshTet(np.hstack([left.p, right.p]), np.hstack([left.t, right.t + left.nvertices]))
    return _penalised(both, sp.kron(gaps, sp.identity(3)), eps, loaded_from=1.0)


def slip(h: float, eps: float) -> Problem:
    """A clamped block that slides without friction on a rigid ball inside it: 22k at h = 0.05."""
    mesh = perforated_box(h)
    arms = mesh.p.T - 0.5
    wall = np.flatnonzero(np.isclose(np.linalg.norm(arms, axis=1), 0.2))
    places = np.repeat(np.arange(len(wall)), 3), (3 * wall[:, None] + np.arange(3)).ravel()
    gaps = sp.csr_matrix((arms[wall].ravel() / 0.2, places), (len(wall), 3 * mesh.nvertices))
    return _penalised(mesh, gaps, eps, loaded_from=0.0)


def _on_end_face(mesh: MeshTet, points: np.ndarray) -> sp.csr_matrix:
    """Interpolation from the vertices to points (y, z) of the face x = 1."""
    triangles = mesh.facets[:, np.isclose(mesh.p[0, mesh.facets], 1).all(axis=0)].T
    corners = mesh.p[1:].T[triangles]
    near = cKDTree(corners.mean(axis=1)).query(points, min(12, len(triangles)))[1]
    frames = np.insert(corners[near], 2, 1, axis=-1).swapaxes(-1, -2)
    weights = np.linalg.solve(frames, np.insert(points, 2, 1, axis=1)[:, None, :, None])[..., 0]
    rows, inside = np.arange(len(points)), weights.min(axis=2).argmax(axis=1)
    weights = np.where(weights[rows, inside] > 1e-9, weights[rows, inside], 0)
    places = np.repeat(rows, 3), triangles[near[rows, inside]].ravel()
    return sp.csr_matrix((weights.ravel(), places), (len(points), mesh.nvertices))


def _penalised(mesh: MeshTet, gaps: sp.spmatrix, eps: float, loaded_from: float) -> Problem:
    basis = Basis(mesh, ElementVector(ElementTetP1()), intorder=1)
    K = stiffness().assemble(basis)
    A = K + K.diagonal().mean() / eps * (gaps.T @ gaps)
    A = sp.csr_matrix((A + A.T) / 2)
    A.sort_indices()
    weight = np.array([0.2, 0.4, -1.0])[:, None, None]
    b = LinearForm(lambda v, w: dot(weight * (w.x[0] > loaded_from), v)).assemble(basis)
    clamp(A, b, np.repeat(np.isclose(mesh.p[0], 0), 3))
    points = mesh.p.T.copy()
    shifts = [np.tile(axis, len(points)) for axis in np.eye(3)]
    turns = [np.cross(axis, points).ravel() for axis in np.eye(3)]
    modes = np.linalg.qr(np.column_stack(shifts + turns))[0]
    return Problem(A, b, block_size=3, near_null=modes, coordinates=points, basis=basis)
