"""A small and easy system, on which a solver's fixed costs show."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import distance_matrix

from .problem import Problem


def network(nodes: int, seed: int = 0) -> Problem:
    """A power grid: the shortest tree on random sites, a few more lines, and some earthed nodes."""
    rng = np.random.default_rng(seed)
    sites = rng.random((nodes, 2))
    lengths = distance_matrix(sites, sites)
    lines = minimum_spanning_tree(lengths).toarray() > 0
    looped = rng.choice(nodes, nodes // 4, replace=False)
    lines[looped, np.argsort(lengths[looped])[:, 4]] = True
    admittance = sp.csr_matrix(np.where(lines | lines.T, 1 / (lengths + np.eye(nodes)), 0))
    earthed = np.arange(nodes) % 50 == 0
    A = sp.diags(np.ravel(admittance.sum(axis=1)) + earthed) - admittance
    return Problem(sp.csr_matrix(A).sorted_indices(), rng.random(nodes))
