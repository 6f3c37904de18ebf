"""The paper's approximate dual kernel, from the nearly dependent rows."""

from __future__ import annotations

import numpy as np

from .. import attach
from ..corrections.dense import Ritz, ritz_vectors
from ..cost import CHEAP
from ..methods import Cycle
from ..probe import Progress, Watch
from ..support import blocks
from ..support.deferred import Array
from ..support.errors import together
from ..support.krylov import conjugate_gradients
from ..support.logs import event, progress
from ..support.memory import check_memory
from .base import Context, Contribution, Subspaces
from .trial import residual_energies

NAME = "dependent rows"

_OMEGA = 1.3  # saves a fifth of the iterations if the rows are in a good order, and costs 4% if not
_MOST_ITERATIONS = 10_000
_TYPICAL_ITERATIONS = 100  # to reach rounding level, which small problems can afford
_FIRST_ACCURACY = 1e-13  # of a column's length: nearly rounding level
_BLUR = 1e-13  # of the first energy: what subtraction leaves of a smaller one, which is taken anew
_FIRST_SHARE = 1e-4  # of a column's energy, which leaves room for cancellation among columns
_FINAL_SHARE = 1e-2  # of a Ritz vector's energy: a larger error would slow the solve


def find(context: Context, known: Subspaces) -> Contribution | None:
    """None if it is interrupted."""
    smoother = context.smoother
    rows = attach.owned_dependent_rows(smoother.matrix, context.given.dependent_rows)
    count = smoother.comm.allreduce(len(rows))
    if not count:
        return Contribution(NAME)
    with event("DualKernel"):
        others = Cycle(smoother.for_blocks(context.temporary, _OMEGA).without(rows))
        exact = _TYPICAL_ITERATIONS * count * smoother.nonzeros < CHEAP
        found = _dual_kernel(context, others, rows, exact)
    return found and Contribution(NAME, ritz=found[1], stand_in=others, keep=found[0])


def _dual_kernel(
    context: Context, others: Cycle, rows: Array, exact: bool
) -> tuple[Array, Ritz] | None:
    """S = [-G00^-1 G01; I], and its `ritz_vectors`. 1 stands for `rows`, 0 for all the others.

    The error must be small beside every vector's own energy, however small that is.

    Parameters
    ----------
    others
        A cycle for G00. It only solves for errors, whose residuals come from the exact smoother.
    exact
        Whether to go on to rounding level even where that is not needed.
    """
    smoother, guess = context.smoother, context.previous.get(NAME)
    counts = smoother.comm.allgather(len(rows))
    with together(smoother.comm):
        check_memory(32 * smoother.size * sum(counts), "the kernel of the dependent rows")
        kernel = blocks.zeros(smoother.size, sum(counts))
    if guess is not None and guess.shape[1] == kernel.shape[1]:
        kernel[:] = guess
        kernel[rows] = 0
    kernel[rows, sum(counts[: smoother.comm.rank]) + np.arange(len(rows))] = 1
    if not _improve(context, others, rows, kernel, _FIRST_ACCURACY, _FIRST_SHARE):
        return None
    if not exact:
        ritz = ritz_vectors(smoother, kernel)
        if np.all(residual_energies(smoother, others, ritz.vectors) < _FINAL_SHARE * ritz.sigma**2):
            return kernel, ritz
    if not _improve(context, others, rows, kernel, blocks.EPS, 0):
        return None
    return kernel, ritz_vectors(smoother, kernel)


def _improve(
    context: Context, others: Cycle, rows: Array, kernel: Array, accuracy: float, share: float
) -> bool:
    """Until each column's error is `accuracy` of its length, or has this `share` of its energy.

    False if it is interrupted.
    """
    smoother = context.smoother
    for columns in smoother.panels(kernel.shape[1]):
        y = np.ascontiguousarray(kernel[:, columns])
        floor = accuracy**2 * blocks.dots(smoother.comm, y, y * smoother.diagonal[:, None])
        r, known = blocks.like(y), False
        while not known:
            smoother.multiply(y, r)
            energy = blocks.dots(smoother.comm, y, r)
            blur = _BLUR * energy
            r[rows] = 0
            r *= -1
            steps = conjugate_gradients(smoother.comm, others.smoother.multiply, others.apply, y, r)
            watch = Watch(smoother.comm, smoother.layout[1], context.interrupt)
            for count, (rho, curvature) in enumerate(steps):
                if watch(Progress(count, abs(rho).sum() ** 0.5)):
                    return False
                progress(f"set-up: dual kernel vector {columns.start + 1}, iteration {count}")
                done = rho <= np.maximum(floor, share * np.maximum(energy, blur))
                if done.all() or count == _MOST_ITERATIONS:
                    break
                energy -= rho**2 * blocks.reciprocal(curvature)
            known = count == 0 or not done.all() or bool(np.all((energy > blur) | (rho <= floor)))
        kernel[:, columns] = y
    return True
