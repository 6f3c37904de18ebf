"""Equilibration, for a matrix whose equations or unknowns have very different units."""

from __future__ import annotations

import math

import numpy as np

from . import blocks
from .conversion import as_aij, is_assembled
from .deferred import MPI, Array, PETSc
from .matrices import Csr, Owner, Product, from_local_rows, local_rows

_UNEVEN = 1e3  # a smaller spread of the columns' squared lengths is left to the kernel search
_ORDINARY = 1e-30, 1e40  # least squares takes fourth powers, which must leave room for small errors
_MOST_POWERS = 250  # of 16, whose inverse is a number too
_MOST_PASSES = 100
_EVEN = 2  # passes end once the squared lengths are within this factor of each other


def in_range(A: PETSc.Mat, own: Owner) -> tuple[PETSc.Mat, float]:
    """A and 1 or, if its entries are too large or too small to square, A / unit and that unit.

    The unit is a power of 16, so that neither it nor its roots change a digit.
    """
    is_plain = (A.getType() or "").endswith(("aij", "dense")) and is_assembled(A)
    if not is_plain or _ORDINARY[0] < A.norm(PETSc.NormType.FROBENIUS) < _ORDINARY[1]:
        return A, 1.0
    with Owner() as temporary:
        rows = Csr.of(as_aij(A, temporary, "the matrix (Pmat)"))
    starts = rows.indptr[:-1][np.diff(rows.indptr) > 0]
    largest = np.maximum.reduceat(abs(rows.data), starts) if len(starts) else np.zeros(0)
    typical = geometric_mean(A.comm.tompi4py(), largest[np.isfinite(largest)])
    if (unit := unit_for(typical)) == 1:
        return A, 1.0
    (copy := own(A.duplicate(copy=True))).scale(1 / unit)
    return copy, unit


def unit_for(size: float) -> float:
    """1 if numbers of this size need no scaling, and else a power of 16 near it."""
    if _ORDINARY[0] < size < _ORDINARY[1] or not 0 < size < math.inf:
        return 1.0
    return float(16.0 ** np.clip(round(math.log(size, 16)), -_MOST_POWERS, _MOST_POWERS))


def geometric_mean(comm: MPI.Comm, values: Array) -> float:
    """Of those that are positive, on all ranks. 1 if there are none."""
    logs = np.log(values[values > 0])
    total, count = blocks.allsum(comm, np.array([logs.sum(), len(logs)]))
    return float(np.exp(total / max(count, 1)))


def squared_entries(A: PETSc.Mat, own: Owner) -> Product:
    rows = local_rows(A)
    rows.data = abs(rows.data) ** 2
    return Product(own(from_local_rows(rows, A.comm, A.getLocalSize()[1])), own)


def column_stretch(A: PETSc.Mat) -> Array | None:
    """Factors after which rows and columns can all have unit length, by Sinkhorn's iteration.

    None for a matrix that has no need of them, or that has an empty row or column.
    """
    comm = A.comm.tompi4py()
    factors: Array = blocks.zeros(A.getLocalSize()[1]) + 1
    sums, lengths = blocks.zeros(A.getLocalSize()[0]), blocks.like(factors)
    with Owner() as own:
        squares = squared_entries(A, own)
        for count in range(_MOST_PASSES):
            squares(factors, sums)
            squares.adjoint(blocks.reciprocal(sums.real).astype(sums.dtype), lengths)
            shares = (lengths * factors).real
            least = comm.allreduce(shares.min(initial=np.inf) * sums.all(), op=MPI.MIN)
            most = comm.allreduce(shares.max(initial=0), op=MPI.MAX)
            if count == 0 and not 0 < _UNEVEN * least < most:
                return None
            if most < _EVEN * least:
                break
            factors /= shares
    return np.sqrt(factors[:, 0].real)


def equilibrate(A: PETSc.Mat) -> tuple[Array, Array]:
    """Scale rows and columns to about unit length, in place, and return the factors as blocks.

    This is Ruiz's iteration, which keeps a symmetric matrix so.
    """
    comm = A.comm.tompi4py()
    rows, columns = (np.ones((size, 1), PETSc.ScalarType) for size in A.getLocalSize())
    across, down = blocks.like(rows), blocks.like(columns)
    with Owner() as own:
        squares = squared_entries(A, own)
        for _ in range(_MOST_PASSES):
            squares(columns, across)
            squares.adjoint(rows, down)
            lengths = [np.where(v.real > 0, v.real, 1) for v in (across * rows, down * columns)]
            rows /= np.sqrt(lengths[0])
            columns /= np.sqrt(lengths[1])
            spread = max(abs(np.log(v)).max(initial=0) for v in lengths)
            if comm.allreduce(spread, op=MPI.MAX) < 2 * np.log(_EVEN):
                break
        # Powers of 2 leave an exactly singular matrix so.
        rows, columns = (np.exp2(np.round(np.log2(v.real) / 2)) for v in (rows, columns))
        left, right = own(A.createVecLeft()), own(A.createVecRight())
        left.setArray(rows)
        right.setArray(columns)
        A.diagonalScale(left, right)
    return rows, columns
