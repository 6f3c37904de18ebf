"""Equilibration, for a matrix whose equations or unknowns have very different units."""

from __future__ import annotations

import numpy as np

from . import blocks
from .deferred import MPI, Array, PETSc
from .matrices import Owner, Product, from_local_rows, local_rows

_UNEVEN = 1e3  # a smaller spread of the columns' squared lengths is left to the kernel search
_MOST_PASSES = 100
_EVEN = 2  # passes end once the squared lengths are within this factor of each other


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
