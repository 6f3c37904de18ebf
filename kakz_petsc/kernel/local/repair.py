"""Checks that a local kernel is complete, and completes it. An incomplete one is of little use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ...corrections.subspace import Subspace
from ...graph.halo import Halo
from ...probe import Spectrum
from ...smoothers.base import Smoother
from ...support import blocks
from ...support.decisions import Verdict
from ...support.deferred import MPI, Array
from ...support.logs import event
from ...support.matrices import Owner
from ..base import Context, Contribution, Subspaces
from ..trial import random_vectors
from .kernel import NAME, Record, basis_of
from .neighbourhood import Neighbourhood, usual_reach
from .sampling import advice
from .sparse_vectors import LARGEST_QUOTIENT
from .trials import SLOW, is_hopeless, remainder

# The trial solve. A missing direction keeps its share of the error's squared length, about 1.
_GONE = 1e-3  # the share is seldom less, since the kernel's correction magnifies it
_TOO_LOW = 3e-14  # a quotient; such vectors stay in the error, and hide any others
_STARTS = 3
_SIGN_CHECK = 8  # steps that meet a clearly negative eigenvalue
_MOST_STEPS = 1000  # of all trial solves together

_MOST_ROUNDS = 4
_MOST_DENSE = 16  # each costs two solves

# Sparse vectors from the error's peaks.
_PEAK = 20  # times the mean of the squared entries
_MOST_MISSES = 4  # in a row: the error is then not made of sparse vectors
_MOST_PEAKS = 300
_BALL = 400  # unknowns
_SHIFT, _SOLVES = 1e-3, 6  # inverse iteration, which keeps the energies below the shift
_CAPTURED = 0.2  # of the error's squared length in the ball
_NEGLIGIBLE = 1e-2  # of a vector's energy, which dropping its smallest entries may add


def completed(context: Context, known: Subspaces) -> tuple[Subspaces, Verdict]:
    """The assembled subspaces with the vectors that the search missed, and whether that is all."""
    record: Record = known.kept[NAME]
    if record.complete:
        return known, Verdict(True, "it was for the matrix's earlier values, on the same supports")
    if context.smoother.comm.allreduce(np.any(record.quotients < _TOO_LOW), op=MPI.LOR):
        _remainder(context, known, 0, _SIGN_CHECK)
        return known, Verdict(True, "as far as vectors with only rounding's energy let one see")
    patches: list[int] = []
    dense, steps = 0, _MOST_STEPS
    while (
        left := _remainder(context, known, len(patches) + dense, max(steps // 2, 1))
    ) is not None:
        steps -= left.steps
        assert left.remainder is not None
        if is_hopeless(known, left):
            break
        patch = _at_peaks(context.smoother, left.remainder) if len(patches) < _MOST_ROUNDS else None
        count = context.smoother.comm.allreduce(len(patch.quotients)) if patch else 0
        may_be_dense = dense < _MOST_DENSE and left.slowest < SLOW and 2 * left.steps < steps
        # A lone vector may be just a peak of a dense one, so the error itself is surer.
        if patch and not (may_be_dense and count == 1):
            space = Subspace(basis_of(context, patch), "kernel", NAME)
            assert known.sparse is not None
            known.sparse.put_first(space)
            known = replace(known, spaces=(space, *known.spaces))
            patches.append(space.basis.getSize()[1])
        elif may_be_dense:
            known, dense = known.plus(Contribution(NAME, vectors=left.remainder)), dense + 1
        else:
            break
    if left is not None:
        # A few slow directions cost iterations, but far fewer than the whole kernel would.
        reason = "but for some slow directions"
        if is_hopeless(known, left):
            reason = "many more directions have little energy, so the sparse vectors are not used"
        verdict = Verdict(not is_hopeless(known, left), reason, advice(context.given))
        return known.plus(Contribution(NAME, slowest=left.slowest)), verdict
    if not (patches or dense):
        known = known.plus(Contribution(NAME, keep=replace(record, complete=True)))
        return known, Verdict(True, "a trial solve leaves no error")
    known = known.plus(Contribution(NAME, keep=replace(record, helped=True)))
    return known, Verdict(True, f"after adding {sum(patches)} sparse and {dense} dense vectors")


def _remainder(context: Context, known: Subspaces, seed: int, most: int) -> Spectrum | None:
    """What a trial solve leaves of a random error."""
    y, steps = random_vectors(known.smoother, 1, seed + 1), 0
    # The rounding errors of the first residual leave a remainder too, but not of a new one.
    with event("Detect"):
        for _ in range(_STARTS):
            left = remainder(context, known, y, _GONE, most - steps)
            if left is None or (steps := steps + left.steps) >= most or is_hopeless(known, left):
                break
    return left and replace(left, steps=steps)


def _at_peaks(smoother: Smoother, error: Array) -> Record | None:
    """The part of the error around each of its peaks that has little energy, if that is much."""
    squares = abs(error[:, 0]) ** 2 * smoother.diagonal
    peaks = np.flatnonzero(
        squares > _PEAK * smoother.comm.allreduce(squares.sum()) / smoother.layout[1]
    )
    peaks = smoother.start + peaks[np.argsort(-squares[peaks])]
    if not smoother.comm.allreduce(len(peaks)):
        return None
    reach = usual_reach(smoother) + 1
    around = Neighbourhood(smoother, peaks, reach)
    near = np.empty(around.size, error.dtype)
    with Owner() as own:
        if smoother.comm.size == 1:
            near = error[around.unknowns, 0]
        else:
            ranges = smoother.matrix.getOwnershipRanges()
            own(Halo(smoother.matrix.comm, ranges, around.unknowns)).fetch(error, near)
    near *= blocks.reciprocal(around.scale)
    matrix = (sp.diags(around.scale) @ around.matrix() @ sp.diags(around.scale)).tocsr()
    waiting, vectors, quotients = around.places(peaks), [], []
    misses = 0
    for _ in range(_MOST_PEAKS):
        if not len(waiting) or misses == _MOST_MISSES:
            break
        ball = _ball(matrix, waiting[:1], reach, abs(near))
        x, quotient = _low_part(matrix[ball][:, ball].toarray(), near[ball])
        misses = 0 if quotient < LARGEST_QUOTIENT else misses + 1
        before = abs(near[waiting])
        near[ball] = 0 if misses else near[ball] - x * np.vdot(x, near[ball])
        waiting = waiting[1:][2 * abs(near[waiting[1:]]) > before[1:]]
        if not misses:
            kept = np.flatnonzero(x)
            entries = x[kept] * around.scale[ball[kept]], ball[kept], [0, len(kept)]
            vectors.append(sp.csc_matrix(entries, (around.size, 1)))
            quotients.append(quotient)
    if not smoother.comm.allreduce(len(vectors)):
        return None
    empty = sp.csc_matrix((around.size, 0), dtype=error.dtype)
    return Record(around.unknowns, sp.hstack([empty, *vectors], "csc"), np.array(quotients))


def _ball(matrix: sp.csr_matrix, ball: Array, reach: int, sizes: Array) -> Array:
    """The unknowns within reach, and of the last step's those where the error is largest."""
    for _ in range(reach):
        shell = np.setdiff1d(matrix[ball].indices, ball)
        ball = np.append(ball, shell[np.argsort(-sizes[shell])[: _BALL - len(ball)]])
    return ball


def _low_part(block: Array, error: Array) -> tuple[Array, float]:
    """Its part of low energy, less negligible entries; and its quotient, or 1 if it is slight."""
    factor = la.lu_factor(block + _SHIFT * np.eye(len(block)), check_finite=False)
    x = error
    for _ in range(_SOLVES):
        x = la.lu_solve(factor, x, check_finite=False)
        x /= np.linalg.norm(x)
    if abs(np.vdot(x, error)) ** 2 < _CAPTURED * np.vdot(error, error).real:
        return x, 1.0
    quotient = max(float(np.vdot(x, block @ x).real), blocks.EPS)
    x[abs(x) ** 2 * len(x) < _NEGLIGIBLE * quotient] = 0
    return x, quotient
