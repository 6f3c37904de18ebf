"""A problem with no near kernel, as a control."""

import numpy as np
import scipy.sparse as sp

from .problem import Problem


def poisson(g: int) -> Problem:
    """The 7-point Dirichlet Laplacian on ``g**3`` points, with a random solution."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(g, g))
    A = sp.kronsum(sp.kronsum(line, line), line, format="csr")
    A.eliminate_zeros()
    A.sort_indices()
    x = np.random.default_rng(0).standard_normal(g**3)
    return Problem(A, A @ x, x)
