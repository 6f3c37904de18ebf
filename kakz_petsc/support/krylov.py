"""Conjugate gradients as the set-up uses them, and the eigenvalues that they reveal."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg as la

from . import blocks
from .deferred import MPI, Array

Map = Callable[[Array, Array], None]
"""Sets its second argument from its first."""


def conjugate_gradients(
    comm: MPI.Comm, multiply: Map, precondition: Map, y: Array, r: Array
) -> Iterator[tuple[Array, Array]]:
    """Improve each column of y, whose residual is r, in place.

    Yields r^H B r and the next direction's energy, before each step along it.
    """
    p, q = blocks.like(y), blocks.like(y)
    previous = np.zeros(y.shape[1])
    while True:
        precondition(r, q)
        rho = blocks.dots(comm, r, q)
        blocks.combine(p, rho * blocks.reciprocal(previous), q, 1.0)
        multiply(p, q)
        curvature = blocks.dots(comm, p, q)
        alpha = rho * blocks.reciprocal(np.maximum(curvature, 0))
        yield rho, curvature
        blocks.combine(y, 1.0, p, alpha)
        blocks.combine(r, 1.0, q, -alpha)
        previous = rho


def lanczos_matrix(rho: list[float], curvature: list[float]) -> tuple[Array, Array]:
    """The diagonals of the matrix whose eigenvalues, from conjugate gradients, estimate B G's."""
    pivots = np.divide(curvature, rho)
    beta = np.divide(rho[1:], rho[:-1])
    return pivots + np.append(0, beta * pivots[:-1]), np.sqrt(beta) * pivots[:-1]


def ritz_value(rho: list[float], curvature: list[float], index: int) -> float:
    """The smallest (0) or largest (-1) of those eigenvalues."""
    diagonal, beside = lanczos_matrix(rho, curvature)
    if len(diagonal) == 1:
        return float(diagonal[0])
    place = (index % len(diagonal),) * 2
    return max(float(la.eigvalsh_tridiagonal(diagonal, beside, "i", place)[0]), 0.0)
