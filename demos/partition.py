"""A numbering of a problem's unknowns that suits several ranks."""

import numpy as np

from demos.problems import Problem


def partitioned(problem: Problem, parts: int) -> Problem:
    """Renumbered by coordinate bisection, as a parallel program would. `parts` is a power of 2."""
    if parts == 1 or problem.coordinates is None or problem.near_null is None:
        return problem
    points, groups = problem.coordinates, [np.arange(len(problem.coordinates))]
    while len(groups) < parts:
        along = (g[np.argsort(points[g, np.ptp(points[g], axis=0).argmax()])] for g in groups)
        groups = [np.sort(half) for nodes in along for half in np.array_split(nodes, 2)]
    block = problem.block_size
    order = (block * np.concatenate(groups)[:, None] + np.arange(block)).ravel()
    A = problem.A[order][:, order].sorted_indices()
    return Problem(A, problem.b[order], block_size=block, near_null=problem.near_null[order])
