"""Between PETSc's matrices and this rank's CSR arrays."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from ..loops import compiled
from .blocks import by_columns, orthonormal
from .deferred import Array, PETSc
from .patterns import Pattern

T = TypeVar("T")

Layout = tuple[int, int]
"""Local and global size."""

_CHUNK = 2**18  # entries compared at a time, to keep the masks small


class Owner:
    """Destroys what it was handed, last first: petsc4py cannot collect parallel objects itself."""

    def __init__(self) -> None:
        self._objects: list[Any] = []

    def __call__(self, thing: T) -> T:
        self._objects.append(thing)
        return thing

    def destroy(self) -> None:
        while self._objects:
            self._objects.pop().destroy()

    def __enter__(self) -> Owner:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()


class Csr(NamedTuple):
    indptr: Array
    indices: Array
    data: Array

    @classmethod
    def of(cls, A: PETSc.Mat) -> Csr:
        """The same as `local_rows`, in 32-bit indices where they fit."""
        indptr, indices, data = _sorted_rows(A)
        fits = max(A.getSize()[1], len(data)) < 2**31
        index = np.int32 if fits else np.int64
        return cls(indptr.astype(index, copy=False), indices.astype(index, copy=False), data)

    def rows_at(self, positions: Array) -> Array:
        """The row of each of these entries."""
        return np.searchsorted(self.indptr, positions, side="right") - 1

    def row_squares(self) -> Array:
        squares = np.empty(len(self.indptr) - 1)
        compiled.row_squares(self.indptr, self.data, squares)
        return squares

    def off_diagonal(self) -> Array:
        """Each row's sum of magnitudes off the diagonal, once columns are numbered like rows."""
        sums = np.empty(len(self.indptr) - 1)
        compiled.row_magnitudes(*self, sums)
        return sums

    def outside(self, start: int, stop: int) -> Array:
        """The positions of the entries whose column is not in start to stop - 1."""
        found = [np.zeros(0, np.intp)]
        for first in range(0, len(self.indices), _CHUNK):
            part = self.indices[first : first + _CHUNK]
            found.append(first + np.flatnonzero((part < start) | (part >= stop)))
        return np.concatenate(found)


def local_rows(A: PETSc.Mat) -> sp.csr_matrix:
    """A copy of this rank's rows, with global columns that rise in each."""
    indptr, indices, data = _sorted_rows(A)
    return sp.csr_matrix((data, indices, indptr), shape=(len(indptr) - 1, A.getSize()[1]))


def _sorted_rows(A: PETSc.Mat) -> tuple[Array, Array, Array]:
    indptr, indices, data = A.getValuesCSR()
    columns = A.getSize()[1]
    if Pattern(indptr, indices, columns).is_sorted():
        return indptr, indices, data
    rows = sp.csr_matrix((data, indices, indptr), shape=(len(indptr) - 1, columns))
    rows.sum_duplicates()
    return rows.indptr, rows.indices, rows.data


def from_local_rows(
    rows: sp.spmatrix, comm: PETSc.Comm, columns: int | None = None, block: int = 1
) -> PETSc.Mat:
    """The AIJ matrix of each rank's `rows`; this rank owns `columns` columns, in `block`s.

    It may go on using their arrays.
    """
    rows = sp.csr_matrix(rows)
    rows.sum_duplicates()
    arrays = (
        rows.indptr.astype(PETSc.IntType, copy=False),
        rows.indices.astype(PETSc.IntType, copy=False),
        rows.data.astype(PETSc.ScalarType, copy=False),
    )
    sizes = ((rows.shape[0], None), (columns, rows.shape[1]))
    A = PETSc.Mat().createAIJWithArrays(sizes, arrays, comm=comm)
    A.setBlockSizes(1, block)
    return A


def dense_rows(A: PETSc.Mat) -> Array:
    """A copy of this rank's rows of a dense matrix."""
    rows = np.empty((A.getLocalSize()[0], A.getSize()[1]), PETSc.ScalarType)
    if rows.size:
        rows[:] = A.getDenseArray(readonly=True)
    return rows


def dense_matrix(rows: Array, comm: PETSc.Comm) -> PETSc.Mat:
    """The dense matrix of each rank's `rows`, copied."""
    S = PETSc.Mat().createDense(((len(rows), None), (None, rows.shape[1])), comm=comm)
    S.setUp()
    if rows.size:
        S.getDenseArray()[:] = rows
    S.assemble()
    return S


def null_space(vectors: Array, comm: PETSc.Comm, own: Owner) -> PETSc.NullSpace | None:
    """The span of a block's columns, or None if they are all zero."""
    columns = map(np.ascontiguousarray, orthonormal(comm.tompi4py(), vectors).T)
    parts = [own(PETSc.Vec().createWithArray(v, (len(v), None), comm=comm)) for v in columns]
    return own(PETSc.NullSpace().create(vectors=parts, comm=comm)) if parts else None


def adjoint(A: PETSc.Mat) -> PETSc.Mat:
    """A new matrix, the conjugate transpose of A."""
    transposed = A.transpose(PETSc.Mat())
    transposed.conjugate()
    return transposed


def scaled(M: PETSc.Mat, rows: Array | None, columns: Array | None = None) -> PETSc.Mat:
    """M itself, with its rows and columns multiplied."""
    with Owner() as own:
        right, left = map(own, M.createVecs())
        left.setArray(1 if rows is None else rows.ravel())
        right.setArray(1 if columns is None else columns)
        M.diagonalScale(left, right)
    return M


def is_square(A: PETSc.Mat) -> bool:
    """Whether it is square on every rank."""
    return np.array_equal(A.getOwnershipRanges(), A.getOwnershipRangesColumn())


def state_of(A: PETSc.Mat) -> tuple[object, ...]:
    """The handle, and then what changes with the values. A nest's own state misses its blocks'."""
    parts = []
    if A.getType() == "nest":
        parts = [A.getNestSubMatrix(i, j) for i, j in np.ndindex(A.getNestSize())]
    return A.handle, A.stateGet(), *(state_of(part) for part in parts if part)


def nonzeros(A: PETSc.Mat) -> int:
    """The number of stored entries on all ranks."""
    return int(A.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])


class Product:
    """Multiplies NumPy columns by a PETSc matrix, without copying them."""

    def __init__(self, A: PETSc.Mat, own: Owner) -> None:
        self.matrix = A
        self._left, self._right = (own(new_vector(layout, A.comm)) for layout in A.getSizes())

    def __call__(self, x: Array, out: Array) -> None:
        """out = A x"""
        apply_placed(self.matrix.mult, self._right, x, self._left, out)

    def by_columns(self, x: Array, out: Array, adjoint: bool = False) -> None:
        """The same, or the adjoint, for a block of any width."""
        multiply = self.adjoint if adjoint else self
        for vector, image in by_columns(x, out):
            multiply(vector, image)

    def adjoint(self, x: Array, out: Array) -> None:
        """out = A^H x"""
        apply_placed(self.matrix.multTranspose, self._left, x.conj(), self._right, out)
        if np.iscomplexobj(out):
            np.conjugate(out, out=out)


def new_vector(layout: Layout, comm: PETSc.Comm) -> PETSc.Vec:
    """A vector for `apply_placed`. Its own memory is not touched until it is used."""
    return PETSc.Vec().createWithArray(np.zeros(layout[0], PETSc.ScalarType), layout, comm=comm)


def apply_placed(function: Any, source: PETSc.Vec, x: Array, target: PETSc.Vec, out: Array) -> None:
    """Call `function(source, target)` with the two vectors lent the memory of x and out."""
    source.placeArray(x.reshape(-1))
    target.placeArray(out.reshape(-1))
    try:
        function(source, target)
    finally:
        source.resetArray()
        target.resetArray()
