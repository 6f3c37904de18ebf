"""The Krylov iterations that the set-up uses too, and the eigenvalues that they reveal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.linalg as la

from . import blocks
from .deferred import MPI, Array

Map = Callable[[Array, Array], None]
"""Sets its second argument from its first."""

RESTART = 30
"""The directions kept. A preconditioner that needs many more is the wrong one."""
LONG_RESTART = 60
"""The same for a flow or a harmonic field, which no other preconditioner would solve."""

_DEPENDENT = 1e-28  # of a direction's squared length: if no more is new in it, nothing is
_STAGNANT = 0.8  # of the norm, if two whole cycles leave more than this


def minimal_residual(
    comm: MPI.Comm,
    multiply: Map,
    precondition: Map,
    x: Array,
    r: Array,
    z: Array,
    weights: Array | Callable[[Array], Array],
    restart: int = RESTART,
    total: Callable[[Array], Array] | None = None,
) -> Iterator[float]:
    """Restarted GCR: improve x and its residual r in place, minimising z = B r in these weights.

    They are a diagonal matrix, or a function that multiplies by a positive definite one.
    Before each step, yields the least that B A has shrunk a direction to. Ends if it stagnates.

    A step takes two reductions. The second comes just before the yield, and is made by `total` if
    that is given, so that a caller can have its own sums carried along.
    """
    directions, images, loads = (np.empty((restart, len(v)), v.dtype) for v in (x, x, r))
    weigh = weights if callable(weights) else partial(np.multiply, weights[:, None])
    total = total or partial(blocks.allsum, comm)
    gain, norms = 1.0, [np.inf] * 2
    while True:
        precondition(r, z)
        norms.append(np.sqrt(total(np.array([np.vdot(z, weigh(z)).real]))[0]))
        for count in range(restart):
            yield gain
            if not 0 < norms[-1] < _STAGNANT * norms[-3]:
                return
            p, q, image = (kept[count, :, None] for kept in (directions, images, loads))
            multiply(z, image)
            precondition(image, q)
            p[:] = z
            removed = 0.0
            for _ in range(2):
                weighted = weigh(q)
                shares = blocks.local_inner(images[: count + 1].T, weighted), np.vdot(weighted, z)
                products, along = blocks.allsums(comm, *map(np.asarray, shares))
                known = products[:count]
                q -= images[:count].T.dot(known)
                p -= directions[:count].T.dot(known)
                image -= loads[:count].T.dot(known)
                # By Pythagoras. z is orthogonal to what has been removed, so `along` stands.
                square = products[count, 0].real - (part := float(np.vdot(known, known).real))
                removed = max(removed, part)
                if square > blocks.CANCELLED * removed:
                    break
            if not square > _DEPENDENT * removed:
                break
            for vector in p, q, image:
                vector /= np.sqrt(square)
            along = along / np.sqrt(square)
            x += along * p
            r -= along * image
            z -= along * q
            gain = min(gain, total(np.array([np.vdot(p, weigh(p)).real]))[0] ** -0.5)


def conjugate_gradients(
    comm: MPI.Comm, multiply: Map, precondition: Map, y: Array, r: Array, p: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """Improve each column of y, whose residual is r, in place.

    Yields r^H B r and the next direction's energy, before each step along it. A block of zeros
    that is given as p will hold that direction. A column stops where the caller zeroes the first.
    """
    p, q = blocks.like(y) if p is None else p, blocks.like(y)
    previous = np.zeros(y.shape[1])
    while True:
        precondition(r, q)
        rho = blocks.dots(comm, r, q)
        blocks.combine(p, rho * blocks.reciprocal(previous), q, 1.0)
        multiply(p, q)
        curvature = blocks.dots(comm, p, q)
        yield rho, curvature
        alpha = rho * blocks.reciprocal(np.maximum(curvature, 0))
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
