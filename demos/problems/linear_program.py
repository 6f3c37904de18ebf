"""A step of an interior-point method."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .assembly import symmetrised
from .problem import Problem

_FINAL_GAP = 1e-8
_REACH = 20  # a variable enters constraints whose numbers are this close


def interior_point(m: int, seed: int = 0) -> Problem:
    """The normal equations of a linear program with ``m`` constraints, close to its optimum.

    It minimises c.x with B x = d and x >= 0, for ``3 m`` variables and ``m`` slacks. A primal-dual
    method runs until the mean of x s is 1e-8, where the weights x / s span some 16 decades.
    """
    rng = np.random.default_rng(seed)
    variables = np.tile(np.arange(3 * m), 3)
    constraints = (variables // 3 + rng.integers(-_REACH, _REACH + 1, 9 * m)) % m
    B = sp.csr_matrix((rng.standard_normal(9 * m), (constraints, variables)), (m, 3 * m))
    B = sp.hstack([B, sp.identity(m)], format="csr")
    cost, demand = rng.uniform(0.1, 1.1, 4 * m), B @ rng.random(4 * m)

    x, s, y = np.ones(4 * m), np.ones(4 * m), np.zeros(m)
    while True:
        gap, weights = np.mean(x * s), x / s
        target = gap / 5 / s
        reduced_cost = cost - B.T @ y
        A = symmetrised(B @ sp.diags(weights) @ B.T)
        b = demand - B @ (x + target - weights * reduced_cost)
        if gap < _FINAL_GAP:
            return Problem(A, b)
        dy = splu(A.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(b)
        ds = reduced_cost - B.T @ dy - s
        dx = target - x - weights * ds
        length = 0.95 / max(0.95, np.max(-dx / x), np.max(-ds / s))
        x, s, y = x + length * dx, s + length * ds, y + length * dy
