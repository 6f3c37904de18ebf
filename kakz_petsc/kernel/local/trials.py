"""Random errors, and probes from them, for the search of a local kernel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...probe import UNKNOWN_DEPTH, Ending, Progress, Spectrum, Watch, probe
from ...support import blocks
from ...support.deferred import Array
from ...support.errors import IndefiniteError
from ..base import Context, Subspaces

_SWEEPS = 4
_DIVERGED = 1e12  # times the first squared length; stiff parts magnify it by their contrast
_PATIENCE = 80  # steps, after which only a kernel is left in quantity

SLOW = 1e-3
"""A Rayleigh quotient in B G: the error is then all but free of what B can see."""
MUCH = 0.02
"""Of all directions: a kernel that is large."""


def remainder(
    context: Context, known: Subspaces, y: Array, gone: float, steps: int
) -> Spectrum | None:
    """Probe from y, in place, for so many steps or to a stall. None once its square is `gone`."""
    trial = known.trial(hidden=SLOW)
    watch = Watch(trial.comm, trial.size, context.interrupt)

    def until(now: Progress) -> bool:
        return watch(now) or (now.steps > _PATIENCE and now.left > MUCH * trial.size)

    seen = probe(trial, steps, until, y, gone)
    if seen.ending is Ending.NULL:
        return replace(seen, slowest=UNKNOWN_DEPTH)
    if watch.has_interrupted:  # nothing more is worth trying
        return replace(seen, left=trial.size)
    return None if seen.ending is Ending.CONVERGED else seen


def is_hopeless(known: Subspaces, seen: Spectrum) -> bool:
    """Whether a long probe has left a large kernel."""
    size = known.smoother.layout[1]
    gave_up = seen.ending is Ending.CUT and (seen.steps > _PATIENCE or seen.left == size)
    return gave_up and seen.left > MUCH * size


def smoothed(context: Context, known: Subspaces) -> Array:
    """A random error after a cycle on the aggregates, or else after a few sweeps.

    It starts with a share of about 1 in every direction.
    """
    smoother = known.chain.smoother
    signs = np.random.default_rng(smoother.comm.rank).integers(0, 2, smoother.size, np.int8)
    sizes = np.sqrt(blocks.reciprocal(smoother.diagonal))
    error = blocks.zeros(smoother.size)
    error[:, 0] = (2 * signs - 1) * context.active * sizes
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
    smoother = known.smoother
    return float(blocks.dots(smoother.comm, vector, vector * smoother.diagonal[:, None])[0])
