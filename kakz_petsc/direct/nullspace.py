"""The directions that a factor does not resolve: its matrix's null space, and what lies near it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..support import blocks
from ..support.blocks import EPS
from ..support.deferred import MPI, Array

RESOLVED = 10
"""Times the factor's shift: a step of refinement leaves under a tenth of such a singular vector."""

_REACH = 100  # times the shift: the singular values that count as near it


class Action(Protocol):
    def __call__(self, y: Array, out: Array, adjoint: bool, /) -> None: ...


class Shifted(NamedTuple):
    """A matrix, and the solve with its factor. Lengths are in the `weights`."""

    comm: MPI.Comm
    multiply: Action
    solve: Action
    weights: Array
    shift: float
    """The factor's shift, relative to the weights, or a bound on its rounding."""
    is_hermitian: bool


def unresolved(
    matrix: Shifted, width: int, affordable: Callable[[int], bool]
) -> tuple[Array, Array] | None:
    """Orthonormal right and left singular vectors, for the values near or under the shift.

    This is inverse iteration on a random block, which is widened until it has room to spare.
    None if that is not affordable.
    """
    comm, weights = matrix.comm, matrix.weights
    most = comm.allreduce(np.count_nonzero(weights))
    while affordable(width := min(width, most)):
        left = blocks.random(comm, len(weights), width, seed=width)
        left *= np.sqrt(blocks.reciprocal(weights))[:, None]
        for adjoint in (False,) if matrix.is_hermitian else (False, True):
            left = _orthonormal(matrix, _inverted(matrix, left, adjoint))
        if not left.shape[1]:
            return left, left
        right = _inverted(matrix, left, False)
        gains, rotation = blocks.tall_singular_pairs(comm, np.sqrt(weights)[:, None] * right)
        shares = matrix.shift * gains  # that a step of refinement leaves of each
        if width == most or left.shape[1] < width or shares[0] < 1 / RESOLVED:
            kept = shares > 1 / _REACH
            outside = np.clip(shares[~kept].max(initial=shares[0]), EPS, 1 / RESOLVED)
            steps = math.ceil(math.log(EPS) / math.log(outside)) - 2
            pair = (right @ rotation[:, kept], left @ rotation[:, kept])
            return _refined(matrix, pair, max(steps, 1 if matrix.is_hermitian else 2))
        width *= 2
    return None


def _inverted(matrix: Shifted, y: Array, adjoint: bool) -> Array:
    """Zero if the factor overflows, as one does that has not reported a zero pivot."""
    matrix.solve(matrix.weights[:, None] * y, out := blocks.like(y), adjoint)
    is_finite = np.isfinite(blocks.dots(matrix.comm, out, out)).all()
    return out if is_finite else blocks.like(y)


def _refined(matrix: Shifted, pair: tuple[Array, Array], steps: int) -> tuple[Array, Array]:
    """With residuals from the matrix itself, which the shift has not changed."""
    comm, weights = matrix.comm, matrix.weights[:, None]
    sides = [_orthonormal(matrix, y) for y in pair[: 1 if matrix.is_hermitian else 2]]
    for _ in range(steps if sides[0].shape[1] else 0):
        for side, y in enumerate(sides):
            other = sides[-1 - side]
            matrix.multiply(y, image := blocks.like(y), bool(side))
            blocks.project_load(comm, other, image, weights)
            matrix.solve(image, change := blocks.like(y), bool(side))
            blocks.project_out(comm, y, change, weights)
            sides[side] = _orthonormal(matrix, y - change)
    return sides[0], sides[-1]


def _orthonormal(matrix: Shifted, y: Array) -> Array:
    return blocks.orthonormal(matrix.comm, y, matrix.weights)
