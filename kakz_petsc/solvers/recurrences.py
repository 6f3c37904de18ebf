"""The three iterations, written in x.

Each improves x and its residual r in place, and yields a measure before every step. Residuals are
updated, not recomputed: a recomputed one has rounding errors that the kernel correction magnifies
by 1 / epsilon, and they would be different in each step.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..forms.systems import Measure, SquareSystem, System
from ..methods import Acceleration
from ..support import blocks, krylov
from ..support.blocks import EPS, combine
from ..support.deferred import Array
from ..support.krylov import ritz_value
from . import reasons

_STAGNANT = 200, 0.99  # stationary steps, and the share of the residual that they must not leave

# With x = A^H y, a step leaves the rounding of y in x, outside A's row space. Past this share of x,
# the step is along a null vector, which the iteration turns to once nothing else is left.
_LEAK = 1e-3

# KaACD looks at its rate each time the error should have fallen by e^-4 or more.
_CHECK_PERIOD = 3  # in units of 1 / sqrt(rho)
_EXPECTED_FALL = math.exp(-2)
_LARGEST_CUT = 8  # of rho at one check, since a single quotient can mislead

# The estimate of the spectrum.
_LOOK_EVERY = 5
_SETTLED = 0.9  # the lowest value no longer falls, and...
_RESOLVED = 2  # ...this many times 1 / sqrt(value) steps have been taken


class Breakdown(ArithmeticError):
    """The recurrence cannot go on, for this converged reason."""

    def __init__(self, reason: int) -> None:
        self.reason = reason


@dataclass
class Lanczos:
    """The coefficients of conjugate gradients, which hold estimates of B G's spectrum."""

    energies: list[float] = field(default_factory=list)
    curvatures: list[float] = field(default_factory=list)

    def eigenvalue(self, index: int) -> float:
        """The smallest (0) or largest (-1) estimate, or 1 before the first step."""
        return ritz_value(self.energies, self.curvatures, index) if self.energies else 1.0


def stationary(system: System, x: Array, r: Array) -> Iterator[Measure]:
    """The paper's KaCD: a forward sweep and a correction."""
    z, image = np.empty_like(x), np.empty_like(r)
    marked = math.inf
    for step in itertools.count():
        measure = system.measure(x, r, z, symmetric=False)
        yield measure
        if not system.symmetric and step % _STAGNANT[0] == 0:  # nothing guarantees progress
            if measure.residual > _STAGNANT[1] * marked:
                raise Breakdown(reasons.BREAKDOWN)
            marked = measure.residual if step else math.inf
        _advance(system, x, r, z, image)


def is_negative(system: System, p: Array, curvature: float) -> bool:
    """Whether a direction's energy is below zero by more than a null vector's rounding."""
    return curvature < 0 and curvature < -blocks.NEAR_FLOOR * system.length(p) < 0


def minimal_residual(
    system: SquareSystem, x: Array, r: Array, gains: list[float]
) -> Iterator[Measure]:
    """For a nonsymmetric system. Keeps its estimate of B A's least singular value in `gains`."""
    z, sums = np.empty_like(x), np.zeros(0)

    def total(values: Array) -> Array:
        nonlocal sums
        sums, values = blocks.allsums(system.comm, system.shares(x, r, z), values)
        return values

    system.make_consistent(r)
    arguments = system.multiply, system.precondition, x, r, z, system.weigh, system.restart, total
    for gains[0] in krylov.minimal_residual(system.comm, *arguments):
        yield system.measure_of(sums)
    raise Breakdown(reasons.BREAKDOWN)


def conjugate_gradients(system: System, x: Array, r: Array, lanczos: Lanczos) -> Iterator[Measure]:
    """With one reduction a step where the system can measure ahead, after Chronopoulos and Gear."""
    z, p, image = np.empty_like(x), np.zeros_like(x), np.zeros_like(r)
    image_of_z = np.empty_like(r)
    previous = curvature = math.inf
    reach = 0.0  # the direction's squared length in G's own unknowns, in the norm of B's inverse
    while True:
        # The first residual may be far from consistent.
        ahead = system.measure_ahead(x, r, z, image_of_z, image) if lanczos.energies else None
        measure = ahead.measure if ahead else system.measure(x, r, z)
        yield measure
        if measure.energy <= 0:
            raise Breakdown(reasons.INDEFINITE_PC)
        # On a rough matrix, each direction is made conjugate to the last one explicitly.
        beta = (
            -system.curvature(z, image) / curvature
            if system.roughness
            else measure.energy / previous
        )
        combine(p, beta, z, 1.0)
        if ahead:
            combine(image, beta, image_of_z, 1.0)
            curvature = ahead.bend + beta * (2 * ahead.cross + beta * curvature)
        if not (ahead and curvature > blocks.CANCELLED * abs(ahead.bend)):
            system.multiply(p, image)
            curvature = system.curvature(p, image)
        if curvature <= 0:
            indefinite = is_negative(system, p, curvature)
            raise Breakdown(reasons.INDEFINITE_MAT if indefinite else reasons.BREAKDOWN)
        reach = measure.energy + beta**2 * reach
        leak = EPS * math.sqrt(reach) * measure.energy / curvature
        if system.is_lifted and leak > _LEAK * measure.solution > 0:
            raise Breakdown(reasons.BREAKDOWN)
        lanczos.energies.append(measure.energy)
        lanczos.curvatures.append(curvature)
        combine(x, 1.0, p, measure.energy / curvature)
        combine(r, 1.0, image, -measure.energy / curvature)
        previous = measure.energy


@dataclass
class Momentum:
    """KaACD's parameters."""

    rho: float
    gamma0: float
    adaptive: bool
    """Whether rho is an estimate, to be lowered if it proves too high."""
    scale: float = 1.0
    """Brings lambda_max down to 1 for a preconditioner that does not guarantee it."""


def accelerated(system: System, x: Array, r: Array, momentum: Momentum) -> Iterator[Measure]:
    """KaACD, with x in place of the paper's y. It starts again if rho proves too high."""
    z, image = np.empty_like(x), np.empty_like(r)
    acceleration = Acceleration(x, momentum.gamma0)
    marked, waited = (math.inf, math.inf), 0
    while True:
        measure = system.measure(x, r, z)
        yield measure
        waited += 1
        if momentum.adaptive and waited * math.sqrt(momentum.rho) >= _CHECK_PERIOD:
            now = measure.energy, measure.step**2
            if all(
                value > old * _EXPECTED_FALL > 0 for value, old in zip(now, marked, strict=True)
            ):
                system.multiply(z, image)
                quotient = momentum.scale * system.curvature(z, image) / measure.energy
                if quotient < 0:
                    indefinite = is_negative(system, z, quotient * measure.energy / momentum.scale)
                    raise Breakdown(reasons.INDEFINITE_MAT if indefinite else reasons.BREAKDOWN)
                if quotient < momentum.rho:
                    momentum.rho = max(0.5 * quotient, momentum.rho / _LARGEST_CUT, EPS)
                    acceleration.restart(momentum.rho)
            marked, waited = now, 0
        _advance(system, x, r, acceleration.kaacd(z, momentum.rho, momentum.scale), image)


def estimate_spectrum(system: System, iterations: int) -> tuple[float, float]:
    """The ends of B G's spectrum, by Lanczos on a random right-hand side."""
    x = system.random_solution()
    r = np.empty((system.rows, 1), x.dtype)
    system.multiply(x, r)
    x.fill(0)
    lanczos = Lanczos()
    lowest = math.inf
    for step, measure in enumerate(conjugate_gradients(system, x, r, lanczos)):
        if step and (step >= iterations or not measure.energy > EPS * lanczos.energies[0]):
            break
        if not 0 < measure.energy < math.inf:
            break
        if step and step % _LOOK_EVERY == 0:
            before, lowest = lowest, lanczos.eigenvalue(0)
            if lowest > _SETTLED * before and step * math.sqrt(lowest) > _RESOLVED:
                break
    return lanczos.eigenvalue(0), lanczos.eigenvalue(-1)


def _advance(system: System, x: Array, r: Array, step: Array, image: Array) -> None:
    system.multiply(step, image)
    combine(x, 1.0, step, 1.0)
    combine(r, 1.0, image, -1.0)
