"""A factor of G + delta diag(G), and the kernel that lies below delta.

The factor is a sweep with one block. A tiny delta magnifies the rounding along a null vector, so
those are found first; where they are too many, delta is raised instead.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..corrections.dense import Ritz, ritz_vectors
from ..corrections.factor import FactorCorrection
from ..cost import FREE
from ..direct.factorizer import Factorizer, gram_matrix
from ..direct.packages import FactorError
from ..direct.refinement import vanishes, weight_of_old_factor
from ..probe import Ending, Spectrum, probe
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..support import blocks
from ..support.blocks import EPS
from ..support.deferred import Array, PETSc
from ..support.errors import IndefiniteError
from ..support.options import WIDEST_KERNEL
from .base import Context, Contribution, Subspaces
from .trial import random_vectors

NAME = "below the factor's shift"

_ROUNDING_OF_A_PRODUCT = 1e3 * EPS  # delta where G is formed from the matrix and its adjoint
_RETRY = 1e3  # times delta, if a pivot was negative: rounding in the entries goes no further
_WIDE_SHIFT = 1e-8  # magnifies rounding harmlessly, and leaves few other modes to the iteration
_RESOLVED = 10  # times delta: a step of refinement leaves under a tenth of such an eigenvector
_KEPT = 100  # times delta: the eigenvalues that are corrected
_SPARE = 4  # vectors of a block beyond those expected, to show that none is missing
_PROBE = 40  # iterations; with a factor, whatever takes more is hidden
_AFFORDABLE = 2e9, 3  # the work for a kernel: at any size, or times the factor's own
_BLOCKS = 4  # copies of the block that live at once


def find(context: Context, factorizer: Factorizer) -> Subspaces:
    """Raises `FactorError` if there can be none, or `IndefiniteError` if LU may take over."""
    smoother, known = context.smoother, Subspaces.nothing(context)
    factorizer.check_room()
    G, delta = smoother.matrix, smoother.noise**2
    if isinstance(smoother, KaczmarzSmoother):
        G = gram_matrix(G, context.temporary)
        delta = _ROUNDING_OF_A_PRODUCT
    weights = smoother.diagonal[:, None]
    correction = FactorCorrection(factorizer.factor, 1.0 * (weights > 0))
    trial = smoother.multiply, correction.solve
    if weight := weight_of_old_factor(
        factorizer, G, *trial, random_vectors(smoother, 1, 0), weights
    ):
        return replace(known, factor=correction._replace(weights=weight * correction.weights))
    delta = _factor(context, factorizer, G, delta, _RETRY * delta)
    known = replace(known, factor=correction, spectrum=Spectrum())
    if vanishes(smoother.comm, *trial, y := random_vectors(smoother, 1, 0), weights, _RESOLVED**-2):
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
    _factor(context, factorizer, G, _WIDE_SHIFT)
    known = known.plus(Contribution("null space", vectors=context.null))
    seen = probe(known.trial(), _PROBE)
    return replace(known, spectrum=seen, slowest=seen.depth)


def _factor(context: Context, factorizer: Factorizer, G: PETSc.Mat, *shifts: float) -> float:
    """With the first of these shifts that leaves every pivot positive."""
    diagonal = context.smoother.diagonal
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
    """Inverse iteration on a random block, which is widened until it reaches past delta.

    None if that is too dear.
    """
    smoother, weights = context.smoother, context.smoother.diagonal[:, None]
    most = smoother.comm.allreduce(np.count_nonzero(weights))
    # The count of directions is a chi-squared sample.
    width = min(math.ceil(expected + 3 * math.sqrt(expected)) + _SPARE, most)
    while _is_affordable(context, factorizer, width):
        start = random_vectors(smoother, width, seed=width)
        factor.solve(weights * start, y := blocks.like(start))
        y = blocks.orthonormal(smoother.comm, y, smoother.diagonal)
        factor.solve(load := weights * y, y)
        inverses, rotation = blocks.singular_pairs(
            smoother.comm, blocks.inner(smoother.comm, load, y)
        )
        shares = delta * inverses  # that a step leaves of each
        if width == most or y.shape[1] < width or shares[0] < 1 / _RESOLVED:
            kept = shares > 1 / _KEPT
            outside = np.clip(shares[~kept].max(initial=shares[0]), EPS, 1 / _RESOLVED)
            steps = math.ceil(math.log(EPS) / math.log(outside)) - 2
            return _refined(context, factor, y @ rotation[:, kept], max(steps, 1))
        width = min(2 * width, most)
    return None


def _refined(context: Context, factor: FactorCorrection, y: Array, steps: int) -> Ritz:
    """With residuals from the sweep, and never from a G that has been formed."""
    smoother = context.smoother
    for _ in range(steps if y.shape[1] else 0):
        y = blocks.orthonormal(
            smoother.comm, y, smoother.diagonal
        )  # lest null vectors drown the rest
        smoother.multiply(y, image := blocks.like(y))
        factor.solve(image, change := blocks.like(y))
        y -= change - y @ blocks.inner(smoother.comm, y, smoother.diagonal[:, None] * change)
    return ritz_vectors(smoother, y)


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
