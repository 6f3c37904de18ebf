"""Decides whether a kernel is missing, and whether to look for it."""

from __future__ import annotations

import numpy as np

from ..iterator import Iterator
from ..monitoring import event
from ..options import WIDEST_KERNEL
from . import spectral
from .plan import CHEAP, Plan
from .probe import survey

_SLOW = 5e-4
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
    slow = _SLOW_DESPITE_A_KERNEL if plan.sources else _SLOW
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
        seen = survey(
            plan.iterator, plan.vectors, limit + 32, iterations, slow if plan.searching else 0
        )
        plan.slowest = seen.slowest
        if not (plan.searching and settings.kernel_size and seen.slowest < slow):
            return
        costly = spectral.cost(sweep, seen, limit) > 20 * CHEAP
        if seen.has_gap or not costly or settings.kernel == "detect":
            found = spectral.detect(sweep, _filtering(plan), seen, plan.vectors, limit, costly)
            plan.slowest = found.slowest
            _adopt(plan, found)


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
