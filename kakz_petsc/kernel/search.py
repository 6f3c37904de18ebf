"""The search for slow modes, as a remedy: its price, and its result within an allowance."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..methods import Cycle
from ..probe import Ending, Spectrum, probe
from ..support.matrices import Owner
from ..support.options import WIDEST_KERNEL
from . import eigensolve
from .base import Context, Contribution, Subspaces
from .trial import GAP

NAME = "detected"

KERNEL_BYTES = 2**28
"""The memory on each rank up to which a kernel grows by itself."""
SLOW_DESPITE_A_KERNEL = 1e-5
"""An eigenvalue of B G that shows a vector to be missing."""
SPARE = 32
"""Eigenvalues beyond the kernel's limit that a probe still counts as outliers."""
SHORT_PROBE, LONGEST_PROBE = 40, 1000
"""Steps: enough to show a gap, and to see under a slow bulk."""

_MOST_PASSES = 4
_THRIFTY = 4e9  # a search dearer than this stops at the first gap, and makes no room for nulls
_UNSEEN = Spectrum(edge=0.02)  # a slow spectrum, to price a search by where there was no probe
_FEW_PROBES = 3  # each leaves one vector, and a floating solid lacks its three rotations
_WIDER = 3  # the growth of a kernel that has proved too small
_LEFT_OVER = Ending.NULL, Ending.HIDDEN


class Result(NamedTuple):
    known: Subspaces
    spectrum: Spectrum
    slowest: float
    work: float
    is_truncated: bool


class _Allowance:
    def __init__(self, work: float) -> None:
        self.left, self.spent, self.has_refused = work, 0.0, False

    def pays(self, price: float) -> bool:
        if price > self.left:
            self.has_refused = True
            return False
        self.left, self.spent = self.left - price, self.spent + price
        return True


def has_gap(spectrum: Spectrum) -> bool:
    return spectrum.slowest < GAP * spectrum.edge


def limit(known: Subspaces, size: int) -> int:
    """The most vectors in all, if `size` are to be detected beside those from elsewhere."""
    count = len(known.ritz.sigma)
    others = 0 if NAME in known.sources else count
    return min(max(size + others, count), WIDEST_KERNEL)


def wider(known: Subspaces, size: int) -> int:
    """The next size for a kernel that has proved too small, within the options and the memory."""
    if "kernel_size" in known.settings.named:
        return size
    ranks, rows = known.smoother.comm.size, known.smoother.layout[1]
    room = KERNEL_BYTES * ranks // (rows * known.ritz.vectors.itemsize)
    return max(size, min(_WIDER * size, room, WIDEST_KERNEL, rows))


def price(known: Subspaces, seen: Spectrum | None, most: int, count: int | None = None) -> float:
    """Of the cheaper way to find `count` vectors: by default those that the probe suggests."""
    if seen is None:
        return _filter_price(known, _UNSEEN, most, count)
    by_probes = _probes_price(known, seen, most) if count is None else math.inf
    return min(_filter_price(known, seen, most, count), by_probes)


def step_price(known: Subspaces) -> float:
    """Of one iteration with these subspaces."""
    dense = known.smoother.layout[1] * len(known.ritz.sigma)
    return eigensolve.step_price(Cycle(known.smoother), nested=known.is_nested) + dense


def carried_over(context: Context, known: Subspaces) -> Contribution:
    """The vectors that were detected for the matrix's earlier values, brought up to date."""
    if (old := context.previous.get(NAME)) is None:
        return Contribution(NAME)
    guess = np.hstack([old.ritz.vectors, known.ritz.vectors])
    count = max(len(old.ritz.sigma), len(known.ritz.sigma))
    if "kernel_size" in context.settings.named:
        count = min(count, limit(known, context.settings.kernel_size))
    quick = _filtering(known, context.temporary)
    ritz = eigensolve.refine(known.smoother, quick, guess, old.edge, count)
    return Contribution(NAME, ritz=ritz, keep=old._replace(ritz=ritz) if ritz.sigma.size else None)


def find(known: Subspaces, seen: Spectrum, most: int, work: float) -> Result:
    """At most `most` vectors in all, for no more than so much `work`."""
    allowance, by_filter = _Allowance(work), _filter_price(known, seen, most)
    by_probes = 2 * by_filter > work and _probes_price(known, seen, most) < by_filter
    with Owner() as own:
        if by_probes:
            known, seen, slowest = _by_probes(known, seen, most, allowance)
        else:
            known, seen, slowest = _by_filter(known, _filtering(known, own), seen, most, allowance)
    return Result(known, seen, slowest, allowance.spent, allowance.has_refused)


def _by_filter(
    known: Subspaces, quick: Cycle, seen: Spectrum, wanted: int, allowance: _Allowance
) -> tuple[Subspaces, Spectrum, float]:
    """Detect, and detect again for as long as a new probe shows that something was missed."""
    smoother, most = known.smoother, wanted
    thrifty = _filter_price(known, seen, most, most) > _THRIFTY
    for _ in range(_MOST_PASSES):
        count, guess = len(known.ritz.sigma), known.ritz.vectors
        result = eigensolve.detect(smoother, quick, seen, guess, most, thrifty, allowance.pays)
        if len(result.ritz.sigma) > (count if allowance.has_refused else 0):
            known = known.plus(Contribution(NAME, ritz=result.ritz, keep=result))
        if result.certain:
            return known, Spectrum(edge=result.edge), result.slowest
        steps = int(np.clip(allowance.left / step_price(known), SHORT_PROBE, LONGEST_PROBE))
        seen = probe(known.trial(most + SPARE), steps)
        allowance.pays(seen.steps * step_price(known))
        slowest = min(seen.depth, result.slowest if result.slowest > smoother.noise**2 else 1)
        # Null vectors must not crowd out the kernel, as long as they can be afforded.
        roomier = min(wanted + known.chain.dense.null.shape[1], WIDEST_KERNEL)
        if _filter_price(known, seen, roomier, roomier) < _THRIFTY:
            most = max(most, roomier)
        missed = seen.slowest < SLOW_DESPITE_A_KERNEL or seen.ending is Ending.NULL
        if not (missed and count < len(known.ritz.sigma) < most):
            break
        if (again := _filter_price(known, seen, most, len(known.ritz.sigma))) > 2 * allowance.left:
            allowance.pays(again)  # which it refuses
            break
    return known, seen, slowest


def _by_probes(
    known: Subspaces, seen: Spectrum, most: int, allowance: _Allowance
) -> tuple[Subspaces, Spectrum, float]:
    """Each probe leaves one more vector, until one leaves none."""
    before, edge, steps = known.ritz, seen.edge, 2 * seen.steps + SHORT_PROBE
    for seed in range(1, most + 1):
        if seen.ending is Ending.HIDDEN or (seen.ending is Ending.NULL and seed > 1):
            known = known.plus(Contribution(NAME, vectors=seen.remainder))
        if len(known.ritz.sigma) >= most or not allowance.pays(seen.steps * step_price(known)):
            break
        trial = known.trial(most, slow=SLOW_DESPITE_A_KERNEL, clean=True)
        seen = probe(trial, steps, start=trial.random_start(seed))
        if seen.ending not in _LEFT_OVER:
            break
    if known.ritz is not before:
        kept = eigensolve.Detected(known.ritz, edge, seen.slowest, False)
        known = known.plus(Contribution(NAME, keep=kept))
    return known, seen, seen.depth


def _filtering(known: Subspaces, own: Owner) -> Cycle:
    """The cycle without the dense kernel, all of which a search finds anew."""
    return known.chain.without_dense if known.is_nested else Cycle(known.smoother.for_blocks(own))


def _filter_price(known: Subspaces, seen: Spectrum, most: int, count: float | None = None) -> float:
    if count is None:
        apart = has_gap(seen) or seen.ending is Ending.NULL or seen is _UNSEEN
        count = len(known.ritz.sigma) + seen.outliers if apart else most / 2
    return eigensolve.price(Cycle(known.smoother), known.is_nested, seen.edge, count, most)


def _probes_price(known: Subspaces, seen: Spectrum, most: int) -> float:
    """Beside sparse corrections, which a filter must apply to each vector of a block in turn."""
    if not (seen.ending in _LEFT_OVER and seen.outliers < most and known.is_nested):
        return math.inf
    return max(_FEW_PROBES, seen.outliers) * seen.steps * step_price(known)
