"""Whether to survey and to search, and at what cost.

A search is worth the iterations that it saves, which nobody knows in advance. So its work never
runs far ahead of what a plain solve is seen to need: with the survey and the solve, it stays under
four of those.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..support import blocks
from ..support.decisions import Verdict
from ..support.deferred import MPI
from ..support.options import WIDEST_KERNEL
from ..sweeps.base import Sweep
from ..sweeps.iterator import Iterator
from ..sweeps.kaczmarz import KaczmarzSweep
from ..sweeps.point import PointSweep
from . import prices, spectral
from .base import CHEAP, Known, Scene
from .survey import Ending, Survey

DETECTED = "detected"
"""The search's name as a source."""

FREE = 3e7
"""Work that is too little to notice."""

OVERRUN = 2
"""A search that has begun may take this many times what it was granted."""

KERNEL_BYTES = 2**28
"""The memory on each rank up to which a kernel grows by itself."""

# The eigenvalues of B G below which a search is called for.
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

_DEEP = 1e-6  # a kernel below this energy norm may need steadying, which only a survey tells
_DOMINANCE_SLACK = 1e-14  # of the diagonal: a row sum of zero, up to rounding
_FEW_DIGITS = 1e-6  # the same, in a matrix that has been printed to a file

# A plain solve's iterations.
_BULK_STEPS = 20  # over the root of the edge, if nothing lay below that
_STEPS_PER_OUTLIER = 0.7  # of those, for each eigenvalue below a gap
_LONGEST_PLAIN = 4000  # a longer solve is not taken on trust
_SHARE = 1.2  # of that work, which is granted
_SHARE_WITHOUT_GAP = 0.6  # where the search may save nothing

_UNSEEN = Survey(edge=0.02)  # a slow spectrum, to price a search by where there was no survey
_FEW_SURVEYS = 3  # each leaves one vector, and a floating solid lacks its three rotations
_WIDER = 3  # the growth of a kernel that has proved too small


class Further(NamedTuple):
    """The next search that a solve which drags can ask for."""

    price: float
    size: int


def survey_length(scene: Scene, known: Known, informed: bool, large: bool) -> tuple[int, Verdict]:
    """A survey finds a missing kernel, and shows whether a Hermitian matrix is indefinite."""
    sweep, settings = scene.sweep, scene.settings
    affordable = int(CHEAP / (sweep.nonzeros + 1))
    if isinstance(sweep, KaczmarzSweep):
        if known.has_sparse_kernel:
            return 0, Verdict(False, "it could not tell a sparse kernel's rounding from a gap")
        if not settings.searching and known.chain.dense.smallest >= _DEEP:
            return 0, Verdict(False, f"-pc_kacd_kernel is {settings.kernel}")
        steps = int(np.clip(affordable // 2, *_KACZMARZ_SURVEY))
        return steps, Verdict(True, "a missing direction would not show in the residual")
    if settings.insisting:
        return LONG_SURVEY, Verdict(True, "-pc_kacd_kernel is detect")
    if settings.effort:
        return LONG_SURVEY, Verdict(True, "a solve has dragged")
    if large or (scene.given.patches is not None and settings.correcting):
        return 0, Verdict(False, "there are patches or a large subspace")
    assert isinstance(sweep, PointSweep)
    if known.multilevel and _is_laplacian(sweep, known.chain.sweep):
        return 0, Verdict(False, "the aggregates hold all the near kernel of a graph Laplacian")
    if affordable >= _USEFUL_SURVEY and settings.searching:
        return min(affordable, LONG_SURVEY), Verdict(True, "the matrix is small")
    dominant = np.all(sweep.off_diagonal <= sweep.diagonal * (1 + _DOMINANCE_SLACK))
    if sweep.comm.allreduce(dominant, op=MPI.LAND):
        return 0, Verdict(False, "the matrix is diagonally dominant")
    if informed and affordable < _USEFUL_SURVEY:
        return 0, Verdict(False, "the matrix is large, and has attachments")
    if settings.searching:
        return max(affordable, SHORT_SURVEY), Verdict(True, "nothing is attached")
    steps = int(np.clip(min(affordable, LONG_SURVEY) // 10, *_SIGN_CHECK))
    return steps, Verdict(True, "the matrix might be indefinite")


def _is_laplacian(sweep: PointSweep, quick: Sweep) -> bool:
    """Whether no coupling is positive and no row sum negative, but for entries of few digits."""
    ones = blocks.zeros(sweep.size) + 1
    quick.multiply(ones, sums := blocks.like(ones))
    excess, slack = sweep.diagonal - sweep.off_diagonal, _FEW_DIGITS * sweep.diagonal
    holds = np.all(
        (abs(sums[:, 0] - excess) <= _DOMINANCE_SLACK * sweep.diagonal) & (excess >= -slack)
    )
    return bool(sweep.comm.allreduce(holds, op=MPI.LAND))


def is_worthwhile(known: Known) -> Verdict:
    """Whether to search, after a survey."""
    settings, seen = known.scene.settings, known.seen
    assert seen is not None
    if not (settings.searching and settings.kernel_size):
        return Verdict(False, "the options rule it out")
    if settings.regular_only and seen.ending is Ending.NULL:
        return Verdict(False, "this form is about to be given up")
    if seen.slowest >= slow(known) and seen.ending is not Ending.NULL:
        return Verdict(False, "no slow mode is left")
    if settings.effort:
        return Verdict(True, "a solve has dragged")
    if settings.insisting:
        return Verdict(True, "-pc_kacd_kernel is detect")
    if price(known, seen) <= allowance(known, seen) or prefers_surveys(known, seen):
        return Verdict(True, f"{seen.ending.value}, and a search is cheap beside a plain solve")
    return Verdict(False, "too costly")


def allowance(known: Known, seen: Survey) -> float:
    """A share of what the solve would take without a search. Null vectors do not slow it."""
    settings = known.scene.settings
    if settings.insisting:
        return math.inf
    steps = _SHARE_WITHOUT_GAP * seen.steps
    # A small part of a large kernel does not lower the iteration count.
    if seen.has_gap and seen.ending is Ending.HIDDEN and seen.outliers < limit(known):
        plain = _BULK_STEPS / math.sqrt(seen.edge) * (1 + _STEPS_PER_OUTLIER * (1 + seen.outliers))
        steps = _SHARE * max(seen.steps, min(plain, _LONGEST_PLAIN))
    return max(FREE + steps * iteration_price(known), settings.effort)


def price(known: Known, seen: Survey, count: float | None = None, most: int | None = None) -> float:
    """Of finding so many vectors: by default those that the survey suggests."""
    most = most or limit(known)
    if count is None:
        apart = seen.has_gap or seen.ending is Ending.NULL or seen is _UNSEEN
        count = len(known.ritz.sigma) + seen.outliers if apart else most / 2
    nested = is_nested(known)
    return spectral.price(Iterator(known.scene.sweep), nested, seen.edge, count, most)


def prefers_surveys(known: Known, seen: Survey) -> bool:
    """Whether to get the vectors one by one from surveys, as a filter would cost too much.

    Null vectors are worth that only for deciding which solution comes back.
    """
    if seen.ending not in (Ending.NULL, Ending.HIDDEN) or not is_nested(known):
        return False
    granted = allowance(known, seen) + FREE
    cheap = _FEW_SURVEYS * seen.steps * iteration_price(known) < granted
    return cheap and seen.outliers < limit(known) and price(known, seen) > granted


def further(known: Known, seen: Survey | None, finished: bool | None) -> Further | None:
    """What is left to try, within the options that the user has set and the memory limit.

    `seen` is the last survey, and `finished` is None if there was no search.
    """
    settings, sweep, seen = known.scene.settings, known.scene.sweep, seen or _UNSEEN
    if not (settings.searching and settings.kernel_size) or known.has_sparse_kernel:
        return None
    size = settings.kernel_size
    crowded = finished is None and seen.outliers > size and seen.ending is not Ending.NULL
    full = len(known.ritz.sigma) >= size and finished is not False
    if (crowded or full) and "kernel_size" not in settings.named:
        room = KERNEL_BYTES * sweep.comm.size // (sweep.layout[1] * known.ritz.vectors.itemsize)
        size = max(size, min(_WIDER * size, room, WIDEST_KERNEL, sweep.layout[1]))
    wider = size > settings.kernel_size
    if not wider and (finished or (finished is None and (settings.effort or settings.insisting))):
        return None
    cost = price(known, seen, size if wider or finished is not None else None, size)
    return Further(max(cost, OVERRUN * settings.effort), size)


def is_nested(known: Known) -> bool:
    """Whether there are corrections beside the dense kernel."""
    return bool(known.sparse or known.multilevel)


def iteration_price(known: Known) -> float:
    dense = known.scene.sweep.layout[1] * len(known.ritz.sigma)
    return prices.step(Iterator(known.scene.sweep), nested=is_nested(known)) + dense


def limit(known: Known) -> int:
    """The kernel's size counts what is detected, beside what came from elsewhere."""
    count = len(known.ritz.sigma)
    others = 0 if DETECTED in known.sources else count
    return min(max(known.scene.settings.kernel_size + others, count), WIDEST_KERNEL)


def slow(known: Known) -> float:
    scene = known.scene
    if scene.settings.insisting or scene.settings.effort:
        return _SLOW_IF_ASKED
    if known.sources:
        return SLOW_DESPITE_A_KERNEL
    return _SLOW_IF_TINY if scene.sweep.layout[1] <= spectral.TINY else _SLOW
