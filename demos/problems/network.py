"""Electric networks."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import distance_matrix

from .assembly import graph_laplacian
from .problem import Problem


def network(nodes: int, seed: int = 0) -> Problem:
    """A power grid: the shortest tree on random sites, a few more lines, and some earthed nodes.

    It is small and easy, so a solver's fixed costs show.
    """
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


def power_flow(n: int, seed: int = 0) -> Problem:
    """The first Newton step for the voltages of a radial feeder with ``n`` buses beside its source.

    One branch in twenty is a closed switch, modelled by a reactance 1e5 times below a line's. The
    unknowns are all the angles, then all the magnitudes. The matrix is not symmetric.
    """
    rng = np.random.default_rng(seed)
    buses = np.arange(1, n + 1)
    feeding = np.where(rng.random(n) < 0.3, rng.integers(buses), buses - 1)
    reactance = rng.uniform(3e-4, 3e-3, n)
    impedance = reactance * (1j + rng.uniform(0.4, 1.1, n))
    impedance[rng.random(n) < 0.05] = 1e-8j
    admittance = graph_laplacian(np.array([feeding, buses]), 1 / impedance)[1:, 1:]
    G, B = admittance.real, admittance.imag
    demand = rng.uniform(0, 1 / n, n)
    return Problem(
        sp.bmat([[-B, G], [-G, -B]], format="csr").sorted_indices(),
        np.concatenate([-demand, -0.5 * demand]),
        near_null=np.repeat(np.eye(2), n, axis=0) / np.sqrt(n),
    )
