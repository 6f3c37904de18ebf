"""The paper's approximate dual kernel, from the nearly dependent rows."""

from __future__ import annotations

import numpy as np

from .. import blocks
from ..iterator import Iterator
from ..monitoring import progress
from ..runtime import Array
from ..sweeps.base import Sweep
from .probe import conjugate_gradients

_MOST_ITERATIONS = 10_000


def dual_kernel(sweep: Sweep, quick: Sweep, rows: Array, guess: Array | None) -> Array:
    """S = [-G00^-1 G01; I], where 1 stands for this rank's `rows` and 0 for all the others.

    S must be right to well below the smallest singular value, so it is refined to rounding level:
    `quick` solves for the corrections, and the exact `sweep` gives the residuals.
    """
    comm = sweep.comm
    counts = comm.allgather(len(rows))
    units = rows, sum(counts[: comm.rank]) + np.arange(len(rows))
    kernel = blocks.zeros(sweep.size, sum(counts))
    if guess is not None and guess.shape == kernel.shape:
        kernel[:] = guess
        kernel[rows] = 0
    kernel[units] = 1
    iterator = Iterator(quick.without(rows))
    for columns in sweep.panels(kernel.shape[1]):
        y = np.ascontiguousarray(kernel[:, columns])
        r = np.empty_like(y)
        for accuracy in (1e-11, blocks.EPS):
            target = accuracy**2 * blocks.dots(comm, y, y * sweep.diagonal[:, None])
            sweep.multiply(y, r)
            r[rows] = 0
            step = np.zeros_like(y)
            for count, (rho, _) in enumerate(conjugate_gradients(iterator, step, r)):
                progress(f"set-up: dual kernel vector {columns.start + 1}, iteration {count}")
                if np.all(rho <= target) or count == _MOST_ITERATIONS:
                    break
            y -= step
        kernel[:, columns] = y
    return kernel
