"""A sparse factorisation of a distributed matrix, which keeps its analysis for new values."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.matrices import Owner, from_local_rows, local_rows
from ..support.patterns import checksum
from ..support.scaling import equilibrate
from .packages import FactorError, Kind, Mumps, Package, Size, analysed, has_package, is_real

# Work, in the ledger's units, as measured on finite-element and circuit matrices.
_ANALYSIS = 100, 10  # for each entry of the matrix, and times a package's overhead for each row
_NUMERIC = 40, 1 / 30  # for each entry of the factor, and for each of its flops, which are dense
_SOLVE = 3  # for each entry of the factor

_ANALYSIS_BYTES = 40  # for each entry of the matrix, on the one rank that orders its graph
_MOST_GATHERED = 5e6  # entries of a matrix that one rank factors for all, where PETSc has no MUMPS
_SYMMETRIC = 1e-26  # a squared relative difference that rounding could have made


class Factor:
    """Of R A C + shift, where the scalings `rows` and `columns` are ones if A is definite."""

    size: Size
    description: str
    rows: Array
    columns: Array
    _kind: Kind
    _matrix: PETSc.Mat

    def __init__(self) -> None:
        self._own = Owner()
        self._key: object = None
        self._package: Package | None = None
        self.is_made = False

    @staticmethod
    def analysis_price(A: PETSc.Mat, entries: float) -> float:
        """For a matrix on A's ranks. The others wait for the one that does it."""
        overhead = Mumps.overhead * (A.comm.size > 1)
        return A.comm.size * _ANALYSIS[0] * entries + _ANALYSIS[1] * overhead * min(A.getSize())

    @staticmethod
    def least_bytes(A: PETSc.Mat, entries: float) -> float:
        """What the analysis alone would take on one rank; infinite if it is out of the question."""
        too_large = _gathers(A) and entries > _MOST_GATHERED
        return math.inf if too_large else _ANALYSIS_BYTES * entries

    @property
    def price(self) -> float:
        """Of the numerical part."""
        return self.price_of(self.size) + 3 * self._overhead

    @staticmethod
    def price_of(size: Size) -> float:
        return _NUMERIC[0] * size.entries + _NUMERIC[1] * size.flops

    @property
    def solve_price(self) -> float:
        return _SOLVE * self.size.entries + self._overhead

    def fits(self, A: PETSc.Mat, definite: bool) -> bool:
        """Whether it has the analysis of this pattern, and the factor of some earlier values."""
        with Owner() as own:
            return self.is_made and self._has(own(with_diagonal(A, None)), definite)

    def analyse(self, A: PETSc.Mat, definite: bool, shift: Array | None = None) -> Size:
        """Take a copy of A with `shift` added to its diagonal, after any scaling."""
        self._comm, self.is_made = A.comm.tompi4py(), False
        with Owner() as temporary:
            if definite:
                copy, kind = temporary(with_diagonal(A, shift)), Kind.DEFINITE
                self.rows = self.columns = np.ones((1, 1))
            else:
                copy = temporary(A.duplicate(copy=True))
                self.rows, self.columns = equilibrate(copy)
                kind = Kind.SYMMETRIC if is_real() and _is_symmetric(copy) else Kind.GENERAL
                copy = temporary(with_diagonal(copy, shift))
            known = self._has(copy, definite) and self._kind in (kind, Kind.GENERAL)
            key = definite, _fingerprint(copy)
            self._counts = np.diff(A.getOwnershipRanges()) if _gathers(A) else None
            if self._counts is not None:
                copy = temporary(self._gathered(copy))
            if known:
                copy.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                return self.size
            self.destroy()
            self._matrix = self._own(copy.duplicate(copy=True))
        self._kind = kind
        self._on_its_ranks(self._analyse)
        self._key = key
        return self.size

    def make(self, room: float) -> bool:
        """The numerical part. False if a pivot is zero or, for a definite matrix, negative."""
        self.is_made = self._on_its_ranks(lambda: self._holder().factor(room))
        return self.is_made

    def solve(self, b: Array, out: Array, adjoint: bool = False) -> None:
        """With the scaled matrix or its adjoint, for a block of any width."""
        b = np.ascontiguousarray(b.conj() if adjoint else b)
        if self._counts is None:
            self._holder().solve(b, out, adjoint)
        else:
            counts, root = self._counts * b.shape[1], self._comm.rank == 0
            whole, mine = blocks.zeros(self._counts.sum() * root, b.shape[1]), blocks.like(b)
            self._comm.Gatherv(b, [whole, counts] if root else None)
            if root:
                self._holder().solve(whole.copy(), whole, adjoint)
            self._comm.Scatterv([whole, counts] if root else None, mine)
            out[:] = mine
        if adjoint:
            np.conjugate(out, out=out)

    def destroy(self) -> None:
        self._own.destroy()
        self._key, self._package, self.is_made = None, None, False

    def _has(self, A: PETSc.Mat, definite: bool) -> bool:
        same = self._key == (definite, _fingerprint(A))
        return bool(A.comm.tompi4py().allreduce(same, op=MPI.LAND))

    def _holder(self) -> Package:
        assert self._package is not None
        return self._package

    def _analyse(self) -> bool:
        self._package = analysed(self._matrix, self._kind, self._own)
        return True

    def _on_its_ranks(self, step: Callable[[], bool]) -> bool:
        """Take a step where the package is, and tell the other ranks how it went."""
        outcome: object = None
        if self._counts is None or self._comm.rank == 0:
            try:
                done, package = step(), self._holder()
                kind = package.kind.value
                outcome = done, package.size, f"{kind} by {package.name}", package.overhead
            except FactorError as error:
                outcome = error
        outcome = self._comm.bcast(outcome)
        if not isinstance(outcome, tuple):
            self.destroy()
            raise FactorError(str(outcome))
        done, self.size, self.description, overhead = outcome
        self._overhead = overhead * self._comm.allreduce(self._matrix.getLocalSize()[0])
        return bool(done)

    def _gathered(self, A: PETSc.Mat) -> PETSc.Mat:
        parts = self._comm.gather(local_rows(A))
        return from_local_rows(
            sp.vstack(parts) if parts else sp.csr_matrix((0, 0)), PETSc.COMM_SELF
        )


def _gathers(A: PETSc.Mat) -> bool:
    return A.comm.size > 1 and not has_package("mumps")


def _is_symmetric(A: PETSc.Mat) -> bool:
    with Owner() as own:
        x, image, mirrored = (own(A.createVecLeft()) for _ in range(3))
        x.setArray(blocks.random(A.comm.tompi4py(), x.getLocalSize(), 1, 0))
        A.mult(x, image)
        A.multTranspose(x, mirrored)
        mirrored.axpy(-1, image)
        return bool(mirrored.norm() ** 2 <= _SYMMETRIC * image.norm() ** 2)


def _fingerprint(A: PETSc.Mat) -> object:
    """Of this rank's part of the pattern."""
    return checksum(A.getOwnershipRanges(), *A.getValuesCSR()[:2])


def with_diagonal(A: PETSc.Mat, shift: Array | None) -> PETSc.Mat:
    """A new matrix, A + diag(shift), which stores all of its diagonal and keeps stored zeros."""
    size, start = A.getLocalSize()[0], A.getOwnershipRange()[0]
    shift = np.zeros(size) if shift is None else shift
    with Owner() as own:
        diagonal = own(A.getDiagonal())
        if A.comm.tompi4py().allreduce(diagonal.array_r.all(), op=MPI.LAND):
            shifted = A.duplicate(copy=True)
            diagonal.setArray(shift)
            shifted.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
            return shifted
    rows, places = local_rows(A).tocoo(), np.arange(size)
    where = np.append(rows.row, places), np.append(rows.col, start + places)
    return from_local_rows(
        sp.csr_matrix((np.append(rows.data, shift), where), rows.shape), A.comm, size
    )
