"""A problem that grows with the number of ranks, of which each builds only its own rows."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

_CELLS_OF_A_GRAIN = 600
_RADIUS = 2.6  # cells; the grains then fill about a tenth


def grains_in_box(width: int, boxes: tuple[int, ...], box: int, eps: float) -> sp.csr_matrix:
    """The rows of one box of ``width**3`` finite volumes, in a grid of such ``boxes``.

    Unknowns are numbered box by box. Balls that conduct ``1 / eps`` times better lie at random,
    also across the boxes' faces, and the value is held at x = 0.
    """
    shape, count = width * np.array(boxes), width**3
    balls = np.random.default_rng(1).uniform(size=(math.prod(shape) // _CELLS_OF_A_GRAIN, 3))
    grains = cKDTree(balls * shape)

    def resistance(cells: np.ndarray) -> np.ndarray:
        inside = grains.query(cells.T + 0.5, distance_upper_bound=_RADIUS)[0] < _RADIUS
        return np.where(inside, eps, 1.0)

    def number(cells: np.ndarray) -> np.ndarray:
        within = np.ravel_multi_index(cells % width, (width,) * 3)
        return count * np.ravel_multi_index(cells // width, boxes) + within

    corner = width * np.array(np.unravel_index(box, boxes))
    cells = np.indices((width,) * 3).reshape(3, -1) + corner[:, None]
    own = resistance(cells)
    diagonal = 2 / own * (cells[0] == 0)
    entries = []
    for step in np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)]):
        others = cells + step[:, None]
        rows = np.flatnonzero(np.all((others >= 0) & (others < shape[:, None]), axis=0))
        conductance = 2 / (own[rows] + resistance(others[:, rows]))
        diagonal[rows] += conductance
        entries.append((-conductance, rows, number(others[:, rows])))
    entries.append((diagonal, np.arange(count), number(cells)))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sp.csr_matrix((values, (rows, columns)), (count, math.prod(shape)))
