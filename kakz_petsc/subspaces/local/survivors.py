"""What a few sweeps or iterations leave of an error."""

from __future__ import annotations

from itertools import islice

import numpy as np

from ...support import blocks
from ...support.deferred import Array
from ...support.errors import IndefiniteError
from ...support.krylov import conjugate_gradients
from ..base import Known

_SWEEPS = 4
_DIVERGED = 1e12  # times the first squared length; stiff parts magnify it by their contrast
_STAGNANT, _REMOVED = 0.7, 0.02  # of a squared length: what one iteration leaves, and all do
_STEPS = 24  # of conjugate gradients, after which only a kernel is left in quantity


def smoothed(known: Known) -> Array:
    """A random error after a cycle on the aggregates, or else after a few sweeps.

    It starts with a share of about 1 in every direction.
    """
    sweep = known.chain.sweep
    signs = np.random.default_rng(sweep.comm.rank).integers(0, 2, sweep.size, np.int8)
    sizes = np.sqrt(blocks.reciprocal(sweep.diagonal))
    error = blocks.zeros(sweep.size)
    error[:, 0] = (2 * signs - 1) * known.scene.active * sizes
    if known.multilevel:
        error = _iterated(known, error)
    else:
        # A sweep gives its residual for nothing, and its step for that residual is the next error.
        load, residual = error * sweep.diagonal[:, None], blocks.like(error)
        for _ in range(_SWEEPS):
            sweep.forward(load, error, residual)
            load, residual = residual, load
    with np.errstate(over="ignore", invalid="ignore"):
        if not _length(known, error) < _DIVERGED * sweep.layout[1]:
            sweep.multiply(error, image := blocks.like(error))
            if not 0 < blocks.dots(sweep.comm, error, image)[0] < np.inf:
                raise IndefiniteError("the sweeps diverge")
    return error


def stagnates(known: Known, error: Array) -> bool:
    """Whether iterations with the known subspaces leave a part of this error as it is."""
    lengths = [_length(known, error)]
    while lengths[-1] > _REMOVED * lengths[0]:
        error = _iterated(known, error)
        lengths.append(_length(known, error))
        if lengths[-1] > _STAGNANT * lengths[-2]:
            return True
    return False


def slowest(known: Known, error: Array, enough: float) -> float | None:
    """The error's Rayleigh quotient after some iterations, unless they bring it to `enough`."""
    sweep, apply = known.chain.sweep, known.chain.iterator.apply
    if _length(known, error) <= enough:
        return None
    sweep.multiply(-error, residual := blocks.like(error))
    steps = conjugate_gradients(sweep.comm, sweep.multiply, apply, error, residual)
    for _ in islice(steps, _STEPS):
        if (left := _length(known, error)) <= enough:
            return None
    return float(abs(blocks.dots(sweep.comm, error, residual)[0])) / left


def _iterated(known: Known, error: Array) -> Array:
    load, step = blocks.like(error), blocks.like(error)
    known.chain.sweep.multiply(error, load)
    known.chain.iterator.apply(load, step)
    return np.subtract(error, step, out=step)


def _length(known: Known, vector: Array) -> float:
    """Squared, in G's diagonal."""
    sweep = known.scene.sweep
    return float(blocks.dots(sweep.comm, vector, vector * sweep.diagonal[:, None])[0])
