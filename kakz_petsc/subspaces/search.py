"""Decides whether a kernel is missing, and whether to look for it."""

from __future__ import annotations

import numpy as np

from ..support.logs import event
from ..support.options import WIDEST_KERNEL
from ..sweeps.iterator import Iterator
from . import spectral
from .plan import CHEAP, Plan
from .survey import Survey, survey

# The eigenvalues of B G below which a search is called for.
_SLOW = 5e-4
_SLOW_IF_TINY = 5e-3
_SLOW_DESPITE_A_KERNEL = 1e-5
_SLOW_IF_ASKED = 0.05


def complete(plan: Plan, iterations: int) -> None:
    """Survey the assembled plan for at most this many iterations, and add what is worth finding.

    A kernel that was detected for the matrix's earlier values is brought up to date first.
    """
    last, plan.memory.detected = plan.memory.detected, None
    if iterations == 0:
        return
    sweep, settings = plan.sweep, plan.settings
    limit = min(settings.kernel_size + len(plan.sigma), WIDEST_KERNEL)
    slow = _SLOW_IF_TINY if sweep.layout[1] <= spectral.TINY else _SLOW
    if plan.sources:
        slow = _SLOW_DESPITE_A_KERNEL
    if settings.kernel == "detect":
        slow = _SLOW_IF_ASKED
    with event("Detect"):
        if plan.stand_in is not None:
            plan.slowest = survey(plan.stand_in, plan.vectors[:, :0], limit, iterations).slowest
            if plan.slowest > 1e-3:
                return
        if plan.searching and last is not None:
            guess = np.hstack([last.vectors, plan.vectors])
            count = min(max(len(last.sigma), len(plan.sigma)), limit)
            last.vectors, last.sigma = spectral.refine(
                sweep, _filtering(plan), guess, last.edge, count
            )
            _adopt(plan, last)
            slow = min(slow, _SLOW, last.slowest)
        seen = survey(plan.iterator, plan.vectors, limit + 32, iterations, slow * plan.searching)
        plan.slowest = seen.slowest
        if plan.searching and settings.kernel_size and seen.slowest < slow:
            _search(plan, seen, limit, iterations)


def _search(plan: Plan, seen: Survey, wanted: int, iterations: int) -> None:
    """Detect, and detect again for as long as a new survey shows that something was missed."""
    sweep, limit = plan.sweep, wanted
    costly = spectral.cost(sweep, seen, limit) > 20 * CHEAP
    # A small part of a large kernel does not lower the iteration count.
    promising = seen.has_gap and seen.outliers < 1.5 * limit
    if costly and not promising and plan.settings.kernel != "detect":
        return
    for _ in range(4):
        count = len(plan.sigma)
        found = spectral.detect(sweep, _filtering(plan), seen, plan.vectors, limit, costly)
        _adopt(plan, found)
        plan.slowest = found.slowest
        if found.certain:
            return
        seen = survey(plan.iterator, plan.vectors, limit + 32, iterations)
        plan.slowest = min(found.slowest, seen.slowest)
        # Null vectors must not crowd out the kernel, as long as they can be afforded.
        roomier = wanted + plan.dense.null.shape[1]
        if limit < roomier <= WIDEST_KERNEL and spectral.cost(sweep, seen, roomier) < 100 * CHEAP:
            limit = roomier
        if not (seen.slowest < _SLOW_DESPITE_A_KERNEL and count < len(plan.sigma) < limit):
            return


def _filtering(plan: Plan) -> Iterator:
    """The iterator without the dense kernel, all of which is found anew."""
    return Iterator(plan.sweep, plan.sparse) if plan.sparse else Iterator(plan.quick)


def _adopt(plan: Plan, found: spectral.Found) -> None:
    if found.sigma.size:
        plan.memory.detected = found
        plan.vectors, plan.sigma = found.vectors, found.sigma
        if "detected" not in plan.sources:
            plan.sources.append("detected")
        plan.assemble()
