"""Materials whose stiffness or conductivity varies at random, by a large factor."""

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import cKDTree

from .meshes import perforated_box
from .problem import Problem
from .simplices import centres, diffusion, solid


def elastic_grains(h: float, eps: float, dim: int = 3, seed: int = 1) -> Problem:
    """A perforated box, clamped at x = 0, with 300 balls that are ``1 / eps`` times stiffer.

    The balls lie at random, so some overlap, and some touch at one vertex or edge and can turn
    about it. In space, h = 0.04 gives about 40,000 unknowns and h = 0.022 about 220,000.
    """
    mesh = perforated_box(h, dim)
    return solid(mesh, grain_coefficient(centres(mesh), eps, seed))


def scalar_grains(h: float, eps: float, dim: int = 3, seed: int = 1) -> Problem:
    """Diffusion through the same balls. ``eps = 1`` is Poisson's equation.

    There are about 220,000 unknowns at h = 0.015 in space, and 310,000 at h = 0.0018 in the plane.
    """
    mesh = perforated_box(h, dim)
    return diffusion(mesh, grain_coefficient(centres(mesh), eps, seed))


def log_normal(h: float, eps: float, dim: int = 3, seed: int = 1) -> Problem:
    """Diffusion on the same mesh, with a log-normal conductivity of correlation length 0.03.

    The values three standard deviations either side of the mean differ by the factor ``1 / eps``.
    """
    mesh = perforated_box(h, dim)
    lattice = 128
    field = _gaussian_field((lattice,) * dim, 0.015 * lattice, seed)
    values = map_coordinates(field, centres(mesh).T * (lattice - 1), order=1)
    return diffusion(mesh, eps ** (values / 6))


def layered_rock(g: int, eps: float, seed: int = 1) -> Problem:
    """Two-point finite volumes on ``g**3`` cells that are ten times wider than high.

    The permeability is log-normal, and ``eps`` times lower in about one layer in five. The
    pressure is held at x = 0, and a well injects in the far corner.
    """
    shape = (g, g, g)  # z, y, x
    permeability = np.exp(1.5 * _gaussian_field(shape, (0.5, 2, 2), seed))
    permeability[np.random.default_rng(seed).uniform(size=g) < 0.2] *= eps
    cells = np.arange(g**3).reshape(shape)
    A = sp.csr_matrix((g**3, g**3))
    for axis, area_over_distance in enumerate((10.0, 0.1, 0.1)):
        i, j = (np.delete(cells, end, axis).ravel() for end in (-1, 0))
        t = 2 * area_over_distance / (1 / permeability.flat[i] + 1 / permeability.flat[j])
        A += sp.csr_matrix((np.r_[t, t, -t, -t], (np.r_[i, j, i, j], np.r_[i, j, j, i])), A.shape)
    wall, b = np.zeros(shape), np.zeros(shape)
    wall[..., 0] = 0.2 * permeability[..., 0]
    b[:, -1, -1] = permeability[:, -1, -1]
    A = sp.csr_matrix(A + sp.diags(wall.ravel()))
    A.sort_indices()
    return Problem(A, b.ravel(), near_null=np.full((g**3, 1), g**-1.5))


def grain_coefficient(points: np.ndarray, eps: float, seed: int = 1) -> np.ndarray:
    """``1 / eps`` at the points (count x dimension) that lie in a ball, and 1 at the others."""
    dim = points.shape[1]
    balls = cKDTree(np.random.default_rng(seed).uniform(size=(300, dim)))
    return np.where(balls.query(points)[0] < (0.05 if dim == 3 else 0.015), 1 / eps, 1.0)


def _gaussian_field(shape: tuple[int, ...], width: float | tuple, seed: int) -> np.ndarray:
    """Smoothed noise of unit variance."""
    field = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width, mode="wrap")
    return (field - field.mean()) / field.std()
