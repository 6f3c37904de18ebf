"""Whether the set-up probes a Gram operator, and for how long.

A probe finds a missing kernel, and shows whether a Hermitian matrix is indefinite.
"""

from __future__ import annotations

import numpy as np

from ..cost import CHEAP
from ..multilevel.gathered import gathered_limit
from ..probe import LONG_PROBE
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..smoothers.point import PointSmoother
from ..support.decisions import Verdict
from ..support.deferred import MPI
from .aggregates import DOMINANCE_SLACK, is_laplacian
from .base import Context, Subspaces
from .local import kernel
from .preconditioner import ProbePlan
from .search import LONGEST_PROBE, SHORT_PROBE

_USEFUL_PROBE = 400  # steps; a shorter one cannot see under a slow bulk
_SIGN_CHECK = 8, 30  # enough to meet a clearly negative eigenvalue
_LONGEST_FOR_KACZMARZ = 1500
_DEEP = 1e-6  # a kernel below this energy norm may need steadying, which only a probe tells
_BLURRED = "it could not tell a sparse kernel's rounding from a gap"


def plan_probe(context: Context, known: Subspaces) -> ProbePlan:
    smoother, settings = context.smoother, context.settings
    affordable = int(CHEAP / (smoother.nonzeros + 1))

    def none(reason: str) -> ProbePlan:
        return ProbePlan(0, Verdict(False, reason))

    def unless_bare(reason: str) -> ProbePlan:
        if settings.why_no_factor or not settings.decides_at_set_up:
            return none(reason)
        return ProbePlan(0, Verdict(True, "the PC must decide on a factor before the solve"))

    if isinstance(smoother, KaczmarzSmoother):
        if known.has_sparse_kernel:
            return unless_bare(_BLURRED)
        if not settings.searching and known.chain.dense.smallest >= _DEEP:
            return none(f"-pc_kacd_kernel is {settings.kernel}")
        steps = int(np.clip(affordable // 2, LONG_PROBE, _LONGEST_FOR_KACZMARZ))
        return ProbePlan(steps, Verdict(True, "a missing direction would not show in the residual"))
    if settings.forces_search:
        return ProbePlan(LONGEST_PROBE, Verdict(True, "-pc_kacd_kernel is detect"))
    if kernel.NAME in known.sources:
        record = known.kept[kernel.NAME]
        checked = record.complete or record.helped
        return none("the local kernel has had its own") if checked else unless_bare(_BLURRED)
    patches = context.given.patches is not None and settings.correcting
    if patches or known.sparse_columns > gathered_limit(smoother):
        return unless_bare("there are patches or a large subspace")
    assert isinstance(smoother, PointSmoother)
    if known.multilevel and is_laplacian(smoother, known.smoother):
        return none("the aggregates hold all the near kernel of a graph Laplacian")
    if affordable >= _USEFUL_PROBE and settings.searching:
        return ProbePlan(min(affordable, LONGEST_PROBE), Verdict(True, "the matrix is small"))
    dominant = np.all(smoother.off_diagonal <= smoother.diagonal * (1 + DOMINANCE_SLACK))
    if smoother.comm.allreduce(dominant, op=MPI.LAND):
        return unless_bare("the matrix is diagonally dominant")
    if context.is_informed and affordable < _USEFUL_PROBE:
        return unless_bare("the matrix is large, and its near kernel is known")
    if settings.searching:
        return ProbePlan(max(affordable, SHORT_PROBE), Verdict(True, "nothing is attached"))
    steps = int(np.clip(affordable // 10, *_SIGN_CHECK))
    return ProbePlan(steps, Verdict(True, "the matrix might be indefinite"))
