"""Whether a large kernel is left, and whether the search can find it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...support.blocks import allsum
from ...support.decisions import Verdict
from ...support.deferred import MPI, Array
from ...sweeps.base import Sweep
from ...sweeps.point import PointSweep
from ..base import Known, Scene
from . import survivors
from .basis import assembled
from .catalogue import NARROW, Catalogue
from .neighbourhood import Neighbourhood, usual_reach

_FEWEST_UNKNOWNS = 300  # the spectral search has room for the whole kernel of a smaller matrix
_DOMINANCE = 1.01  # rows that are this near to dominant have a kernel that their graph shows
# Aggregates hold the kernel of a diffusion matrix, in which only slivers' rows go beyond this.
_FAR_FROM_DOMINANT, _SLIVERS = 2.0, 1e-3
_STIFFEST = 30  # a range of diagonal entries; error in softer rows would move the stiff ones
_HINT = 0.6  # of the error's first size; smooth error has fallen to a third of this
_FEWEST_HINTS = 8
_HINTS_AFTER_A_CYCLE = 0.08  # of the rows; a cycle leaves a few percent where nothing is missing
_SAMPLES = 12
_SAMPLE_WORK = 2.0, 2e4  # what failures may cost: per entry of the matrix, and at least
_MUCH = 0.02  # of all directions: a kernel that is large

ADVICE = (
    "attach vertex patches (set_patches) and a coarse space, or a basis of the kernel "
    "(set_kernel); or else use a direct solver, or a mixed form with -pc_type fieldsplit"
)


@dataclass
class Probe:
    verdict: Verdict
    hints: Array | None = None
    """If the verdict is yes, this rank's rows at which a random error stays large."""
    slowest: float | None = None
    """Of a large kernel that cannot be found, an estimate of lambda_min(B G) from above."""


def probe(scene: Scene, known: Known, found_before: bool) -> Probe:
    """Each test is dearer than the one before, and most matrices leave at the first two."""
    sweep = scene.sweep
    assert isinstance(sweep, PointSweep)
    if not found_before and (reason := _needless(sweep, known)):
        return Probe(Verdict(False, reason))
    least = _least_stiff(sweep) if known.multilevel else 0.0
    error = survivors.smoothed(known, least)
    hints = _hints(sweep, error)
    excited = np.sum(scene.active & (sweep.diagonal >= least))
    count, total = allsum(sweep.comm, np.array([len(hints), excited]))
    if count < max(_FEWEST_HINTS, _HINTS_AFTER_A_CYCLE * total if known.multilevel else 0):
        return Probe(Verdict(False, "a few sweeps leave only smooth error"))
    samples = None if found_before else _samples(sweep, hints, error, count)
    if found_before or (samples is not None and survivors.stagnates(known, samples)):
        if least:
            hints = _hints(sweep, survivors.smoothed(known, 0.0))
        if found_before:
            return Probe(Verdict(True, "the matrix's earlier values had one"), hints)
        return Probe(Verdict(True, "samples have found sparse vectors of low energy"), hints)
    if samples is not None:
        return Probe(Verdict(False, "the other subspaces hold the sparse vectors in the samples"))
    if (slowest := survivors.slowest(known, error, _MUCH * total)) is not None:
        reason = "many directions have little energy, but no sparse basis of them was found"
        return Probe(Verdict(False, reason, ADVICE), slowest=slowest)
    return Probe(Verdict(False, "samples have found no sparse vector of low energy"))


def _needless(sweep: PointSweep, known: Known) -> str | None:
    """Why no test is needed, if none is."""
    if sweep.layout[1] < _FEWEST_UNKNOWNS:
        return "the matrix is small"
    if known.multilevel and known.multilevel.reused:
        return "the matrix's earlier values had none"
    ratio, spare = (_FAR_FROM_DOMINANT, _SLIVERS) if known.multilevel else (_DOMINANCE, 0)
    count = sweep.comm.allreduce(np.count_nonzero(sweep.off_diagonal > ratio * sweep.diagonal))
    if count <= spare * sweep.layout[1]:
        return "the rows are nearly diagonally dominant"
    return None


def _least_stiff(sweep: PointSweep) -> float:
    """The least diagonal entry that counts as stiff. A spring to the ground does not count."""
    coupled = sweep.diagonal[2 * sweep.off_diagonal > sweep.diagonal]
    return float(sweep.comm.allreduce(coupled.max(initial=0), op=MPI.MAX)) / _STIFFEST


def _hints(sweep: Sweep, error: Array) -> Array:
    return np.flatnonzero(abs(error[:, 0]) ** 2 * sweep.diagonal > _HINT**2)


def _samples(sweep: Sweep, hints: Array, error: Array, count: int) -> Array | None:
    """The sum of the vectors of unit length that the largest hints lead to, if there is any."""
    comm = sweep.comm
    order = np.argsort(-(abs(error[hints, 0]) ** 2) * sweep.diagonal[hints])
    seeds = hints[order[: int(np.ceil(_SAMPLES * len(hints) / count))]]
    around = Neighbourhood(sweep, seeds, usual_reach(sweep))
    seeds = around.places(seeds)
    catalogue = Catalogue(around, seeds)
    allowance = max(_SAMPLE_WORK[0] * sweep.nonzeros / comm.size, _SAMPLE_WORK[1])
    catalogue.search(seeds, 0, NARROW, allowance)
    if not comm.allreduce(len(catalogue)):
        return None
    rows, _ = assembled(sweep, around.unknowns, catalogue.vectors(), catalogue.quotients)
    lengths = allsum(comm, abs(rows).power(2).T @ sweep.diagonal)
    return (rows @ lengths**-0.5)[:, None]
