"""A factor of G + delta diag(G), and the kernel that lies below delta.

The factor is a sweep with one block. A tiny delta magnifies the rounding along a null vector, so
those are found first; where they are too many, delta is raised instead.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..corrections.dense import Ritz, ritz_vectors
from ..corrections.factor import FactorCorrection
from ..cost import FREE
from ..direct.factorizer import Factorizer, gram_matrix
from ..direct.nullspace import RESOLVED, Shifted, unresolved
from ..direct.packages import FactorError
from ..direct.refinement import vanishes, weight_of_old_factor
from ..probe import Ending, Spectrum, probe
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import IndefiniteError
from ..support.matrices import Csr
from ..support.options import WIDEST_KERNEL
from ..support.scaling import geometric_mean
from .base import Context, Contribution, Subspaces
from .search import SHORT_PROBE
from .trial import random_vectors

NAME = "below the factor's shift"

_RETRY = 1e3  # times delta, if a pivot was negative: rounding in the entries goes no further
_WIDE_SHIFT = 1e-8  # magnifies rounding harmlessly, and leaves few other modes to the iteration
# The wide shift is the same in all rows, which gives the least norm. But it stays within these
# multiples of the shift that a row would have by its diagonal, and by its length.
_LEAST_BY_DIAGONAL, _MOST_BY_DIAGONAL, _MOST_BY_LENGTH = 1e-2, 1e6, 1e3
_SPARE = 4  # vectors of a block beyond those expected, to show that none is missing
_AFFORDABLE = 2e9, 3  # the work for a kernel: at any size, or times the factor's own
_BLOCKS = 4  # copies of the block that live at once


def find(context: Context, factorizer: Factorizer) -> Subspaces:
    """Raises `FactorError` if there can be none, or `IndefiniteError` if LU may take over."""
    smoother, known = context.smoother, Subspaces.nothing(context)
    factorizer.check_room()
    G, delta = smoother.matrix, smoother.noise**2
    if isinstance(smoother, KaczmarzSmoother):
        G = gram_matrix(G, context.temporary)
        delta = blocks.NEAR_FLOOR  # the rounding of that product
    weights = smoother.diagonal[:, None]
    correction = FactorCorrection(factorizer.factor, 1.0 * (weights > 0))
    trial = smoother.multiply, correction.solve
    if weight := weight_of_old_factor(
        factorizer, G, *trial, random_vectors(smoother, 1, 0), weights
    ):
        return replace(known, factor=correction._replace(weights=weight * correction.weights))
    delta = _factor(context, factorizer, G, delta, _RETRY * delta)
    known = replace(known, factor=correction, spectrum=Spectrum())
    if vanishes(smoother.comm, *trial, y := random_vectors(smoother, 1, 0), weights, RESOLVED**-2):
        return known
    expected = float(blocks.dots(smoother.comm, y, weights * y)[0])
    # The rows form has the least norm without its null vectors, so it tries to do without.
    if (
        factorizer.operand == "rows"
        and _work(context, factorizer, expected) > FREE + factorizer.factor.price
    ):
        wide = _with_wide_shift(context, factorizer, known, G)
        if wide.spectrum and wide.spectrum.ending is Ending.NULL:
            return wide
        _factor(context, factorizer, G, delta)
    ritz = (
        _kernel(context, factorizer, correction, delta, expected)
        if math.isfinite(expected)
        else None
    )
    return (
        _with_wide_shift(context, factorizer, known, G)
        if ritz is None
        else known.plus(Contribution(NAME, ritz=ritz))
    )


def _with_wide_shift(
    context: Context, factorizer: Factorizer, known: Subspaces, G: PETSc.Mat
) -> Subspaces:
    """With the attached null space, and what a probe shows of the modes below the shift."""
    diagonal = context.smoother.diagonal
    if factorizer.operand != "rows":
        assert known.factor is not None
        diagonal = _evened(G, diagonal)
        known = replace(known, factor=known.factor._replace(keeps_least_norm=True))
    _factor(context, factorizer, G, _WIDE_SHIFT, diagonal=diagonal)
    known = known.plus(Contribution("null space", vectors=context.null))
    seen = probe(known.trial(gain=1 / _WIDE_SHIFT), SHORT_PROBE)
    return replace(known, spectrum=seen, slowest=seen.depth)


def _evened(G: PETSc.Mat, diagonal: Array) -> Array:
    """By its own diagonal, an unknown that is hardly held would take up huge null motions."""
    lengths = np.sqrt(Csr.of(G).row_squares())
    most = np.minimum(_MOST_BY_DIAGONAL * diagonal, _MOST_BY_LENGTH * lengths)
    return np.clip(geometric_mean(G.comm.tompi4py(), diagonal), _LEAST_BY_DIAGONAL * diagonal, most)


def _factor(
    context: Context,
    factorizer: Factorizer,
    G: PETSc.Mat,
    *shifts: float,
    diagonal: Array | None = None,
) -> float:
    """With the first of these multiples of a diagonal that leaves every pivot positive."""
    diagonal = context.smoother.diagonal if diagonal is None else diagonal
    for delta in shifts:
        if factorizer.make(G, np.where(diagonal > 0, delta * diagonal, 1.0)):
            return delta
    free_to_leave = context.settings.form == "auto" and context.given.patches is None
    if free_to_leave and factorizer.operand == "definite":
        raise IndefiniteError("its Cholesky factor has a negative pivot")
    raise FactorError("it has a negative pivot")


def _kernel(
    context: Context,
    factorizer: Factorizer,
    factor: FactorCorrection,
    delta: float,
    expected: float,
) -> Ritz | None:
    """None if it is too dear. Residuals come from the sweep, and never from a G that is formed."""
    smoother = context.smoother

    def multiply(y: Array, out: Array, adjoint: bool) -> None:
        smoother.multiply(y, out)

    def solve(y: Array, out: Array, adjoint: bool) -> None:
        factor.solve(y, out)

    matrix = Shifted(smoother.comm, multiply, solve, smoother.diagonal, delta, is_hermitian=True)
    # The count of directions is a chi-squared sample.
    width = math.ceil(expected + 3 * math.sqrt(expected)) + _SPARE
    pair = unresolved(matrix, width, partial(_is_affordable, context, factorizer))
    return None if pair is None else ritz_vectors(smoother, pair[0])


def _work(context: Context, factorizer: Factorizer, width: float) -> float:
    """Of three steps on such a block."""
    smoother, factor = context.smoother, factorizer.factor
    return 3 * width * (factor.solve_price + smoother.nonzeros + smoother.layout[1] * width / 4)


def _is_affordable(context: Context, factorizer: Factorizer, width: int) -> bool:
    smoother = context.smoother
    entries = _BLOCKS * width * smoother.layout[1] / smoother.comm.size
    fits = (
        entries * np.dtype(PETSc.ScalarType).itemsize <= factorizer.room and width <= WIDEST_KERNEL
    )
    allowed = max(_AFFORDABLE[0], _AFFORDABLE[1] * factorizer.factor.price)
    return fits and (_work(context, factorizer, width) <= allowed or context.settings.forces_search)
