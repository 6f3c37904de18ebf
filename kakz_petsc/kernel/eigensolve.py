"""Finds the small eigenvectors of B G by Chebyshev-filtered subspace iteration."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..corrections.dense import Ritz, ritz_vectors
from ..cost import CALL, PER_ROW
from ..methods import Cycle
from ..probe import Spectrum
from ..smoothers.base import Smoother
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..support import blocks
from ..support.deferred import Array
from ..support.logs import progress
from .trial import random_vectors, residual_energies

SMALL = 0.1
"""A vector of unit length is worth correcting if its energy norm is below this."""

TINY = 256
"""A matrix of this size is no bigger than a block to iterate on, and is taken whole."""

_REDUCTION = 1e-5  # of everything above the edge, by one filter
_NOISE_SHARE = 3e-3  # what a filter may leave of all the random parts together
_POLISH = _REDUCTION / 100  # a kept vector must end far cleaner than one that is only counted
_TYPICAL_ROUNDS = 3
_MOST_ROUNDS = 12
_GROWTH = 1.5  # of a block that proves full
_SETTLED = 0.7  # a value that keeps this share over a round has stopped falling
_TINY_SIGMA = 1e-5  # below this, an unconverged value may be a zero

# In shares of the edge.
_FULL = 0.01  # the last vector's energy, in a block with no room to spare
_UNDER_THE_BULK = 1e-4  # its energy if it is an outlier too, so that the edge was right
_LOWER_EDGE = 8, 512  # the most that the edge falls: in a round, and in all
_CLEAR = 0.25  # the slowest value left out, if nothing slow is missing
_IMPURITY = 0.02  # of a converged vector's energy that may lie above the edge

_OWN_QUOTIENT = 30  # times sigma^2: more than an exact eigenvector's Rayleigh quotient in B G
_NULL_RESIDUAL = 16 * blocks.EPS
_GAPS = 10, 100  # ratios that count as a gap: at the bulk, and a little under it
_BULK = 0.05  # times the root of the edge: the least energy norm in the bulk

# Work, in the units of cost.py, as measured on finite-element and circuit matrices.
_PER_NONZERO = 2  # a product and a symmetric sweep; Kaczmarz visits each entry twice as often
_LANES = 4  # the vectors of a block that share the cost of reading an entry
_DENSE = 0.7, 3  # times n w^2 and w^3, to orthonormalise w vectors and take their Ritz values


class Detected(NamedTuple):
    ritz: Ritz
    edge: float
    slowest: float
    """An estimate of the smallest eigenvalue that is left."""
    certain: bool
    """Whether the block had room to spare, so that nothing smaller can have been missed."""


def detect(
    smoother: Smoother,
    quick: Cycle,
    seen: Spectrum,
    guess: Array,
    limit: int,
    thrifty: bool,
    pays: Callable[[float], bool],
) -> Detected:
    """At most `limit` vectors, up to a gap in the spectrum if there is one.

    Parameters
    ----------
    quick
        The cycle to filter with. Residuals and energies come from the exact `smoother`.
    guess
        Vectors to start from, beside random ones.
    thrifty
        Whether to stop at a gap even though the values above it are small too.
    pays
        Asked for each round's work. If it refuses, the vectors that are sound are returned.
    """
    total = smoother.layout[1]
    whole = total <= min(2 * limit, TINY)
    widest = min(_padded(limit), total)
    width = min(_padded(guess.shape[1] + seen.outliers), widest)
    y = np.eye(smoother.size, total, smoother.start, guess.dtype) if whole else guess[:, :width]
    edge, before = seen.edge, (0, math.inf)
    for round_ in range(_MOST_ROUNDS):
        if not whole:
            reduction = min(_REDUCTION, _NOISE_SHARE / math.sqrt(total))
            cost = _round_price(quick, quick.correction is not None, width, edge, reduction)
            if not pays(cost) and round_:
                break
            y = np.hstack([y, random_vectors(smoother, width - y.shape[1], seed=1 + round_)])
            _filter(smoother, quick, y, edge, reduction)
        y, sigma, _ = ritz_vectors(smoother, y)
        if y.shape[1] == 0:
            return Detected(Ritz(y, sigma), edge, 1.0, True)
        rho = residual_energies(smoother, quick, y)
        quotients = rho / np.maximum(sigma, smoother.noise) ** 2
        # B G's eigenvalue is near 4 sigma^2 as a rule, but far less where many rows are alike.
        sizes = np.where(
            sigma > smoother.noise, np.minimum(sigma, np.sqrt(abs(quotients)) / 2), sigma
        )
        order = np.argsort(sizes, kind="stable")
        count = _count(sizes[order], limit, edge if thrifty else 1.0)
        kept = np.sort(order[:count])
        slowest = sizes[order[min(count, len(order) - 1)]] ** 2
        progress(f"set-up: {count} kernel vectors after filter {round_ + 1}")
        if whole:
            return Detected(
                Ritz(np.ascontiguousarray(y[:, kept]), sigma[kept]), edge, slowest, True
            )
        # The block is full if even its last vector lies below the edge.
        if y.shape[1] == width and (quotients[-1] < edge or sigma[-1] ** 2 < _FULL * edge):
            if width < widest and count >= min(width, limit):
                width = min(_padded(_GROWTH * width), widest)
                continue
            if sigma[-1] ** 2 > _UNDER_THE_BULK * edge:
                lowest = max(edge / _LOWER_EDGE[0], seen.edge / _LOWER_EDGE[1])
                edge = max(min(quotients[-1], edge), lowest)
        elif count < limit and slowest > _CLEAR * edge:
            # Everything below the edge is kept, so the spare vectors have done their job.
            polished = _polish(smoother, quick, y[:, kept], sigma[kept], rho[kept], edge)
            return Detected(polished, edge, edge, len(polished[1]) == count)
        # A gap is real only once the value above it has stopped falling.
        settled = count == before[0] and (slowest > _SETTLED * before[1] or count == limit)
        before = count, slowest
        if settled and _converged(sigma[kept], rho[kept], edge, smoother.noise).all():
            break
    return Detected(
        _sound(smoother, y[:, kept], sigma[kept], rho[kept], edge), edge, slowest, False
    )


def refine(smoother: Smoother, quick: Cycle, y: Array, edge: float, count: int) -> Ritz:
    """Carry a kernel over to a matrix with other values, keeping at most `count` vectors."""
    y, sigma, _ = ritz_vectors(smoother, y)
    y, sigma = np.ascontiguousarray(y[:, :count]), sigma[:count]
    if sigma.size:
        y, sigma, _ = _polish(
            smoother, quick, y, sigma, residual_energies(smoother, quick, y), edge
        )
    small = sigma < SMALL
    return Ritz(np.ascontiguousarray(y[:, small]), sigma[small])


def _polish(
    smoother: Smoother, quick: Cycle, y: Array, sigma: Array, rho: Array, edge: float
) -> Ritz:
    """Filter Ritz vectors until they have converged."""
    for round_ in range(_MOST_ROUNDS):
        rough = ~_converged(sigma, rho, edge, smoother.noise)
        if not rough.any():
            break
        # If that is not enough, the errors of the other vectors are leaking in.
        end = len(sigma) if round_ else np.flatnonzero(rough)[-1] + 1
        _filter(smoother, quick, y[:, :end], edge, _POLISH)
        y, sigma, _ = ritz_vectors(smoother, y)
        rho = residual_energies(smoother, quick, y) if sigma.size else sigma
    return _sound(smoother, y, sigma, rho, edge)


def _sound(smoother: Smoother, y: Array, sigma: Array, rho: Array, edge: float) -> Ritz:
    """Without tiny values that are still falling: one may be a zero, not to be inverted."""
    sound = (
        _converged(sigma, rho, edge, smoother.noise)
        | (sigma <= smoother.noise)
        | (sigma > _TINY_SIGMA)
    )
    return Ritz(np.ascontiguousarray(y[:, sound]), sigma[sound])


def price(quick: Cycle, nested: bool, edge: float, count: float, limit: int) -> float:
    """Roughly what `detect` takes to find so many vectors."""
    total = quick.smoother.layout[1]
    if total <= min(2 * limit, TINY):
        return _ritz_price(quick, total)
    width = min(_padded(min(count, limit)), total)
    return _TYPICAL_ROUNDS * _round_price(quick, nested, width, edge, _REDUCTION)


def step_price(cycle: Cycle, width: int = 1, nested: bool = False) -> float:
    """One iteration on so many vectors. `nested` sparse corrections take them one by one."""
    smoother = cycle.smoother
    rows = smoother.layout[1]
    entries = _PER_NONZERO * smoother.nonzeros * (1 + isinstance(smoother, KaczmarzSmoother))
    single = CALL + entries + PER_ROW * rows
    block = len(smoother.panels(width)) * CALL + width * (entries / _LANES + PER_ROW * rows)
    return max(single, block) + nested * width * single


def _ritz_price(cycle: Cycle, width: int) -> float:
    return _DENSE[0] * cycle.smoother.layout[1] * width**2 + _DENSE[1] * width**3


def _round_price(quick: Cycle, nested: bool, width: int, edge: float, reduction: float) -> float:
    return _degree(edge, reduction) * step_price(quick, width, nested) + _ritz_price(quick, width)


def _padded(count: float) -> int:
    """A block width with room to spare, by which to tell that nothing is missing."""
    return 8 * math.ceil((1.2 * count + 8) / 8)


def _degree(edge: float, reduction: float) -> int:
    return math.ceil(math.acosh(1 / reduction) / math.acosh((1 + edge) / (1 - edge)))


def _filter(smoother: Smoother, quick: Cycle, y: Array, edge: float, reduction: float) -> None:
    """Chebyshev iteration on G y = 0 for the eigenvalues from `edge` to 1, in place."""
    centre, radius = (1 + edge) / 2, (1 - edge) / 2
    for columns in smoother.panels(y.shape[1]):
        progress(f"set-up: filtering vector {columns.start + 1} of {y.shape[1]}")
        panel = np.ascontiguousarray(y[:, columns])
        r, z, step = (blocks.like(panel) for _ in range(3))
        smoother.multiply(panel, r)
        ratio = radius / centre
        for degree in range(_degree(edge, reduction)):
            if degree:
                quick.smoother.multiply(step, z)
                blocks.combine(r, 1.0, z, -1.0)
            quick.apply(r, z)
            if degree:
                previous, ratio = ratio, 1 / (2 * centre / radius - ratio)
                blocks.combine(step, ratio * previous, z, 2 * ratio / radius)
            else:
                blocks.combine(step, 0.0, z, 1 / centre)
            blocks.combine(panel, 1.0, step, -1.0)
        y[:, columns] = panel


def _converged(sigma: Array, rho: Array, edge: float, noise: float) -> Array:
    """Whether little of each vector's energy is left above the edge; none, for a null vector."""
    allowed = sigma**2 * np.maximum(_IMPURITY * edge, _OWN_QUOTIENT * sigma**2)
    return rho <= np.where(sigma > noise, allowed, _NULL_RESIDUAL**2)


def _count(sigma: Array, limit: int, edge: float) -> int:
    """How many to keep: all below the last gap before the bulk, or else all that are small.

    The bulk starts somewhat below SMALL, or below the `edge` if that is lower.
    """
    small = min(int(np.count_nonzero(sigma < SMALL)), limit)
    below, above = sigma[:-1], sigma[1:]
    bulk = min(SMALL / 4, _BULK * math.sqrt(edge))
    gap = (above > _GAPS[0] * below) & (above > bulk)
    gap |= (above > _GAPS[1] * below) & (above > bulk / 2)
    counts = np.flatnonzero(gap) + 1
    return int(counts[counts <= small].max(initial=0)) or small
