"""The paper's approximate dual kernel, from the nearly dependent rows."""

from __future__ import annotations

import numpy as np

from .. import attach
from ..corrections.dense import Ritz, ritz_vectors
from ..factors.drag import DragMeter
from ..support import blocks
from ..support.deferred import Array
from ..support.errors import together
from ..support.krylov import conjugate_gradients
from ..support.logs import event, progress
from ..support.memory import check_memory
from ..sweeps.iterator import Iterator
from .base import CHEAP, Found, Known, Scene
from .survey import residual_energies

NAME = "dependent rows"

_OMEGA = 1.3  # saves a fifth of the iterations if the rows are in a good order, and costs 4% if not
_MOST_ITERATIONS = 10_000
_TYPICAL_ITERATIONS = 100  # to reach rounding level, which small problems can afford
_FIRST_ACCURACY = 1e-13  # of a column's length: nearly rounding level
_BLUR = 1e-13  # of the first energy: what subtraction leaves of a smaller one, which is taken anew
_FIRST_SHARE = 1e-4  # of a column's energy, which leaves room for cancellation among columns
_FINAL_SHARE = 1e-2  # of a Ritz vector's energy: a larger error would slow the solve


def find(scene: Scene, known: Known) -> Found:
    sweep = scene.sweep
    rows = attach.owned_dependent_rows(sweep.matrix, scene.given.dependent_rows)
    count = sweep.comm.allreduce(len(rows))
    if not count:
        return Found(NAME)
    with event("DualKernel"):
        others = Iterator(sweep.for_blocks(scene.temporary, _OMEGA).without(rows))
        exact = _TYPICAL_ITERATIONS * count * sweep.nonzeros < CHEAP
        kernel, ritz = _dual_kernel(scene, others, rows, exact)
    return Found(NAME, ritz=ritz, stand_in=others, keep=kernel)


def _dual_kernel(scene: Scene, others: Iterator, rows: Array, exact: bool) -> tuple[Array, Ritz]:
    """S = [-G00^-1 G01; I], and its `ritz_vectors`. 1 stands for `rows`, 0 for all the others.

    The error must be small beside every vector's own energy, however small that is.

    Parameters
    ----------
    others
        An iterator for G00. It only solves for errors, whose residuals come from the exact `sweep`.
    exact
        Whether to go on to rounding level even where that is not needed.
    """
    sweep, guess = scene.sweep, scene.previous.get(NAME)
    counts = sweep.comm.allgather(len(rows))
    with together(sweep.comm):
        check_memory(32 * sweep.size * sum(counts), "the kernel of the dependent rows")
        kernel = blocks.zeros(sweep.size, sum(counts))
    if guess is not None and guess.shape[1] == kernel.shape[1]:
        kernel[:] = guess
        kernel[rows] = 0
    kernel[rows, sum(counts[: sweep.comm.rank]) + np.arange(len(rows))] = 1
    _improve(scene, others, rows, kernel, _FIRST_ACCURACY, _FIRST_SHARE)
    if not exact:
        ritz = ritz_vectors(sweep, kernel)
        if np.all(residual_energies(sweep, others, ritz.vectors) < _FINAL_SHARE * ritz.sigma**2):
            return kernel, ritz
    _improve(scene, others, rows, kernel, blocks.EPS, 0)
    return kernel, ritz_vectors(sweep, kernel)


def _improve(
    scene: Scene, others: Iterator, rows: Array, kernel: Array, accuracy: float, share: float
) -> None:
    """Until each column's error is `accuracy` of its length, or has this `share` of its energy."""
    sweep = scene.sweep
    for columns in sweep.panels(kernel.shape[1]):
        y = np.ascontiguousarray(kernel[:, columns])
        floor = accuracy**2 * blocks.dots(sweep.comm, y, y * sweep.diagonal[:, None])
        r, known = blocks.like(y), False
        while not known:
            sweep.multiply(y, r)
            energy = blocks.dots(sweep.comm, y, r)
            blur = _BLUR * energy
            r[rows] = 0
            r *= -1
            steps = conjugate_gradients(sweep.comm, others.sweep.multiply, others.apply, y, r)
            meter = DragMeter(scene.ledger)
            for count, (rho, curvature) in enumerate(steps):
                meter.leave_for_factor(abs(rho).sum() ** 0.5)
                progress(f"set-up: dual kernel vector {columns.start + 1}, iteration {count}")
                done = rho <= np.maximum(floor, share * np.maximum(energy, blur))
                if done.all() or count == _MOST_ITERATIONS:
                    break
                energy -= rho**2 * blocks.reciprocal(curvature)
            known = count == 0 or not done.all() or bool(np.all((energy > blur) | (rho <= floor)))
        kernel[:, columns] = y
