"""Which kernel vectors with an energy at rounding level are null, and which are only very soft.

The smoother's `noise` is a generous bound. Under it lie the null vectors of a matrix whose entries
were rounded, and also true modes of a regular matrix, of which a plain factor gets two digits.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from ..corrections.dense import Ritz, ritz_vectors
from ..smoothers.base import Smoother
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..support import blocks
from ..support.blocks import EPS
from ..support.deferred import Array
from ..support.krylov import conjugate_gradients
from .base import Subspaces

_CHANCE = 3  # times the energy that random errors in the entries would give a vector
_GAP = 100  # a vector that is closer than this to a regular one is of its kind
_POLISH = 20  # steps, which show whether a vector's energy is only that of its impurities


def settled(known: Subspaces) -> Subspaces:
    """With those vectors told apart. Nothing is in doubt if the user has attached a null space.

    A definite matrix's modes join the kernel. A Kaczmarz form knows no x well along so small a
    singular vector, so it goes on without them, and only the error estimate counts them.
    """
    ritz, smoother = known.ritz, known.smoother
    count = ritz.nullity(smoother.noise)
    if ritz.null is not None or not count:
        return known
    low = Ritz(ritz.vectors[:, :count], np.zeros(count), count)
    if not known.has_null_space:
        low = _examined(known, low.vectors, ritz.sigma[count:].min(initial=math.inf))
        # Steps that chased the rounding of an energy leave exact null vectors a larger residual.
        if not low.sigma.any() and known.chain.dense.null.shape[1] == count:
            low = low._replace(vectors=ritz.vectors[:, :count])
    vectors = np.hstack([low.vectors, ritz.vectors[:, count:]])
    return replace(known, ritz=Ritz(vectors, np.append(low.sigma, ritz.sigma[count:]), low.null))


def _examined(known: Subspaces, vectors: Array, above: float) -> Ritz:
    """`above` is the least energy norm of the kernel's other vectors."""
    smoother = known.smoother
    vectors, sigma, _ = ritz_vectors(smoother, vectors)  # without the rounding of larger energies
    bias = blocks.entry_bias(smoother.nonzeros / smoother.layout[1])
    if is_kaczmarz := isinstance(smoother, KaczmarzSmoother):
        least = bar = bias * math.sqrt(len(sigma))  # each is a rounded sum of all the others
    else:
        least = math.sqrt(_CHANCE * _scatter(smoother, vectors))
        bar = max(least, min(math.sqrt(bias), above / math.sqrt(_GAP)))
    if sigma[-1] > bar and not known.factor:
        first = int(np.count_nonzero(sigma <= least))
        vectors, sigma, _ = _polished(known, Ritz(vectors, sigma), first)
    sigma[sigma <= least] = 0
    null = len(sigma)
    while null and not is_kaczmarz and sigma[null - 1] > bar:
        null, bar = null - 1, min(bar, sigma[null - 1] / math.sqrt(_GAP))
    return Ritz(vectors, sigma, null)


def _scatter(smoother: Smoother, vectors: Array) -> float:
    """About the largest energy that random rounding of G's entries gives a mix of these vectors."""
    comm, count = smoother.comm, vectors.shape[1]
    signs = np.sign(blocks.random(comm, smoother.size, 1, seed=0).real)
    smoother.multiply(signs * vectors, terms := blocks.like(vectors))
    terms *= vectors
    return EPS / 2 * math.sqrt(count * blocks.dots(comm, terms, terms).mean())


def _polished(known: Subspaces, ritz: Ritz, first: int) -> Ritz:
    """The best of some steps towards G y = 0, with the vectors from `first` on."""
    smoother, clean, y = known.smoother, ritz.vectors[:, :first], ritz.vectors[:, first:].copy()
    smoother.multiply(-y, r := blocks.like(y))
    steps = conjugate_gradients(smoother.comm, smoother.multiply, known.chain.cycle.apply, y, r)
    for _ in islice(steps, _POLISH):
        now = ritz_vectors(smoother, np.hstack([clean, y]))
        if len(now.sigma) < len(ritz.sigma):  # a step has run off along a null vector
            break
        ritz = min(ritz, now, key=lambda each: each.sigma.sum())
    return ritz
