"""Bodies and points that are joined by links, on the edge between regular and singular."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from .problem import Problem


def pose_graph(n: int, stiffest: float = 1e13, seed: int = 0) -> Problem:
    """The normal equations for the shifts and turns of ``n``^3 poses, from noisy measurements.

    One in twenty measures one direction with a weight of up to ``stiffest``, against 1 for the
    rest. The matrix is positive definite, but its softest modes have the energy of rounding.
    """
    rng = np.random.default_rng(seed)
    sites = _grid(n, n, n)
    pairs = KDTree(sites).query_pairs(1.0, output_type="ndarray")
    arms = np.diff((sites + rng.normal(0, 0.1, sites.shape))[pairs], axis=1)[:, 0]
    # A link measures the second pose's motion, less what the first one's carries it along by.
    links = np.tile(np.hstack([-np.eye(6), np.eye(6)]), (len(pairs), 1, 1))
    links[:, :3, 3:6] = np.cross(np.eye(3), arms[:, None])
    links = np.linalg.qr(rng.standard_normal((len(pairs), 6, 6)))[0] @ links
    exponents = rng.random(len(pairs)) * (rng.random(len(pairs)) < 0.05)
    links[:, 0] *= stiffest ** (exponents[:, None] / 2)
    J = sp.vstack([_rows(links, pairs, 6 * n**3), 100 * sp.eye(6, 6 * n**3)], format="csr")
    normal = sp.csr_matrix(J.T @ J).sorted_indices()
    return Problem(normal, J.T @ rng.standard_normal(J.shape[0]), block_size=6)


def torn_lattice(n: int, seed: int = 0) -> Problem:
    """A bar of springs, 3 ``n`` long and ``n`` wide, pulled apart at its ends.

    Nearly all springs in its middle third are broken, so many points there are loose, or hang by
    one or two. The matrix is singular and the system consistent.
    """
    rng = np.random.default_rng(seed)
    sites = _grid(3 * n, n, n)
    pairs = KDTree(sites).query_pairs(1.8, output_type="ndarray")
    torn = (sites[pairs, 0] // n == 1).all(axis=1)
    pairs = pairs[rng.random(len(pairs)) < np.where(torn, 0.12, 1)]
    axes = np.diff((sites + rng.normal(0, 0.03, sites.shape))[pairs], axis=1)
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    stretch = _rows(np.concatenate([-axes, axes], axis=2), pairs, sites.size)
    held = np.repeat(sites[:, 0] % (3 * n - 1) == 0, 3)
    free, moved = stretch[:, ~held], stretch[:, held] @ (sites * [0.01, 0, 0]).ravel()[held]
    return Problem(sp.csr_matrix(free.T @ free).sorted_indices(), -free.T @ moved, block_size=3)


def _grid(*counts: int) -> np.ndarray:
    return np.indices(counts).reshape(3, -1).T.astype(float)


def _rows(links: np.ndarray, pairs: np.ndarray, unknowns: int) -> sp.csr_matrix:
    """From each link's rows over the unknowns of its two ends."""
    count, rows, width = links.shape
    ends = (pairs[:, :, None] * (width // 2) + np.arange(width // 2)).reshape(count, 1, width)
    columns = np.broadcast_to(ends, links.shape).ravel()
    starts = width * np.arange(count * rows + 1)
    return sp.csr_matrix((links.ravel(), columns, starts), (count * rows, unknowns))
