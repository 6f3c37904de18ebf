"""The survey: what a trial solve shows of the low end of B G's spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support import blocks
from ..support.deferred import Array
from ..support.errors import IndefiniteError
from ..support.krylov import conjugate_gradients, lanczos_matrix, ritz_value
from ..support.logs import progress
from ..sweeps.base import Sweep
from ..sweeps.iterator import Iterator

_DENSITY_STEPS = 200  # enough to place the edge
_LOOK_EVERY = 4  # iterations between looks at what remains
_GAP = 5e-3  # of the edge: a lower eigenvalue costs the iteration dearly
_GONE = 1e-7  # a squared length; a hidden direction keeps its share of about 1
_HIDDEN = 1e-7, 5e-6  # a remainder that will not go: at first, and once the edge is placed

# Where rounding takes over.
_NO_ENERGY = 1e-24
_NO_CURVATURE = 1e-14  # of the energy
_NEGATIVE = 1e-8  # of the energy, which must itself be above...
_SOUND_ENERGY = 1e-20

# Reading the density, in shares of the edge.
_BELOW_RITZ = 0.8  # Ritz values lie inside the spectrum
_OUTLIER = 0.1
_BULK = 0.01, 0.05  # with no eigenvalue between these, the bulk starts above them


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
    slow: float = 0.0
    limit: int = 0
    steps: int = 0

    @property
    def has_gap(self) -> bool:
        return self.slowest < _GAP * self.edge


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
        if bend[0] < -_NEGATIVE * energy[0] and energy[0] > _SOUND_ENERGY:
            raise IndefiniteError("conjugate gradients met a direction of negative energy")
        exhausted = energy[0] < _NO_ENERGY or bend[0] <= _NO_CURVATURE * energy[0]
        if not exhausted:
            rho.append(energy[0])
            curvature.append(bend[0])
        last = exhausted or step >= iterations
        if last or (step + 1) % _LOOK_EVERY == 0:
            if known.shape[1]:
                y -= known.dot(blocks.inner(sweep.comm, known, weights * y))
            left = float(blocks.dots(sweep.comm, y, weights * y)[0])
            if left < _GONE:
                return _read(rho, curvature, sweep.layout[1], capacity)
            remainder = np.sqrt(max(energy[0], 0) / left)  # a Rayleigh quotient, roughly
            last = last or remainder < _HIDDEN[step >= _DENSITY_STEPS]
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
    edge = float(np.clip(_BELOW_RITZ * values[crowded], _DENSITY_STEPS**-2, Survey.edge))
    bulk = values >= _BULK[1] * edge
    if counts[~bulk & (values > _BULK[0] * edge)].sum() < 0.5 and bulk.any():
        edge = min(edge, _BELOW_RITZ * values[bulk][0])  # where the bulk starts, above a gap
    return Survey(ritz_value(rho, curvature, 0), edge, counts[values < _OUTLIER * edge].sum())
