"""The survey: what a trial solve shows of the low end of B G's spectrum."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ..methods import Cycle
from ..smoothers.base import Smoother
from ..support import blocks
from ..support.deferred import Array
from ..support.errors import IndefiniteError
from ..support.krylov import conjugate_gradients, lanczos_matrix, ritz_value
from ..support.logs import progress

UNKNOWN_DEPTH = 1e-12
"""Stands for a hidden eigenvalue, so that a solve goes on to rounding level."""

_DENSITY_STEPS = 200  # enough to place the edge
_LOOK_EVERY = 4  # iterations between looks at what remains
_GAP = 5e-3  # of the edge: a lower eigenvalue costs the iteration dearly
# Squared lengths. A hidden direction keeps its share of about 1, but has less than the first by
# chance once in 4,000 surveys, and less than the second once in a million.
GONE, _SURELY_GONE = 1e-7, 1e-12
_SMALL = 5000  # unknowns of a matrix that can afford to be sure
_HIDDEN = 1e-7, 5e-6  # a Rayleigh quotient that will not go: at first, and once the edge is placed

# Where rounding takes over, as energies of a remainder of unit length.
_FIRST_LEG = 1e-20  # the residual is then recomputed, to shed the rounding of the large start
_SECOND_LEG = 1e-31
_CLEAN = (1e3 * blocks.EPS) ** 2  # good enough to be used as a null vector
_BLURRED = 1e-11  # below this, the residual no longer tells the remainder's energy
_NO_CURVATURE = 1e-14  # of the energy
_NEGATIVE = 1e-8  # of the energy, which must itself be above...
_SOUND_ENERGY = 1e-20

# Reading the density, in shares of the edge.
_BELOW_RITZ = 0.8  # Ritz values lie inside the spectrum
_OUTLIER = 0.1
_BULK = 0.01, 0.05  # with no eigenvalue between these, the bulk starts above them


def nothing_left(size: int) -> float:
    """The squared length at which a trial solve on so many unknowns has left no direction."""
    return _SURELY_GONE if size < _SMALL else GONE


def residual_energies(smoother: Smoother, quick: Cycle, y: Array) -> Array:
    """(G y)^H B (G y) for each vector: divided by its energy, a Rayleigh quotient of B G."""
    r, z = blocks.like(y), blocks.like(y)
    smoother.multiply(y, r)
    quick.apply(r, z)
    return blocks.dots(smoother.comm, r, z)


def random_vectors(smoother: Smoother, width: int, seed: int) -> Array:
    """Random vectors with a share of about 1 in every direction of unit length."""
    block = blocks.random(smoother.comm, smoother.size, width, seed)
    block *= (smoother.moves * np.sqrt(blocks.reciprocal(smoother.diagonal)))[:, None]
    return block


class Ending(Enum):
    """What remained of the random start."""

    CLEAR = "the trial solve converged, though slowly"
    NULL = "the trial solve left a null vector"
    HIDDEN = "the trial solve left a vector that the iterator hardly sees"
    CUT = "the trial solve was cut short"


@dataclass(frozen=True)
class Survey:
    """Estimates of the low end of B G's spectrum."""

    slowest: float = 1.0
    """The smallest eigenvalue, from above."""
    edge: float = 0.25
    """Where the eigenvalues become too many, or too large, to correct."""
    outliers: float = 0.0
    """How many are far below the edge."""
    ending: Ending = Ending.CLEAR
    steps: int = 0
    remainder: Array | None = None

    @property
    def has_gap(self) -> bool:
        return self.slowest < _GAP * self.edge

    @property
    def depth(self) -> float:
        """The smallest eigenvalue that a solve must reckon with."""
        return min(self.slowest, UNKNOWN_DEPTH) if self.ending is Ending.HIDDEN else self.slowest


Enough = Callable[[int, float, float, Callable[[], Survey]], bool]
"""Whether to stop, given the step, a norm of the residual, the directions left, and the reading."""


def survey(
    cycle: Cycle,
    known: Array,
    capacity: int,
    iterations: int | Enough,
    slow: float = 0,
    clean: bool = False,
    seed: int = 0,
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
    clean
        Whether a remainder that is null must be so to rounding.
    """
    smoother = cycle.smoother
    weights = smoother.diagonal[:, None]
    y = random_vectors(smoother, 1, seed)
    r = np.empty_like(y)
    rho: list[float] = []
    curvature: list[float] = []
    step, left, ending = 0, float(smoother.layout[1]), None
    gone = nothing_left(smoother.layout[1])

    def read() -> Survey:
        return _read(rho, curvature, smoother.layout[1], capacity)

    for floor in _FIRST_LEG, _SECOND_LEG:
        smoother.multiply(-y, r)
        p = blocks.like(y)
        steps = conjugate_gradients(smoother.comm, smoother.multiply, cycle.apply, y, r, p)
        for (energy,), (bend,) in steps:
            progress(f"set-up: surveying the spectrum, iteration {step}")
            step += 1
            if not math.isfinite(energy + bend):
                raise IndefiniteError("a sweep overflowed")
            if (
                bend < -_NEGATIVE * energy
                and energy > _SOUND_ENERGY
                and _is_real(smoother, p, bend)
            ):
                raise IndefiniteError("conjugate gradients met a direction of negative energy")
            spent = energy < floor * min(left, 1) or bend <= _NO_CURVATURE * energy
            if floor == _FIRST_LEG and not spent:
                rho.append(energy)
                curvature.append(bend)
            if isinstance(iterations, int):
                cut = step > iterations
            else:
                cut = iterations(step, math.sqrt(abs(energy)), left, read)
            if not (spent or cut or step % _LOOK_EVERY == 0):
                continue
            if known.shape[1]:
                y -= known.dot(blocks.inner(smoother.comm, known, weights * y))
            left = float(blocks.dots(smoother.comm, y, weights * y)[0])
            if left < gone:
                return replace(read(), steps=step)
            own = _energy(smoother, y, r, left)
            quotient = energy / own if own > smoother.noise**2 * left else math.inf
            if quotient == math.inf and (spent or not clean or energy < _CLEAN * left):
                ending = Ending.NULL if not clean or energy < _CLEAN * left else None
            elif quotient < _HIDDEN[step > _DENSITY_STEPS]:
                ending = Ending.HIDDEN
            elif quotient < slow and step < _DENSITY_STEPS / 2:
                ending = Ending.HIDDEN if quotient < _GAP * read().edge else None
            if cut:
                ending = ending or Ending.CUT
            if ending or spent:
                break
        if ending:
            break
    found = read()
    ending = ending or (Ending.NULL if quotient == math.inf else Ending.HIDDEN)
    if left < GONE and ending is not Ending.NULL:
        return replace(found, steps=step)
    slowest, outliers = found.slowest, left
    if ending != Ending.NULL:
        slowest = min(slowest, max(quotient, 0), math.sqrt(max(energy, 0) / left))
        outliers = max(found.outliers, left) / 2
    return Survey(slowest, found.edge, outliers, ending, step, y)


def _is_real(smoother: Smoother, p: Array, energy: float) -> bool:
    """Whether this negative energy is more than rounding, as it is not along a long null vector."""
    length = blocks.dots(smoother.comm, p, smoother.diagonal[:, None] * p)[0]
    return bool(energy < -(max(smoother.noise, Smoother.noise) ** 2) * length)


def _energy(smoother: Smoother, y: Array, r: Array, length: float) -> float:
    """y^H G y, given r = -G y. Null vectors add nothing to it."""
    energy = -float(blocks.dots(smoother.comm, y, r)[0])
    if energy > _BLURRED * length:
        return energy
    return float(smoother.energies(y / math.sqrt(length))[0][0] ** 2 * length)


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
