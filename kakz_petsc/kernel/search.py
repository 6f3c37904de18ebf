"""The spectral search as a source, and its price."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..methods import Cycle
from ..support.decisions import Verdict
from ..support.options import WIDEST_KERNEL
from . import eigensolve, slow_modes
from .base import Context, Contribution, Subspaces
from .slow_modes import DETECTED, LONG_SURVEY, SHORT_SURVEY, SLOW_DESPITE_A_KERNEL, SPARE
from .survey import Ending, Survey, survey

KERNEL_BYTES = 2**28
"""The memory on each rank up to which a kernel grows by itself."""

_MOST_PASSES = 4
_THRIFTY = 4e9  # a search dearer than this stops at the first gap, and makes no room for nulls
_UNSEEN = Survey(edge=0.02)  # a slow spectrum, to price a search by where there was no survey
_FEW_SURVEYS = 3  # each leaves one vector, and a floating solid lacks its three rotations
_WIDER = 3  # the growth of a kernel that has proved too small


class Further(NamedTuple):
    """The next search that a solve which drags can ask for."""

    price: float = math.inf
    size: int = 0


def price(known: Subspaces) -> float:
    """Of the cheaper way to find what the survey suggests. Infinite if that would not help."""
    settings, seen = known.context.settings, known.seen
    if seen is None or not (settings.searching and settings.kernel_size):
        return math.inf
    return min(_filter_price(known, seen), _surveys_price(known, seen))


def is_by_filter(known: Subspaces) -> bool:
    """Whether that is its price. The surveys' is far less sure, as their number is not known."""
    return known.seen is not None and price(known) < _surveys_price(known, known.seen)


def is_worthwhile(known: Subspaces) -> Verdict:
    settings, ledger, seen = known.context.settings, known.context.ledger, known.seen
    if not (settings.searching and settings.kernel_size):
        return Verdict(False, "the options rule it out")
    has_null = seen is not None and seen.ending is Ending.NULL
    if settings.regular_only and has_null:
        return Verdict(False, "this form is about to be given up")
    if seen is None or not (has_null or slow_modes.is_slow(known)):
        return Verdict(False, "no slow mode is left")
    if ledger.dragged:
        return Verdict(True, "a solve has dragged")
    if settings.forces_search:
        return Verdict(True, "-pc_kacd_kernel is detect")
    if ledger.affords_search(price(known)):
        return Verdict(True, f"{seen.ending.value}, and a search is cheap beside a plain solve")
    return Verdict(False, "too costly")


def searched(context: Context, known: Subspaces) -> Subspaces:
    """Detect, and detect again for as long as a new survey shows that something was missed."""
    smoother, ledger, seen = context.smoother, context.ledger, known.seen
    assert seen is not None
    ledger.overdrawn = False
    by_filter = _filter_price(known, seen)
    if not ledger.affords_search(by_filter) and _surveys_price(known, seen) < by_filter:
        return _by_surveys(known, seen)
    wanted = limit = slow_modes.limit(known)
    thrifty = _filter_price(known, seen, limit) > _THRIFTY
    for _ in range(_MOST_PASSES):
        count, guess, quick = len(known.ritz.sigma), known.ritz.vectors, slow_modes.filtering(known)
        result = eigensolve.detect(smoother, quick, seen, guess, limit, thrifty, ledger.pays)
        if len(result.ritz.sigma) > (count if ledger.overdrawn else 0):
            known = known.plus(Contribution(DETECTED, ritz=result.ritz, keep=result))
        if result.certain:
            seen, slowest = Survey(edge=result.edge), result.slowest
            break
        each = slow_modes.iteration_price(known)
        steps = int(np.clip(ledger.left_to_search / each, SHORT_SURVEY, LONG_SURVEY))
        seen = survey(known.chain.cycle, known.ritz.vectors, limit + SPARE, steps)
        ledger.pays(seen.steps * each)
        slowest = min(seen.depth, result.slowest if result.slowest > smoother.noise**2 else 1)
        # Null vectors must not crowd out the kernel, as long as they can be afforded.
        roomier = min(wanted + known.chain.dense.null.shape[1], WIDEST_KERNEL)
        if _filter_price(known, seen, roomier, roomier) < _THRIFTY:
            limit = max(limit, roomier)
        missed = seen.slowest < SLOW_DESPITE_A_KERNEL or seen.ending is Ending.NULL
        if not (missed and count < len(known.ritz.sigma) < limit):
            break
        if _filter_price(known, seen, len(known.ritz.sigma)) > 2 * ledger.left_to_search:
            ledger.overdrawn = True
            break
    return _after(known, seen, slowest)


def further(known: Subspaces) -> Further:
    """What is left to try, within the options that the user has set and the memory limit."""
    context, seen, finished = known.context, known.seen or _UNSEEN, known.searched
    settings, smoother = context.settings, context.smoother
    if not (settings.searching and settings.kernel_size) or known.has_sparse_kernel or known.factor:
        return Further()
    size = settings.kernel_size
    crowded = finished is None and seen.outliers > size and seen.ending is not Ending.NULL
    full = len(known.ritz.sigma) >= size and finished is not False
    if (crowded or full) and "kernel_size" not in settings.named:
        room = (
            KERNEL_BYTES * smoother.comm.size // (smoother.layout[1] * known.ritz.vectors.itemsize)
        )
        size = max(size, min(_WIDER * size, room, WIDEST_KERNEL, smoother.layout[1]))
    wider, asked = size > settings.kernel_size, context.ledger.dragged or settings.forces_search
    if not wider and (finished or (finished is None and asked)):
        return Further()
    return Further(
        _filter_price(known, seen, size if wider or finished is not None else None, size), size
    )


def _by_surveys(known: Subspaces, seen: Survey) -> Subspaces:
    """Each survey leaves one more vector, until one leaves none."""
    before, limit, edge = known.ritz, slow_modes.limit(known), seen.edge
    steps, ledger = 2 * seen.steps + SHORT_SURVEY, known.context.ledger
    for seed in range(1, limit + 1):
        if seen.ending is Ending.HIDDEN or (seen.ending is Ending.NULL and seed > 1):
            known = known.plus(Contribution(DETECTED, vectors=seen.remainder))
        cost = seen.steps * slow_modes.iteration_price(known)
        if len(known.ritz.sigma) >= limit or not ledger.pays(cost):
            break
        cycle, vectors = known.chain.cycle, known.ritz.vectors
        seen = survey(cycle, vectors, limit, steps, SLOW_DESPITE_A_KERNEL, True, seed)
        if seen.ending not in (Ending.NULL, Ending.HIDDEN):
            break
    if known.ritz is before:
        return _after(known, seen, known.slowest)
    kept = eigensolve.Detected(known.ritz, edge, seen.slowest, False)
    return _after(known.plus(Contribution(DETECTED, keep=kept)), seen, seen.depth)


def _after(known: Subspaces, seen: Survey, slowest: float) -> Subspaces:
    had_null = known.seen is not None and known.seen.ending is Ending.NULL
    finished = not known.context.ledger.overdrawn
    return replace(known, seen=seen, slowest=slowest, searched=finished, had_null=had_null)


def _filter_price(
    known: Subspaces, seen: Survey, count: float | None = None, most: int | None = None
) -> float:
    """Of finding so many vectors: by default those that the survey suggests."""
    most = most or slow_modes.limit(known)
    if count is None:
        apart = seen.has_gap or seen.ending is Ending.NULL or seen is _UNSEEN
        count = len(known.ritz.sigma) + seen.outliers if apart else most / 2
    return eigensolve.price(Cycle(known.context.smoother), known.is_nested, seen.edge, count, most)


def _surveys_price(known: Subspaces, seen: Survey) -> float:
    """Beside sparse corrections, which a filter must apply to each vector of a block in turn."""
    few = seen.ending in (Ending.NULL, Ending.HIDDEN) and seen.outliers < slow_modes.limit(known)
    if not (few and known.is_nested):
        return math.inf
    return max(_FEW_SURVEYS, seen.outliers) * seen.steps * slow_modes.iteration_price(known)
