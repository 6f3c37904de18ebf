"""Conjugate gradients on G, as the set-up uses them."""

from __future__ import annotations

from collections.abc import Iterator as Steps
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..forms.systems import Map
from ..support import blocks
from ..support.deferred import MPI, Array
from ..support.errors import IndefiniteError
from ..support.logs import progress
from ..sweeps.base import Sweep
from ..sweeps.iterator import Iterator

_DENSITY_STEPS = 200  # enough to place the edge


def conjugate_gradients(
    comm: MPI.Comm, multiply: Map, precondition: Map, y: Array, r: Array
) -> Steps[tuple[Array, Array]]:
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


def residual_energies(sweep: Sweep, quick: Iterator, y: Array) -> Array:
    """(G y)^H B (G y) for each vector: divided by its energy, a Rayleigh quotient of B G."""
    r, z = blocks.like(y), blocks.like(y)
    sweep.multiply(y, r)
    quick.apply(r, z)
    return blocks.dots(sweep.comm, r, z)


def random_vectors(sweep: Sweep, width: int, seed: int) -> Array:
    """Random vectors with a share of about 1 in every direction of unit length."""
    block = blocks.random(sweep.comm, sweep.size, width, seed)
    block *= (sweep.moves * np.sqrt(blocks.reciprocal(sweep.diagonal)))[:, None]
    return block


@dataclass
class Survey:
    """Estimates of the low end of B G's spectrum."""

    slowest: float = 1.0
    """The smallest eigenvalue, from above."""
    edge: float = 0.25
    """Where the eigenvalues become too many, or too large, to correct."""
    outliers: float = 0.0
    """How many are far below the edge."""

    @property
    def has_gap(self) -> bool:
        return self.slowest < 5e-3 * self.edge


def survey(
    iterator: Iterator, known: Array, capacity: int, iterations: int, slow: float = 0
) -> Survey:
    """Solve G y = 0 from a random y. What the iterator cannot see is what remains of y.

    Parameters
    ----------
    known
        Kernel vectors, orthonormal in G's diagonal. What remains along them is rounding.
    capacity
        How many eigenvalues are too many.
    slow
        An eigenvalue below this, and below a gap, is all that the caller needs to hear of.
    """
    sweep = iterator.sweep
    weights = sweep.diagonal[:, None]
    y = random_vectors(sweep, 1, seed=0)
    r = np.empty_like(y)
    sweep.multiply(-y, r)
    rho: list[float] = []
    curvature: list[float] = []
    steps = conjugate_gradients(sweep.comm, sweep.multiply, iterator.apply, y, r)
    for step, (energy, bend) in enumerate(steps):
        progress(f"set-up: surveying the spectrum, iteration {step}")
        if bend[0] < -1e-8 * energy[0] and energy[0] > 1e-20:
            raise IndefiniteError("conjugate gradients met a direction of negative energy")
        exhausted = energy[0] < 1e-24 or bend[0] <= 1e-14 * energy[0]
        if not exhausted:
            rho.append(energy[0])
            curvature.append(bend[0])
        last = exhausted or step >= iterations
        if last or step % 4 == 3:
            if known.shape[1]:
                y -= known.dot(blocks.inner(sweep.comm, known, weights * y))
            left = float(blocks.dots(sweep.comm, y, weights * y)[0])
            if left < 1e-7:
                return _read(rho, curvature, sweep.layout[1], capacity)
            remainder = np.sqrt(max(energy[0], 0) / left)  # a Rayleigh quotient, roughly
            last = last or remainder < (1e-7 if step < _DENSITY_STEPS else 5e-6)
            if last or (remainder < slow and step < _DENSITY_STEPS / 2):
                found = _read(rho, curvature, sweep.layout[1], capacity)
                found = Survey(
                    min(found.slowest, remainder), found.edge, max(found.outliers, left) / 2
                )
                if last or found.has_gap:
                    break
    return found


def _read(rho: list[float], curvature: list[float], size: int, capacity: int) -> Survey:
    if not rho:
        return Survey()
    early = lanczos_matrix(rho[:_DENSITY_STEPS], curvature[:_DENSITY_STEPS])
    values, vectors = np.linalg.eigh(np.diag(early[0]) + np.diag(early[1], -1))
    values = np.maximum(values, blocks.EPS)
    # Gauss quadrature: a Ritz value's weight is its square times its multiplicity.
    counts = (vectors[0] / values) ** 2
    counts *= size / counts.sum()
    crowded = np.searchsorted(np.cumsum(counts), min(capacity, size / 2))
    edge = float(np.clip(0.8 * values[crowded], _DENSITY_STEPS**-2, Survey.edge))
    bulk = values >= 0.05 * edge
    if counts[~bulk & (values > 0.01 * edge)].sum() < 0.5 and bulk.any():
        edge = min(edge, 0.8 * values[bulk][0])  # where the bulk starts, above a gap
    return Survey(ritz_value(rho, curvature, 0), edge, counts[values < 0.1 * edge].sum())
