"""Whether the iterator has slow modes left, by a survey, and what they would cost a solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..direct.drag import DragMeter
from ..direct.ledger import FactorDue
from ..methods import Cycle
from ..multilevel.gathered import gathered_limit
from ..smoothers.base import Smoother
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..smoothers.point import PointSmoother
from ..support import blocks
from ..support.decisions import Verdict
from ..support.deferred import MPI
from ..support.options import WIDEST_KERNEL
from . import eigensolve
from .base import CHEAP, Context, Contribution, Subspaces
from .local import kernel
from .survey import Ending, Survey, survey

DETECTED = "detected"
"""The search's name as a source."""

# The eigenvalues of B G that count as slow.
_SLOW = 5e-4
_SLOW_IF_TINY = 5e-3
SLOW_DESPITE_A_KERNEL = 1e-5
_SLOW_IF_ASKED = 0.05

# The iterations of a survey.
LONG_SURVEY = 1000
_USEFUL_SURVEY = 400  # a shorter one cannot see under a slow bulk
SHORT_SURVEY = 40
_SIGN_CHECK = 8, 30  # enough to meet a clearly negative eigenvalue
_KACZMARZ_SURVEY = 300, 1500
SPARE = 32
"""Eigenvalues beyond the kernel's limit that a survey still counts as outliers."""

_DEEP = 1e-6  # a kernel below this energy norm may need steadying, which only a survey tells
_DOMINANCE_SLACK = 1e-14  # of the diagonal: a row sum of zero, up to rounding
_FEW_DIGITS = 1e-6  # the same, in a matrix that has been printed to a file
_QUICK_STAND_IN = 1e-3  # above this, the dependent rows were all that was slow
_ASK_EVERY = 4  # steps of a survey that drags, since a search's price takes a reading
_NO_GAP = 60  # steps; a survey that still drags has no gap to show, and a search would do little
_FEW_LEFT = 4.0  # directions; so few cannot make a solve drag, which is all that a glance asks

# A plain solve's iterations.
_BULK_STEPS = 24  # over the root of the edge, if nothing lay below that
_STEPS_PER_OUTLIER = 0.7  # of those, for each eigenvalue below a gap
_LONGEST_PLAIN = 5000  # a longer solve is not taken on trust

_GLANCE = Verdict(True, "the preconditioner must decide on a factor before the solve")


def survey_length(context: Context, known: Subspaces) -> tuple[int, Verdict]:
    """A survey finds a missing kernel, and shows whether a Hermitian matrix is indefinite.

    No steps with a yes stand for a glance: a survey that ends as soon as nothing can drag.
    """
    smoother, settings, ledger = context.smoother, context.settings, context.ledger
    affordable = int(CHEAP / (smoother.nonzeros + 1))

    def unless_bare(reason: str) -> tuple[int, Verdict]:
        bare = ledger.may_factor and settings.decides_at_set_up
        return 0, _GLANCE if bare else Verdict(False, reason)

    if isinstance(smoother, KaczmarzSmoother):
        if known.has_sparse_kernel:
            return unless_bare("it could not tell a sparse kernel's rounding from a gap")
        if not settings.searching and known.chain.dense.smallest >= _DEEP:
            return 0, Verdict(False, f"-pc_kacd_kernel is {settings.kernel}")
        steps = int(np.clip(affordable // 2, *_KACZMARZ_SURVEY))
        return steps, Verdict(True, "a missing direction would not show in the residual")
    if settings.forces_search:
        return LONG_SURVEY, Verdict(True, "-pc_kacd_kernel is detect")
    if ledger.dragged:
        return LONG_SURVEY, Verdict(True, "a solve has dragged")
    if kernel.NAME in known.sources:
        record = known.kept[kernel.NAME]
        if record.complete or record.helped:
            return 0, Verdict(False, "the local kernel has had its own")
        return unless_bare("it could not tell a sparse kernel's rounding from a gap")
    patches = context.given.patches is not None and settings.correcting
    if patches or known.sparse_columns > gathered_limit(smoother):
        return unless_bare("there are patches or a large subspace")
    assert isinstance(smoother, PointSmoother)
    if known.multilevel and is_laplacian(smoother, known.chain.smoother):
        return 0, Verdict(False, "the aggregates hold all the near kernel of a graph Laplacian")
    if affordable >= _USEFUL_SURVEY and settings.searching:
        return min(affordable, LONG_SURVEY), Verdict(True, "the matrix is small")
    dominant = np.all(smoother.off_diagonal <= smoother.diagonal * (1 + _DOMINANCE_SLACK))
    if smoother.comm.allreduce(dominant, op=MPI.LAND):
        return unless_bare("the matrix is diagonally dominant")
    if context.is_informed and affordable < _USEFUL_SURVEY:
        return unless_bare("the matrix is large, and has attachments")
    if settings.searching:
        return max(affordable, SHORT_SURVEY), Verdict(True, "nothing is attached")
    steps = int(np.clip(min(affordable, LONG_SURVEY) // 10, *_SIGN_CHECK))
    return steps, Verdict(True, "the matrix might be indefinite")


def surveyed(
    context: Context, known: Subspaces, steps: int, search_price: Callable[[Subspaces], float]
) -> Subspaces:
    """With a survey. A kernel of the matrix's earlier values is brought up to date first.

    Raises `FactorDue` if the survey drags, and a factor is paid for and cheaper than a search.
    """
    ledger, most = context.ledger, limit(known)
    if known.stand_in is not None and steps:
        seen = survey(known.stand_in, known.ritz.vectors[:, :0], most, steps)
        if seen.slowest > _QUICK_STAND_IN and seen.ending is Ending.CLEAR:
            return replace(known, seen=seen, slowest=seen.slowest)
    if context.settings.searching and (old := context.previous.get(DETECTED)):
        guess = np.hstack([old.ritz.vectors, known.ritz.vectors])
        count = min(max(len(old.ritz.sigma), len(known.ritz.sigma)), most)
        ritz = eigensolve.refine(context.smoother, filtering(known), guess, old.edge, count)
        kept = replace(old, ritz=ritz) if ritz.sigma.size else None
        known = known.plus(Contribution(DETECTED, ritz=ritz, keep=kept))
    meter, is_bare = DragMeter(ledger), context.settings.decides_at_set_up

    # A sparse kernel may hold null vectors, which are left however long the survey runs.
    longest = SHORT_SURVEY if known.has_sparse_kernel else LONG_SURVEY

    def enough(step: int, norm: float, left: float, read: Callable[[], Survey]) -> bool:
        """The bare PC has no later chance, so it goes on while a factor is in question."""
        if meter.drags(norm) and step % _ASK_EVERY == 0 and ledger.affords_factor():
            rival = search_price(replace(known, seen=read())) if step < _NO_GAP else math.inf
            if ledger.buy_factor("a trial solve dragged", rival):
                raise FactorDue
        in_question = is_bare and ledger.may_factor and left > _FEW_LEFT and step < longest
        return step > steps and not in_question

    heed = _slow(known) * context.settings.searching
    # A vector with no energy that is not yet null is in neither part, and must be found again.
    corrected = known.ritz.vectors[:, known.ritz.sigma > context.smoother.noise]
    in_use = np.hstack([known.chain.dense.null, corrected])
    seen = survey(known.chain.cycle, in_use, most + SPARE, enough, heed)
    if not steps and seen.ending is Ending.CUT:
        return replace(known, slowest=min(seen.slowest, known.slowest))
    meter.enter(seen.steps, 0)
    # A survey that was cut short may know less than an earlier source.
    earlier = known.slowest if seen.ending is Ending.CUT else 1.0
    return replace(known, seen=seen, slowest=min(seen.depth, earlier))


def is_slow(known: Subspaces) -> bool:
    return known.seen is not None and known.seen.slowest < _slow(known)


def foresee(known: Subspaces) -> bool:
    """Whether there are slow modes. If so, the ledger learns what they would cost a solve."""
    seen, ledger = known.seen, known.context.ledger
    if seen is None or not is_slow(known):
        return False
    steps: float = seen.steps
    if seen.has_gap and seen.ending is Ending.HIDDEN:
        plain = _BULK_STEPS / math.sqrt(seen.edge) * (1 + _STEPS_PER_OUTLIER * (1 + seen.outliers))
        steps = max(steps, min(plain, _LONGEST_PLAIN))
        # A small part of a large kernel does not lower the iteration count.
        ledger.curable = steps * iteration_price(known) * (seen.outliers < limit(known))
    ledger.foreseen = max(ledger.foreseen, steps * iteration_price(known))
    return True


def iteration_price(known: Subspaces) -> float:
    dense = known.context.smoother.layout[1] * len(known.ritz.sigma)
    return eigensolve.step_price(Cycle(known.context.smoother), nested=known.is_nested) + dense


def limit(known: Subspaces) -> int:
    """The kernel's size counts what is detected, beside what came from elsewhere."""
    count = len(known.ritz.sigma)
    others = 0 if DETECTED in known.sources else count
    return min(max(known.context.settings.kernel_size + others, count), WIDEST_KERNEL)


def filtering(known: Subspaces) -> Cycle:
    """The iterator without the dense kernel, all of which a search finds anew."""
    return known.chain.without_dense if known.is_nested else Cycle(known.context.quick)


def _slow(known: Subspaces) -> float:
    context = known.context
    if context.settings.forces_search or context.ledger.dragged:
        return _SLOW_IF_ASKED
    if known.sources:
        return SLOW_DESPITE_A_KERNEL
    return _SLOW_IF_TINY if context.smoother.layout[1] <= eigensolve.TINY else _SLOW


def is_laplacian(smoother: PointSmoother, quick: Smoother) -> bool:
    """Whether no coupling is positive and no row sum negative, but for entries of few digits."""
    ones = blocks.zeros(smoother.size) + 1
    quick.multiply(ones, sums := blocks.like(ones))
    excess, slack = smoother.diagonal - smoother.off_diagonal, _FEW_DIGITS * smoother.diagonal
    holds = np.all(
        (abs(sums[:, 0] - excess) <= _DOMINANCE_SLACK * smoother.diagonal) & (excess >= -slack)
    )
    return bool(smoother.comm.allreduce(holds, op=MPI.LAND))
