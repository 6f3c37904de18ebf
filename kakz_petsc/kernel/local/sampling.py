"""Whether a large kernel is left, and whether the search can find it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...smoothers.base import Smoother
from ...smoothers.point import PointSmoother
from ...support.blocks import allsum
from ...support.decisions import Verdict
from ...support.deferred import MPI, Array, PETSc
from ..base import Context, Subspaces
from ..given import Given
from . import trials
from .basis import assembled
from .neighbourhood import SHORT_ROWS, Neighbourhood, usual_reach
from .sparse_vectors import MIDDLE, SparseVectors

_FEWEST_UNKNOWNS = 300  # the spectral search has room for the whole kernel of a smaller matrix
_DOMINANCE = 1.01  # rows that are this near to dominant have a kernel that their graph shows
# Aggregates hold the kernel of a diffusion matrix, in which only slivers' rows go beyond this.
_FAR_FROM_DOMINANT, _SLIVERS = 2.0, 1e-3
_STIFFEST = 30  # a range of diagonal entries that one material on one mesh may have
_MOST_ROWS = 0.7
_HINT = 0.6  # of the error's first size; smooth error has fallen to a third of this
_FEWEST_HINTS = 8
_SEEDS = 16
_WASTE = 2.0, 5e6  # what their failures may cost: per entry of the matrix, and at least
_MISFIT = 2e-3, 5  # of a rigid vector's squared length: at least, and times its quotient
# Steps, and what they leave of a sample's squared length: a mild penalty leaves ten times more.
_SAMPLE_STEPS, _REMOVED = 6, 2e-3
_STEPS = 24  # of a trial solve, to tell a large kernel from smooth error


def advice(given: Given) -> str:
    """For a large kernel that was not found. It asks for nothing that is attached."""
    parts = {"vertex patches (set_patches)": given.patches, "a coarse space": given.coarse_space}
    incompressible = " and ".join(name for name, part in parts.items() if part is None)
    ways = {
        "for a solid attach the near-null space": given.near_null is None,
        f"for a nearly incompressible solid attach {incompressible}": incompressible,
        "attach the kernel (set_kernel)": given.kernel is None,
        "use a direct solver": True,
    }
    return "; or ".join(way for way, is_open in ways.items() if is_open)


@dataclass
class Sample:
    verdict: Verdict
    hints: Array | None = None
    """If the verdict is yes, this rank's rows at which to begin the search."""
    slowest: float | None = None
    """Of a large kernel that cannot be found, an estimate of lambda_min(B G) from above."""
    doubtful: bool = False
    """Whether a factor may well be cheaper: for a nearly incompressible solid, whose kernel seldom
    has a sparse basis; or for rows as short as those of face elements, whose factor is small."""


def sample(context: Context, known: Subspaces, found_before: bool) -> Sample:
    """Each test is dearer than the one before, and most matrices leave at the first two."""
    smoother = context.smoother
    assert isinstance(smoother, PointSmoother)
    if found_before:
        hints = _hints(smoother, trials.smoothed(context, known))
        return Sample(Verdict(True, "the matrix's earlier values had one"), hints)
    if reason := _needless(smoother, known):
        return Sample(Verdict(False, reason))
    total = smoother.comm.allreduce(int(context.active.sum()))
    # Beside stiff parts the error tells nothing, since a cycle moves them about as they are.
    error, suspects = None, _stiffest(smoother) if known.multilevel else None
    if suspects is None or smoother.comm.allreduce(len(suspects)) > _MOST_ROWS * total:
        error = trials.smoothed(context, known)
        suspects = _hints(smoother, error)
    count = smoother.comm.allreduce(len(suspects))
    if count < _FEWEST_HINTS:
        return Sample(Verdict(False, "a few sweeps leave only smooth error"))
    vectors, quotients = _samples(smoother, suspects, count)
    guessed = error is None and context.modes.block == 1 and not context.near_null.shape[1]
    if guessed and not len(quotients):  # it may be a conductor, in air
        suspects = np.setdiff1d(np.flatnonzero(context.active), suspects)
        vectors, quotients = _samples(smoother, suspects, total - count)
    if len(quotients):
        if known.multilevel:
            vectors = vectors[:, _not_rigid(context, vectors, quotients)]
        mix = vectors @ np.full((vectors.shape[1], 1), len(quotients) ** -0.5, PETSc.ScalarType)
        if trials.remainder(context, known, mix, _REMOVED, _SAMPLE_STEPS):
            verdict = Verdict(True, "samples have found sparse vectors of low energy")
            everywhere = error is not None and count > trials.MUCH * total
            short = smoother.nonzeros < SHORT_ROWS * smoother.layout[1]
            doubtful = everywhere and (context.modes.block > 1 or short)
            return Sample(verdict, suspects, doubtful=doubtful)
        return Sample(Verdict(False, "the other subspaces hold the sparse vectors in the samples"))
    if error is not None and (
        left := trials.remainder(context, known, error, trials.MUCH * total, _STEPS)
    ):
        reason = "many directions have little energy, but no sparse basis of them was found"
        return Sample(Verdict(False, reason, advice(context.given)), slowest=left.slowest)
    return Sample(Verdict(False, "samples have found no sparse vector of low energy"))


def _needless(smoother: PointSmoother, known: Subspaces) -> str | None:
    """Why no test is needed, if none is."""
    if smoother.layout[1] < _FEWEST_UNKNOWNS:
        return "the matrix is small"
    ratio, spare = (_FAR_FROM_DOMINANT, _SLIVERS) if known.multilevel else (_DOMINANCE, 0)
    count = smoother.comm.allreduce(
        np.count_nonzero(smoother.off_diagonal > ratio * smoother.diagonal)
    )
    if count <= spare * smoother.layout[1]:
        return "the rows are nearly diagonally dominant"
    return None


def _samples(smoother: Smoother, suspects: Array, count: int) -> tuple[sp.csr_matrix, Array]:
    """This rank's rows of the unit vectors that a few `suspects` lead to, and all their quotients.

    All ranks together have `count` suspects.
    """
    comm = smoother.comm
    wanted = min(math.ceil(_SEEDS * len(suspects) / count), len(suspects))
    seeds = smoother.start + np.random.default_rng(comm.rank).choice(
        suspects, wanted, replace=False
    )
    around = Neighbourhood(smoother, seeds, usual_reach(smoother))
    seeds = around.places(seeds)
    vectors = SparseVectors(around, seeds)
    vectors.search(seeds, 0, MIDDLE, max(_WASTE[0] * smoother.nonzeros / comm.size, _WASTE[1]))
    if not comm.allreduce(len(vectors)):
        return sp.csr_matrix((smoother.size, 0)), np.zeros(0)
    rows, quotients = assembled(smoother, around.unknowns, vectors.columns(), vectors.quotients)
    rows.data /= np.sqrt(allsum(comm, abs(rows).power(2).T @ smoother.diagonal))[rows.indices]
    return rows, np.concatenate(comm.allgather(quotients))


def _not_rigid(context: Context, vectors: sp.csr_matrix, quotients: Array) -> Array:
    """The columns that are no mix of the modes on their nodes. Aggregates hold the others."""
    smoother, block = context.smoother, context.modes.block
    nodes = (smoother.start + np.arange(smoother.size)) // block
    rows = np.flatnonzero(np.isin(nodes, nodes[np.diff(vectors.indptr) > 0]))
    values, modes = vectors[rows].toarray(), context.modes.vectors[rows]
    moved = (nodes[rows, None] == nodes[rows]) @ (values != 0)
    weighted = modes.conj() * smoother.diagonal[rows, None]
    grams = allsum(smoother.comm, np.einsum("rc,ri,rj->cij", moved, weighted, modes, order="C"))
    loads = allsum(smoother.comm, np.einsum("rc,ri->ci", values, weighted, order="C"))
    inverses = np.linalg.pinv(grams, 1e-12, hermitian=True)
    fitted = np.einsum("ci,cij,cj->c", loads.conj(), inverses, loads).real
    return smoother.comm.bcast(np.flatnonzero(1 - fitted > _MISFIT[0] + _MISFIT[1] * quotients))


def _stiffest(smoother: PointSmoother) -> Array:
    """The rows that a penalty would be in. A spring to the ground does not count."""
    coupled = smoother.diagonal * (2 * smoother.off_diagonal > smoother.diagonal)
    largest = smoother.comm.allreduce(coupled.max(initial=0), op=MPI.MAX)
    return np.flatnonzero(_STIFFEST * coupled > largest)


def _hints(smoother: Smoother, error: Array) -> Array:
    return np.flatnonzero(abs(error[:, 0]) ** 2 * smoother.diagonal > _HINT**2)
