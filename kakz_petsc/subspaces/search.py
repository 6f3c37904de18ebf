"""The spectral search as a source, and the survey that comes before it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..support.budget import Budget
from ..support.options import WIDEST_KERNEL
from ..sweeps.iterator import Iterator
from . import spectral, spending
from .base import Found, Known, Scene
from .spending import DETECTED
from .survey import Ending, Survey, survey

_QUICK_STAND_IN = 1e-3  # above this, the dependent rows were all that was slow
_SPARE = 32  # eigenvalues beyond the limit that a survey still counts as outliers
_MOST_PASSES = 4
_THRIFTY = 4e9  # a search dearer than this stops at the first gap, and makes no room for nulls
_UNKNOWN_DEPTH = 1e-12  # stands for a hidden eigenvalue, so that the solve goes on to rounding


class Outcome(NamedTuple):
    """What a search leaves for the plan, and for the next set-up."""

    detected: spectral.Detected | None
    seen: Survey | None = None
    """The survey after it."""
    finished: bool | None = None
    """False if the budget cut it short, and None if a kernel was only carried over."""


def surveyed(scene: Scene, known: Known, steps: int) -> Known:
    """With a survey. A kernel of the matrix's earlier values is brought up to date first."""
    limit, slow = spending.limit(known), spending.slow(known)
    if known.stand_in is not None:
        seen = survey(known.stand_in, known.ritz.vectors[:, :0], limit, steps)
        if seen.slowest > _QUICK_STAND_IN and seen.ending is Ending.CLEAR:
            return replace(known, seen=seen, slowest=seen.slowest)
    last = scene.previous.get(DETECTED)
    if scene.settings.searching and last and (old := last.detected):
        guess = np.hstack([old.ritz.vectors, known.ritz.vectors])
        count = min(max(len(old.ritz.sigma), len(known.ritz.sigma)), limit)
        ritz = spectral.refine(scene.sweep, _filtering(known), guess, old.edge, count)
        kept = Outcome(replace(old, ritz=ritz) if ritz.sigma.size else None)
        known = known.plus(Found(DETECTED, ritz=ritz, keep=kept))
    heed = slow * scene.settings.searching
    seen = survey(known.chain.iterator, known.ritz.vectors, limit + _SPARE, steps, heed)
    # A survey that was cut short may know less than an earlier source.
    earlier = known.slowest if seen.ending is Ending.CUT else 1.0
    return replace(known, seen=seen, slowest=min(_slowest(seen), earlier))


def find(scene: Scene, known: Known) -> Found:
    """Detect, and detect again for as long as a new survey shows that something was missed."""
    sweep, seen = scene.sweep, known.seen
    assert seen is not None
    if spending.prefers_surveys(known, seen):
        return _remainders(known, seen)
    budget = Budget(spending.OVERRUN * spending.allowance(known, seen))
    wanted = limit = spending.limit(known)
    thrifty = spending.price(known, seen, limit) > _THRIFTY
    detected = None
    for _ in range(_MOST_PASSES):
        count, guess = len(known.ritz.sigma), known.ritz.vectors
        result = spectral.detect(sweep, _filtering(known), seen, guess, limit, thrifty, budget)
        if len(result.ritz.sigma) > (count if budget.exhausted else 0):
            detected, known = result, known.plus(Found(DETECTED, ritz=result.ritz))
        if result.certain:
            seen, slowest = Survey(edge=result.edge), result.slowest
            break
        each = spending.iteration_price(known)
        steps = int(np.clip(budget.left / each, spending.SHORT_SURVEY, spending.LONG_SURVEY))
        seen = survey(known.chain.iterator, known.ritz.vectors, limit + _SPARE, steps)
        budget.pays(seen.steps * each)
        slowest = min(_slowest(seen), result.slowest if result.slowest > sweep.noise**2 else 1)
        # Null vectors must not crowd out the kernel, as long as they can be afforded.
        roomier = min(wanted + known.chain.dense.null.shape[1], WIDEST_KERNEL)
        if spending.price(known, seen, roomier, roomier) < _THRIFTY:
            limit = max(limit, roomier)
        missed = seen.slowest < spending.SLOW_DESPITE_A_KERNEL or seen.ending is Ending.NULL
        if not (missed and count < len(known.ritz.sigma) < limit):
            break
        if spending.price(known, seen, len(known.ritz.sigma)) > spending.OVERRUN * budget.left:
            budget.exhausted = True
            break
    outcome = Outcome(detected, seen, not budget.exhausted)
    return Found(DETECTED, ritz=detected.ritz if detected else None, keep=outcome, slowest=slowest)


def _remainders(known: Known, seen: Survey) -> Found:
    """Each survey leaves one more vector, until one leaves none."""
    budget = Budget(spending.allowance(known, seen) + spending.OVERRUN * spending.FREE)
    before, limit, edge = known.ritz, spending.limit(known), seen.edge
    steps, slow = 2 * seen.steps + spending.SHORT_SURVEY, spending.SLOW_DESPITE_A_KERNEL
    for seed in range(1, limit + 1):
        if seen.ending is Ending.HIDDEN or (seen.ending is Ending.NULL and seed > 1):
            known = known.plus(Found(DETECTED, vectors=seen.remainder))
        if len(known.ritz.sigma) >= limit or not budget.pays(
            seen.steps * spending.iteration_price(known)
        ):
            break
        seen = survey(known.chain.iterator, known.ritz.vectors, limit, steps, slow, True, seed)
        if seen.ending not in (Ending.NULL, Ending.HIDDEN):
            break
    if known.ritz is before:
        return Found(DETECTED, keep=Outcome(None, seen, not budget.exhausted))
    detected = spectral.Detected(known.ritz, edge, seen.slowest, False)
    outcome = Outcome(detected, seen, not budget.exhausted)
    return Found(DETECTED, ritz=known.ritz, keep=outcome, slowest=_slowest(seen))


def _slowest(seen: Survey) -> float:
    return min(seen.slowest, _UNKNOWN_DEPTH) if seen.ending is Ending.HIDDEN else seen.slowest


def _filtering(known: Known) -> Iterator:
    """The iterator without the dense kernel, all of which is found anew."""
    scene = known.scene
    return known.chain.without_dense if spending.is_nested(known) else Iterator(scene.quick)
