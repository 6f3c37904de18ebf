"""The probe's method for a Gram operator: conjugate gradients, whose steps show the spectrum."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..methods import Cycle
from ..probe import HIDDEN, Ending, Spectrum
from ..smoothers.base import Smoother
from ..support import blocks
from ..support.deferred import Array
from ..support.errors import IndefiniteError
from ..support.krylov import conjugate_gradients, lanczos_matrix, ritz_value

GAP = 5e-3
"""Of the edge: a lower eigenvalue costs the iteration dearly."""
LOOK_EVERY = 4
"""Steps. A look at the remainder costs as much as a sweep, but little beside a coarse solve."""

_DENSITY_STEPS = 200  # enough to place the edge
_HIDDEN_AT_LAST = 5e-6  # a Rayleigh quotient that will not go, once the edge is placed

# Where rounding takes over, as energies of a remainder of unit length.
_FLOORS = 1e-20, 1e-31  # from the random start, and from a recomputed residual
_CLEAN = (1e3 * blocks.EPS) ** 2  # good enough to be used as a null vector
_BLURRED = 1e-11  # below this, the residual no longer tells the remainder's energy
_NO_CURVATURE = 1e-14  # of the energy
_NEGATIVE = 1e-8  # of an energy that is itself above the first floor

# Reading the density, in shares of the edge.
_BELOW_RITZ = 0.8  # Ritz values lie inside the spectrum
_OUTLIER = 0.1
_BULK = 0.01, 0.05  # with no eigenvalue between these, the bulk starts above them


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


class GramTrial:
    """Raises `IndefiniteError` if it meets a direction of negative energy.

    Parameters
    ----------
    known
        Kernel vectors, orthonormal in G's diagonal. What remains along them is rounding.
    capacity
        How many eigenvalues are too many.
    slow
        An eigenvalue below this, and below a gap, is all that the caller needs to hear of.
    hidden
        The same, with or without a gap.
    clean
        Whether a remainder that is null must be so to rounding.
    gain
        The most that the cycle magnifies a null vector by, if that raises the floor.
    """

    def __init__(
        self,
        cycle: Cycle,
        known: Array,
        capacity: int = 1,
        slow: float = 0.0,
        hidden: float = HIDDEN,
        clean: bool = False,
        look_every: int = LOOK_EVERY,
        gain: float = 0.0,
    ) -> None:
        self._cycle, self._smoother, self._known = cycle, cycle.smoother, known
        self._capacity, self._slow, self._hidden, self._clean = capacity, slow, hidden, clean
        self.comm, self.size = cycle.smoother.comm, cycle.smoother.layout[1]
        self.look_every, self._weights = look_every, cycle.smoother.diagonal[:, None]
        self._magnified = gain * blocks.ROUNDING**2 * self.size  # the rounding of a random start
        self._rho: list[float] = []
        self._curvature: list[float] = []
        self._steps, self._left, self._again = 0, float(self.size), False
        self._energy = self._quotient = math.inf

    def random_start(self, seed: int) -> Array:
        return random_vectors(self._smoother, 1, seed)

    def iterate(self, y: Array, again: bool) -> Iterator[tuple[float, bool]]:
        smoother, p = self._smoother, blocks.like(y)
        self._residual, self._again = np.empty_like(y), again
        smoother.multiply(-y, self._residual)
        maps = smoother.multiply, self._cycle.apply
        for (energy,), (curvature,) in conjugate_gradients(self.comm, *maps, y, self._residual, p):
            if not math.isfinite(energy + curvature):
                raise IndefiniteError("a sweep overflowed")
            if curvature < -_NEGATIVE * energy and energy > _FLOORS[0]:
                self._require_rounding(p, curvature)
            floor = max(_FLOORS[again] * min(self._left, 1), 0 if again else self._magnified)
            exhausted = energy < floor or curvature <= _NO_CURVATURE * energy
            if not (again or exhausted):
                self._rho.append(energy)
                self._curvature.append(curvature)
            self._steps, self._energy = self._steps + 1, energy
            yield math.sqrt(abs(energy)), exhausted

    def length(self, y: Array) -> float:
        blocks.project_out(self.comm, self._known, y, self._weights)
        self._left = float(blocks.dots(self.comm, y, self._weights * y)[0])
        return self._left

    def ending(self, y: Array, exhausted: bool) -> Ending | None:
        own, energy = self._own_energy(y), self._energy
        if not own > self._smoother.noise**2 * self._left:
            self._quotient = math.inf
            is_clean = not self._clean or energy < _CLEAN * self._left
            return Ending.NULL if is_clean or (exhausted and self._again) else None
        self._quotient = quotient = energy / own
        if quotient < max(self._hidden, _HIDDEN_AT_LAST * (self._steps > _DENSITY_STEPS)):
            return Ending.HIDDEN
        early = self._steps < _DENSITY_STEPS / 2 and self._steps % LOOK_EVERY == 0
        if early and quotient < self._slow and quotient < GAP * self._density().edge:
            return Ending.HIDDEN
        return None

    def spectrum(self, ending: Ending) -> Spectrum:
        found = self._density()
        if ending is Ending.CONVERGED:
            return found
        if ending is Ending.NULL:
            return Spectrum(found.slowest, found.edge, self._left)
        shrunk = math.sqrt(max(self._energy, 0) / self._left)
        slowest = min(found.slowest, max(self._quotient, 0), shrunk)
        return Spectrum(slowest, found.edge, max(found.outliers, self._left) / 2)

    def _require_rounding(self, p: Array, energy: float) -> None:
        """A long null vector may have a negative energy."""
        length = blocks.dots(self.comm, p, self._weights * p)[0]
        if energy < -(max(self._smoother.noise, blocks.NOISE) ** 2) * length:
            raise IndefiniteError("conjugate gradients met a direction of negative energy")

    def _own_energy(self, y: Array) -> float:
        """y^H G y. Null vectors add nothing to it."""
        energy, length = -float(blocks.dots(self.comm, y, self._residual)[0]), self._left
        if energy > _BLURRED * length:
            return energy
        return float(self._smoother.energies(y / math.sqrt(length))[0][0] ** 2 * length)

    def _density(self) -> Spectrum:
        rho, curvature = self._rho, self._curvature
        if not rho:
            return Spectrum()
        early = lanczos_matrix(rho[:_DENSITY_STEPS], curvature[:_DENSITY_STEPS])
        values, vectors = np.linalg.eigh(np.diag(early[0]) + np.diag(early[1], -1))
        values = np.maximum(values, blocks.EPS)
        # Gauss quadrature: a Ritz value's weight is its square times its multiplicity.
        counts = (vectors[0] / values) ** 2
        counts *= self.size / counts.sum()
        crowded = np.searchsorted(np.cumsum(counts), min(self._capacity, self.size / 2))
        edge = float(np.clip(_BELOW_RITZ * values[crowded], _DENSITY_STEPS**-2, Spectrum.edge))
        bulk = values >= _BULK[1] * edge
        if counts[~bulk & (values > _BULK[0] * edge)].sum() < 0.5 and bulk.any():
            edge = min(edge, _BELOW_RITZ * values[bulk][0])  # where the bulk starts, above a gap
        return Spectrum(ritz_value(rho, curvature, 0), edge, counts[values < _OUTLIER * edge].sum())
