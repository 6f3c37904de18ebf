"""Trial solves of A y = 0 from a random y: whether the square form works, and A's null vectors."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..direct.drag import DragMeter
from ..direct.ledger import Ledger
from ..kernel.survey import GONE, nothing_left
from ..multilevel.hierarchy import Hierarchy
from ..support import blocks
from ..support.deferred import MPI, Array
from ..support.krylov import minimal_residual
from ..support.logs import progress
from ..support.matrices import Product
from .systems import SquareSystem

_MOST_NULL = 12  # each costs a solve, and the rows form needs none
_MOST_STEPS = 300  # the rows form would take thousands where this form takes hundreds
_NULL = 256 * blocks.EPS  # the backward error of a null vector
_NEARLY_NULL = 1e-10  # there the residual is recomputed, to shed the rounding of the large start
_MAGNIFYING = 3  # of a random vector, most of which has no part in the magnified direction
_SHARP = 1e-10, 100  # the relative step at which a near-null vector is good, and the most steps


class Trial(NamedTuple):
    null: Array
    least: float = 1.0
    most: float = 1.0
    """The least and the most that B A has been seen to stretch a vector by."""
    fault: str | None = None
    steps: int = 0


def try_out(system: Callable[[Array], SquareSystem], known: Array, ledger: Ledger) -> Trial:
    """Find all null vectors, starting from the `known`.

    `system(null)` is the system whose steps have no part along those vectors.
    """
    for seed in range(_MOST_NULL + 1):
        trial = _solve(system(known), seed, DragMeter(ledger))
        if not trial.null.shape[1]:
            return trial._replace(null=known)
        known = np.hstack([known, trial.null])
    return Trial(known, fault="it has many null vectors")


def _solve(system: SquareSystem, seed: int, meter: DragMeter) -> Trial:
    """With the null vector that remains, if one does."""
    weights = system.weights
    y = blocks.random(system.comm, system.columns, 1, seed) / np.sqrt(weights)[:, None]
    system.remove_null(y)
    r, z = blocks.like(y), blocks.like(y)
    gone, steps = nothing_left(system.comm.allreduce(system.columns)), 0
    ratios: list[float] = []
    for bar in _NEARLY_NULL, _NULL / 16:
        system.multiply(-y, r)
        arguments = system.multiply, system.precondition, y, r, z, weights
        for gain in minimal_residual(system.comm, *arguments):
            progress(f"set-up: trial solve, iteration {len(ratios)}")
            measure = system.norms(y, r, z)
            if measure.weighted.solution**2 < gone:
                return Trial(y[:, :0], min([gain, *ratios]), max(ratios, default=1), None, steps)
            steps += measure.weighted.solution**2 >= GONE
            meter.leave_for_factor(measure.weighted.step)
            ratios.append(measure.weighted.step / measure.weighted.solution)
            if measure.backward < bar or len(ratios) > _MOST_STEPS:
                break
        if not measure.backward < _NEARLY_NULL:
            break
    system.remove_null(y)  # long steps bring the known ones back, which would be counted twice
    system.multiply(y, r)
    if system.norms(y, r).backward < _NULL:
        return Trial(y)
    return Trial(y[:, :0], fault="a trial solve in the square form stalls")


def near_null_vector(K: Product, cycle: Hierarchy, guess: Array, diagonal: Array) -> Array | None:
    """K's positive right one, if the adjoint cycle magnifies errors in want of it."""
    comm, weights = K.matrix.comm.tompi4py(), guess**-2.0
    x = blocks.random(comm, len(guess), 1, seed=0)
    K.adjoint(x, r := blocks.like(x))
    cycle.solve(r, z := blocks.like(x), adjoint=True)
    if blocks.dots(comm, z, z) < _MAGNIFYING**2 * blocks.dots(comm, x, x):
        return None
    x.fill(0)
    r[:, 0] = diagonal * guess
    steps = minimal_residual(comm, K, lambda b, y: cycle.solve(b, y, False), x, r, z, weights)
    for _ in islice(steps, _SHARP[1]):
        step, size = (blocks.dots(comm, v, weights[:, None] * v) for v in (z, x))
        if step <= _SHARP[0] ** 2 * size:
            break
    positive = comm.allreduce(np.all(x.real > 0), op=MPI.LAND)
    return x[:, 0].real.copy() if positive else None
