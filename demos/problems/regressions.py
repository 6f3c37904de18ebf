"""Least-squares fits to noisy data."""

from math import comb

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .assembly import symmetrised
from .problem import Problem

_YEARS = 6


def smoothing_spline(
    n: int, order: int = 2, weight: float = 1e11, stacked: bool = False
) -> Problem:
    """Minimise ``|x - y|**2 + weight |D x|**2`` for ``n`` samples y and differences D of an order.

    The matrix is that of the normal equations, or the tall one if ``stacked``. ``near_null`` has
    the polynomials that D does not see.
    """
    times = np.linspace(0, 1, n)
    samples = np.cos(6 * times) + 2 * times + np.random.default_rng(0).normal(0, 0.1, n)
    stencil = [(-1.0) ** k * comb(order, k) for k in range(order + 1)]
    D = sp.diags(stencil, list(range(order + 1)), (n - order, n))
    polynomials = np.linalg.qr(times[:, None] ** np.arange(order))[0]
    if stacked:
        A = sp.vstack([sp.identity(n), np.sqrt(weight) * D], format="csr").sorted_indices()
        return Problem(A, np.pad(samples, (0, n - order)), near_null=polynomials)
    return Problem(symmetrised(sp.identity(n) + weight * (D.T @ D)), samples, near_null=polynomials)


def fixed_effects(workers: int, years: bool = True, seed: int = 0) -> Problem:
    """Six years of wages, fitted by an effect for each worker, each firm and, if asked, each year.

    The matrix is tall, its rows' weights are log-normal, and no x fits exactly. Few workers ever
    move, and then to a neighbouring firm, so the firms are barely linked. Each group of linked
    firms adds a null vector, and so do the years.
    """
    rng = np.random.default_rng(seed)
    firms = max(workers // 10, 2)
    moves = np.where(
        rng.random((_YEARS, workers)) < 0.03, rng.integers(-5, 6, (_YEARS, workers)), 0
    )
    employer = (rng.integers(firms, size=workers) + np.cumsum(moves, axis=0)).T.ravel() % firms
    worker, year = np.divmod(np.arange(_YEARS * workers), _YEARS)
    groups = [worker, np.unique(employer, return_inverse=True)[1], year][: 2 + years]
    dummies = [sp.identity(group.max() + 1, format="csr")[group] for group in groups]
    design = sp.hstack(dummies, format="csr")
    wages = design @ rng.standard_normal(design.shape[1]) + rng.standard_normal(len(worker))
    weights = rng.lognormal(0, 1.5, len(worker))
    A = sp.csr_matrix(sp.diags(weights) @ design).sorted_indices()
    return Problem(A, weights * wages, null_space=_unidentified(dummies))


def _unidentified(dummies: list[sp.csr_matrix]) -> np.ndarray:
    """A constant can pass from linked workers to their firms, and from all workers to the years."""
    jobs = dummies[0].T @ dummies[1]
    count, labels = connected_components(sp.bmat([[None, jobs], [jobs.T, None]]))
    is_worker = np.arange(len(labels)) < jobs.shape[0]
    shifts = np.eye(count)[labels] * np.where(is_worker, 1, -1)[:, None]
    if len(dummies) == 3:
        shifts = np.block(
            [[shifts, is_worker[:, None]], [np.zeros((_YEARS, count)), -np.ones((_YEARS, 1))]]
        )
    return np.linalg.qr(shifts)[0]
