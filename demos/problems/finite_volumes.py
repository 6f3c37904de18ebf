"""Diffusion between the cells of a uniform grid, with no flux through the boundary."""

import numpy as np

from .assembly import graph_laplacian
from .problem import Problem


def rounded_neumann(n: int, contrast: float = 1000) -> Problem:
    """The pressure of water under air on ``n**3`` cells, as a single-precision code assembles it.

    ``contrast`` is the ratio of the densities. After the rounding, the constant in ``null_space``
    is only nearly a null vector, and b is only nearly orthogonal to it.
    """
    x, y, z = (np.indices((n, n, n)).reshape(3, -1) + 0.5) / n
    depth = 0.5 + 0.1 * np.cos(7 * x) * np.sin(4 * y) - z
    density = 1 + (contrast - 1) * (1 + np.tanh(2 * n * depth)) / 2
    faces = _faces((n, n, n))
    A = graph_laplacian(faces, 1 / density[faces].mean(axis=0))
    A.data = A.data.astype(np.float32).astype(float)
    divergence = x * np.cos(4 * z) + y**3
    b = (divergence - divergence.mean()).astype(np.float32).astype(float)
    return Problem(A, b, null_space=np.full((n**3, 1), n**-1.5))


def moving_wall(at: int, n: int = 150, eps: float = 1e-10) -> Problem:
    """``n**2`` cells that each leak ``eps``, with an insulating wall after the layer ``at``.

    The wall's zeros are stored, so the pattern does not depend on ``at``. The load is the one that
    holds a given rough state, whose mean differs on the two sides.
    """
    if not 0 <= at < n - 1:
        raise ValueError(f"need 0 <= at < n - 1, got at={at}, n={n}")
    faces = _faces((n, n))
    before, after = faces // n
    A = graph_laplacian(faces, np.where((before == at) & (after > at), 0.0, 1.0))
    A.setdiag(A.diagonal() + eps)
    state = 2 * np.arange(n * n) / n**2 - 1 + np.random.default_rng(0).standard_normal(n * n)
    return Problem(A, A @ state)


def _faces(shape: tuple[int, ...]) -> np.ndarray:
    """The cells on either side of each inner face, as 2 x count."""
    cells = np.arange(np.prod(shape)).reshape(shape)
    sides = [[np.delete(cells, end, k).ravel() for end in (-1, 0)] for k in range(len(shape))]
    return np.hstack(sides)
