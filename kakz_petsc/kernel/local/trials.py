"""Trial solves of G y = 0. What the iterator cannot see is what remains of y."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...direct.drag import DragMeter
from ...support import blocks
from ...support.deferred import Array
from ...support.errors import IndefiniteError
from ...support.krylov import conjugate_gradients
from ...support.logs import progress
from ..base import Subspaces

_SWEEPS = 4
_DIVERGED = 1e12  # times the first squared length; stiff parts magnify it by their contrast
_SLOW = 1e-3  # a Rayleigh quotient in B G: the error is then all but free of what B can see
_ROUNDING = 1e-24
_NEGATIVE = 1e-12  # of the error's squared length: an energy that rounding cannot explain
_PATIENCE = 80  # steps, after which only a kernel is left in quantity

MUCH = 0.02
"""Of all directions: a kernel that is large."""


class Remainder(NamedTuple):
    error: Array
    quotient: float
    steps: int
    hopeless: bool = False

    @property
    def is_slow(self) -> bool:
        return self.quotient < _SLOW


def trial_solve(known: Subspaces, y: Array, enough: float, most: int) -> Remainder | None:
    """Iterate on y in place, for `most` steps or to a stall. None once its square is `enough`."""
    smoother, comm, null = known.chain.smoother, known.chain.smoother.comm, known.chain.dense.null
    smoother.multiply(-y, r := blocks.like(y))
    steps = conjugate_gradients(comm, smoother.multiply, known.chain.cycle.apply, y, r)
    meter = DragMeter(known.context.ledger)
    for step, ((rho,), (curvature,)) in enumerate(steps):
        meter.leave_for_factor(abs(rho) ** 0.5)
        progress(f"set-up: checking the kernel, iteration {step}")
        if null.shape[1]:
            y -= null.dot(blocks.inner(comm, null, smoother.diagonal[:, None] * y))
        length, energy = _length(known, y), -blocks.dots(comm, y, r)[0]
        if length < enough:
            return None
        if abs(rho) < _ROUNDING * length:
            return Remainder(y, _ROUNDING, step)
        if not (min(rho, curvature) > -_NEGATIVE * length and np.isfinite(length)):
            raise IndefiniteError("conjugate gradients met a direction of negative energy")
        stalled = rho < _SLOW * energy
        hopeless = step >= _PATIENCE and length > MUCH * smoother.layout[1] and not stalled
        if stalled or hopeless or curvature <= 0 or step == most:
            break
    return Remainder(y, min(rho / abs(energy), abs(energy) / length), step, hopeless)


def smoothed(known: Subspaces) -> Array:
    """A random error after a cycle on the aggregates, or else after a few sweeps.

    It starts with a share of about 1 in every direction.
    """
    smoother = known.chain.smoother
    signs = np.random.default_rng(smoother.comm.rank).integers(0, 2, smoother.size, np.int8)
    sizes = np.sqrt(blocks.reciprocal(smoother.diagonal))
    error = blocks.zeros(smoother.size)
    error[:, 0] = (2 * signs - 1) * known.context.active * sizes
    if known.multilevel:
        smoother.multiply(error, load := blocks.like(error))
        known.chain.cycle.apply(load, step := blocks.like(error))
        error -= step
    else:
        # A sweep gives its residual for nothing, and its step for that residual is the next error.
        load, residual = error * smoother.diagonal[:, None], blocks.like(error)
        for _ in range(_SWEEPS):
            smoother.forward(load, error, residual)
            load, residual = residual, load
    with np.errstate(over="ignore", invalid="ignore"):
        if not _length(known, error) < _DIVERGED * smoother.layout[1]:
            smoother.multiply(error, image := blocks.like(error))
            if not 0 < blocks.dots(smoother.comm, error, image)[0] < np.inf:
                raise IndefiniteError("the sweeps diverge")
    return error


def _length(known: Subspaces, vector: Array) -> float:
    """Squared, in G's diagonal."""
    smoother = known.context.smoother
    return float(blocks.dots(smoother.comm, vector, vector * smoother.diagonal[:, None])[0])
