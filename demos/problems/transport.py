"""Nonsymmetric, nearly singular problems on which Gauss-Seidel works."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from .meshes import perforated_box
from .problem import Problem


def convection(h: float, eps: float, speed: float = 100.0) -> Problem:
    """A dye that diffuses, decays at the rate ``eps`` and is stirred, in a closed vessel.

    The finite volumes are the triangles of a Gmsh mesh, with two-point and upwind fluxes. At
    ``eps = 0`` the matrix is singular, and a drain balances the source.
    """
    mesh = perforated_box(h, 2)
    inner = mesh.f2t[1] >= 0
    (here, there), (start, end) = mesh.f2t[:, inner], mesh.facets[:, inner]
    corners = mesh.p[:, mesh.t]
    centres = corners.mean(axis=1)
    side, across = mesh.p[:, end] - mesh.p[:, start], centres[:, there] - centres[:, here]
    x, y = mesh.p
    walls = np.sin(np.pi * x) * np.sin(np.pi * y) * (np.hypot(x - 0.5, y - 0.5) - 0.2)
    stream = speed * walls / (np.pi * walls.max())
    flux = (stream[end] - stream[start]) * np.sign(_cross(across, side))
    conductance = np.hypot(*side) / np.hypot(*across)
    rates = conductance + np.maximum([flux, -flux], 0)
    moves = sp.csr_matrix((rates.ravel(), (np.r_[there, here], np.r_[here, there])))
    areas = abs(_cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])) / 2
    A = sp.diags(np.ravel(moves.sum(axis=0)) + eps * areas) - moves
    b = areas * np.exp(-60 * ((centres[0] - 0.2) ** 2 + (centres[1] - 0.3) ** 2))
    if eps == 0:
        b -= areas * b.sum() / areas.sum()
    return Problem(sp.csr_matrix(A).sorted_indices(), b)


def markov(states: int, eps: float, links: int = 6, seed: int = 0) -> Problem:
    """``I - (1 - eps) P^T``: the distribution of a walk that restarts with probability ``eps``.

    The states lie at random in a square. Each leads to its ``links`` nearest, with random
    probabilities that favour a turn about the centre.
    """
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (states, 2))
    targets = cKDTree(points).query(points, links + 1)[1][:, 1:]
    steps = points[targets] - points[:, None]
    turn = _cross(points.T[:, :, None], np.moveaxis(steps, 2, 0)) / np.hypot(*steps.T).T
    weights = rng.uniform(0.2, 1, targets.shape) * np.exp(0.5 * turn)
    weights /= weights.sum(axis=1, keepdims=True)
    places = targets.ravel(), np.repeat(np.arange(states), links)
    A = sp.identity(states) - (1 - eps) * sp.csr_matrix((weights.ravel(), places), (states,) * 2)
    restart = rng.random(states)
    return Problem(sp.csr_matrix(A).sorted_indices(), eps * restart / restart.sum())


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[0] * b[1] - a[1] * b[0]
