"""The spectral search: whether a kernel is missing, whether to look for it, and the source."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..support.decisions import Verdict
from ..support.deferred import MPI
from ..support.options import WIDEST_KERNEL
from ..sweeps.iterator import Iterator
from ..sweeps.kaczmarz import KaczmarzSweep
from ..sweeps.point import PointSweep
from . import spectral
from .base import CHEAP, Found, Known, Scene
from .survey import survey

NAME = "detected"

# The eigenvalues of B G below which a search is called for.
_SLOW = 5e-4
_SLOW_IF_TINY = 5e-3
_SLOW_DESPITE_A_KERNEL = 1e-5
_SLOW_IF_ASKED = 0.05
_QUICK_STAND_IN = 1e-3  # above this, the dependent rows were all that was slow

# The iterations of a survey.
_LONG_SURVEY = 1000
_USEFUL_SURVEY = 400  # a shorter one cannot see under a slow bulk
_SHORT_SURVEY = 40
_SIGN_CHECK = 8, 30  # enough to meet a clearly negative eigenvalue
_KACZMARZ_SURVEY = 300, 1500

_DEEP = 1e-6  # a kernel below this energy norm may need steadying, which only a survey tells
_SPARE = 32  # eigenvalues beyond the limit that a survey still counts as outliers
_COSTLY = 20 * CHEAP  # about a second
_ROOMY = 100 * CHEAP  # what extra room for null vectors may cost
_MOST_PASSES = 4
_DOMINANCE = 1 + 1e-14  # a row sum of zero, up to rounding


def may_use_graph(scene: Scene, large: bool) -> bool:
    return scene.settings.searching and isinstance(scene.sweep, PointSweep) and not large


def survey_length(scene: Scene, known: Known, informed: bool, large: bool) -> tuple[int, Verdict]:
    """A survey finds a missing kernel, and shows whether a Hermitian matrix is indefinite."""
    sweep, searching = scene.sweep, scene.settings.searching
    affordable = int(CHEAP / (sweep.nonzeros + 1))
    if isinstance(sweep, KaczmarzSweep):
        if known.has_sparse_kernel:
            return 0, Verdict(False, "it could not tell a sparse kernel's rounding from a gap")
        if not searching and known.chain.dense.smallest >= _DEEP:
            return 0, Verdict(False, f"-pc_kacd_kernel is {scene.settings.kernel}")
        steps = int(np.clip(affordable // 2, *_KACZMARZ_SURVEY))
        return steps, Verdict(True, "a missing direction would not show in the residual")
    if scene.settings.insisting:
        return _LONG_SURVEY, Verdict(True, "-pc_kacd_kernel is detect")
    if large or not isinstance(sweep, PointSweep):
        return 0, Verdict(False, "patches or a large subspace are attached")
    if affordable >= _USEFUL_SURVEY and searching:
        return min(affordable, _LONG_SURVEY), Verdict(True, "the matrix is small")
    dominant = np.all(sweep.off_diagonal <= sweep.diagonal * _DOMINANCE)
    if sweep.comm.allreduce(dominant, op=MPI.LAND):
        return 0, Verdict(False, "the matrix is diagonally dominant")
    if informed and affordable < _USEFUL_SURVEY:
        return 0, Verdict(False, "the matrix is large, and has attachments")
    if searching:
        return max(affordable, _SHORT_SURVEY), Verdict(True, "nothing is attached")
    steps = int(np.clip(min(affordable, _LONG_SURVEY) // 10, *_SIGN_CHECK))
    return steps, Verdict(True, "the matrix might be indefinite")


def surveyed(scene: Scene, known: Known, steps: int) -> Known:
    """With a survey. A kernel of the matrix's earlier values is brought up to date first."""
    limit, slow = _limit(scene, known), _slow(scene, known)
    if known.stand_in is not None:
        slowest = survey(known.stand_in, known.ritz.vectors[:, :0], limit, steps).slowest
        if slowest > _QUICK_STAND_IN:
            return replace(known, slowest=slowest)
    last = scene.previous.get(NAME)
    if scene.settings.searching and last is not None:
        guess = np.hstack([last.ritz.vectors, known.ritz.vectors])
        count = min(max(len(last.ritz.sigma), len(known.ritz.sigma)), limit)
        ritz = spectral.refine(scene.sweep, _filtering(known), guess, last.edge, count)
        known = known.plus(_found(replace(last, ritz=ritz)))
        slow = min(slow, _SLOW, last.slowest)
    heed = slow * scene.settings.searching
    seen = survey(known.chain.iterator, known.ritz.vectors, limit + _SPARE, steps, heed)
    seen = replace(seen, slow=slow, limit=limit, steps=steps)
    return replace(known, seen=seen, slowest=seen.slowest)


def is_worthwhile(scene: Scene, known: Known) -> Verdict:
    settings, seen = scene.settings, known.seen
    if not (settings.searching and settings.kernel_size):
        return Verdict(False, "the options rule it out")
    if seen is None or seen.slowest >= seen.slow:
        return Verdict(False, "no slow mode is left")
    if settings.insisting:
        return Verdict(True, "-pc_kacd_kernel is detect")
    # A small part of a large kernel does not lower the iteration count.
    if seen.has_gap and seen.outliers < 1.5 * seen.limit:
        return Verdict(True, "a few slow modes lie below a gap")
    if spectral.cost(scene.sweep, seen, seen.limit) > _COSTLY:
        return Verdict(False, "too costly")
    return Verdict(True, "there are slow modes, and it is cheap")


def find(scene: Scene, known: Known) -> Found:
    """Detect, and detect again for as long as a new survey shows that something was missed."""
    sweep, seen = scene.sweep, known.seen
    assert seen is not None
    wanted, limit, steps = seen.limit, seen.limit, seen.steps
    costly = spectral.cost(sweep, seen, limit) > _COSTLY
    for _ in range(_MOST_PASSES):
        count = len(known.ritz.sigma)
        result = spectral.detect(sweep, _filtering(known), seen, known.ritz.vectors, limit, costly)
        known, slowest = known.plus(_found(result)), result.slowest
        if result.certain:
            break
        seen = survey(known.chain.iterator, known.ritz.vectors, limit + _SPARE, steps)
        slowest = min(slowest, seen.slowest)
        # Null vectors must not crowd out the kernel, as long as they can be afforded.
        roomier = wanted + known.chain.dense.null.shape[1]
        if limit < roomier <= WIDEST_KERNEL and spectral.cost(sweep, seen, roomier) < _ROOMY:
            limit = roomier
        if not (seen.slowest < _SLOW_DESPITE_A_KERNEL and count < len(known.ritz.sigma) < limit):
            break
    last = known.kept.get(NAME)
    return Found(NAME, ritz=last and last.ritz, keep=last, slowest=slowest)


def _limit(scene: Scene, known: Known) -> int:
    return min(scene.settings.kernel_size + len(known.ritz.sigma), WIDEST_KERNEL)


def _slow(scene: Scene, known: Known) -> float:
    if scene.settings.insisting:
        return _SLOW_IF_ASKED
    if known.sources:
        return _SLOW_DESPITE_A_KERNEL
    return _SLOW_IF_TINY if scene.sweep.layout[1] <= spectral.TINY else _SLOW


def _filtering(known: Known) -> Iterator:
    """The iterator without the dense kernel, all of which is found anew."""
    scene = known.scene
    return Iterator(scene.sweep, known.sparse) if known.sparse else Iterator(scene.quick)


def _found(result: spectral.Detected) -> Found:
    return Found(NAME, ritz=result.ritz, keep=result if result.ritz.sigma.size else None)
