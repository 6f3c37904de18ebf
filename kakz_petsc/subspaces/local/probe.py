"""Whether a large kernel is left, and whether the search can find it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...support import blocks
from ...support.decisions import Verdict
from ...support.deferred import MPI, Array
from ...support.krylov import conjugate_gradients
from ...sweeps.base import Sweep
from ...sweeps.point import PointSweep
from ..base import Known, Scene
from .basis import assembled
from .catalogue import NARROW, Catalogue
from .neighbourhood import Neighbourhood, usual_reach

_FEWEST_UNKNOWNS = 300  # the spectral search has room for the whole kernel of a smaller matrix
_DOMINANCE = 1.01  # rows that are this near to dominant have a kernel that their graph shows
_SWEEPS = 4
_HINT = 0.6  # of the error's first size; smooth error has fallen to a third of this
_SAMPLES = 12
_SAMPLE_WORK = 2.0, 2e4  # what failures may cost: per entry of the matrix, and at least
_UNTOUCHED = 0.5  # of a sample's squared length, after an iteration with what is known

# A kernel that cannot be found.
_MUCH = 0.02  # of a random error's squared length: the share of the kernel in all directions
_STEPS = 24

ADVICE = (
    "attach vertex patches (set_patches) and a coarse space, or a basis of the kernel "
    "(set_kernel); or else use a direct solver, or a mixed form with -pc_type fieldsplit"
)


@dataclass
class Probe:
    verdict: Verdict
    hints: Array | None = None
    """This rank's rows at which a few sweeps leave a random error large."""
    slowest: float | None = None
    """Of a large kernel that cannot be found, an estimate of lambda_min(B G) from above."""


def probe(scene: Scene, known: Known, found_before: bool) -> Probe:
    """Each test is dearer than the one before, and most matrices leave at the first two."""
    sweep, comm = scene.sweep, scene.sweep.comm
    assert isinstance(sweep, PointSweep)
    if sweep.layout[1] < _FEWEST_UNKNOWNS:
        return Probe(Verdict(False, "the matrix is small"))
    if comm.allreduce(np.all(sweep.off_diagonal <= _DOMINANCE * sweep.diagonal), op=MPI.LAND):
        return Probe(Verdict(False, "the matrix is diagonally dominant"))
    error = _swept_error(sweep, scene.active)
    squares = abs(error[:, 0]) ** 2 * sweep.diagonal
    hints = np.flatnonzero(squares > _HINT**2)
    count, left, total = blocks.allsum(
        comm, np.array([len(hints), squares.sum(), scene.active.sum()])
    )
    if not count:
        return Probe(Verdict(False, "a few sweeps leave only smooth error"))
    if found_before:
        return Probe(Verdict(True, "the matrix's earlier values had one"), hints)
    samples = _samples(sweep, hints[np.argsort(-squares[hints])], count)
    if samples is not None and _untouched(known, samples):
        return Probe(Verdict(True, "samples have found sparse vectors of low energy"), hints)
    if left > _MUCH * total:
        left, slowest = _iterated(known, error, _MUCH * total)
        if left > _MUCH * total:
            reason = (
                f"about {left / total:.0%} of all directions have little energy, "
                "but no sparse vectors that span them were found"
            )
            return Probe(Verdict(False, reason, ADVICE), slowest=slowest)
    if samples is None:
        return Probe(Verdict(False, "samples have found no sparse vector of low energy"))
    return Probe(Verdict(False, "the other subspaces hold the sparse vectors that were sampled"))


def _swept_error(sweep: Sweep, active: Array) -> Array:
    """A random error with a share of about 1 in every direction, after a few sweeps.

    A sweep gives its residual for nothing, and its step for that residual is the next error.
    """
    signs = np.random.default_rng(sweep.comm.rank).integers(0, 2, sweep.size, np.int8)
    load, error, residual = (blocks.zeros(sweep.size) for _ in range(3))
    load[:, 0] = (2 * signs - 1) * active * np.sqrt(sweep.diagonal)
    for _ in range(_SWEEPS):
        sweep.forward(load, error, residual)
        load, residual = residual, load
    return error


def _samples(sweep: Sweep, hints: Array, count: float) -> Array | None:
    """The sum of the vectors of unit length that the first few hints lead to, if there is any."""
    comm = sweep.comm
    seeds = hints[: int(np.ceil(_SAMPLES * len(hints) / count))]
    around = Neighbourhood(sweep, seeds, usual_reach(sweep))
    seeds = around.places(seeds)
    catalogue = Catalogue(around, seeds)
    allowance = max(_SAMPLE_WORK[0] * sweep.nonzeros / comm.size, _SAMPLE_WORK[1])
    catalogue.search(seeds, 0, NARROW, allowance)
    if not comm.allreduce(len(catalogue)):
        return None
    rows, _ = assembled(sweep, around.unknowns, catalogue.vectors(), catalogue.quotients)
    lengths = blocks.allsum(comm, abs(rows).power(2).T @ sweep.diagonal)
    return (rows @ lengths**-0.5)[:, None]


def _untouched(known: Known, error: Array) -> bool:
    """Whether an iteration with the known subspaces leaves this error much as it is."""
    sweep = known.scene.sweep
    load, step = blocks.like(error), blocks.like(error)
    sweep.multiply(error, load)
    known.chain.iterator.apply(load, step)
    return _length(sweep, error - step) > _UNTOUCHED * _length(sweep, error)


def _iterated(known: Known, error: Array, enough: float) -> tuple[float, float]:
    """The error's squared length after some iterations, and its Rayleigh quotient."""
    sweep = known.scene.sweep
    residual = blocks.like(error)
    sweep.multiply(-error, residual)
    apply = known.chain.iterator.apply
    for _ in islice(
        conjugate_gradients(sweep.comm, sweep.multiply, apply, error, residual), _STEPS
    ):
        left = _length(sweep, error)
        if left <= enough:
            return left, 1.0
    return left, abs(blocks.dots(sweep.comm, error, residual)[0]) / left


def _length(sweep: Sweep, vector: Array) -> float:
    return float(blocks.dots(sweep.comm, vector, vector * sweep.diagonal[:, None])[0])
