"""Iterative refinement of A y = 0 from a random y, which shows what a factor cannot resolve."""

from __future__ import annotations

import numpy as np

from ..probe import SURELY_GONE
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.krylov import Map
from .factorizer import Factorizer

_GONE_IF_OLD = 1e-8  # of a squared length; an old factor that passes by chance is only slow
_WORTH_TRYING = 3  # the trial and the solve together must cost well under a new factor


def vanishes(
    comm: MPI.Comm, multiply: Map, solve: Map, y: Array, weights: Array, fall: float
) -> bool:
    """Whether each step leaves less than `fall` of y's square. If not, y is what was left."""
    image, step = blocks.like(y), blocks.like(y)
    left = blocks.dots(comm, y, weights * y)[0]
    while left >= SURELY_GONE:
        multiply(y, image)
        solve(image, step)
        y -= step
        before, left = left, blocks.dots(comm, y, weights * y)[0]
        if not left < fall * before:
            return False
    return True


def weight_of_old_factor(
    factorizer: Factorizer, A: PETSc.Mat, multiply: Map, solve: Map, y: Array, weights: Array
) -> float | None:
    """What to multiply the factor of earlier values by; None if a new one is cheaper."""
    comm, factor = factorizer.comm, factorizer.factor
    if not factor.fits(A, definite=factorizer.operand != "square"):
        return None
    steps = int(factor.price / (_WORTH_TRYING * (factor.solve_price + factorizer.least_step)))
    image, step = blocks.like(y), blocks.like(y)
    left, weight = blocks.dots(comm, y, weights * y)[0], 0.0
    for to_go in range(steps - 1, -1, -1):
        multiply(y, image)
        solve(image, step)
        if not weight:  # the values may have been scaled as a whole
            along, square = (blocks.dots(comm, v, weights * step)[0] for v in (y, step))
            weight = along / square if square > 0 else 0.0
        y -= weight * step
        before, left = left, blocks.dots(comm, y, weights * y)[0]
        if left < _GONE_IF_OLD:
            return float(weight / (1 + np.sqrt(left / before)))  # so that it does not overshoot
        if not (left < before and left * (left / before) ** to_go < _GONE_IF_OLD):
            break
    return None
