"""A sparse factorisation of a distributed matrix, which keeps its analysis for new values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from ..support import blocks, native
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import InputError, together
from ..support.matrices import Owner, from_local_rows, local_rows, nonzeros
from ..support.memory import least, room_under_ulimit
from ..support.patterns import checksum
from ..support.scaling import equilibrate
from .packages import (
    FactorError,
    Kind,
    Mumps,
    Package,
    PivotingError,
    Size,
    analysed,
    is_real,
    packages_for,
    stand_in,
)

# Work, in the units of cost.py, as measured on finite-element and circuit matrices.
_ANALYSIS = 100, 10  # for each entry of the matrix, and times a package's overhead for each row
_NUMERIC = 40, 1 / 30  # for each entry of the factor, and for each of its flops, which are dense
_SOLVE = 3  # for each entry of the factor

_ANALYSIS_BYTES = 40  # for each entry of the matrix, on the one rank that orders its graph
_MOST_GATHERED = 5e6  # entries of a matrix that one rank factors for all, where PETSc has no MUMPS
_SYMMETRIC = 1e-26  # a squared relative difference that rounding could have made


class Factor:
    """Of R A C + shift, where the scalings `rows` and `columns` are ones if A is definite.

    Whatever goes wrong in `fits`, `analyse` or `make` is a `FactorError` on every rank, and leaves
    it empty.
    """

    size: Size
    package: str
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
        if not self.is_made:
            return False
        with self._emptied_by_failure(A.comm.tompi4py()), Owner() as own:
            return self._has(_key(own(with_diagonal(A, None)), definite), A)

    def analyse(self, A: PETSc.Mat, definite: bool, shift: Array | None = None) -> Size:
        """Take a copy of A with `shift` added to its diagonal, after any scaling."""
        self._comm, self.is_made = A.comm.tompi4py(), False
        with self._emptied_by_failure(self._comm):
            self._room(_ANALYSIS_BYTES * nonzeros(A))
            if key := self._take(A, definite, shift):
                self._on_its_ranks(self._analyse)
                self._key = key
        return self.size

    def make(self, room: float) -> bool:
        """The numerical part, in `room` bytes a rank.

        False if a pivot is zero or, for a definite matrix, negative.
        """
        with self._emptied_by_failure(self._comm):
            room = min(room, self._room(self.size.bytes))
            self.is_made = self._on_its_ranks(lambda: self._factor(room))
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

    @contextmanager
    def _emptied_by_failure(self, comm: MPI.Comm) -> Iterator[None]:
        try:
            with failing_together(comm):
                yield
        except FactorError:
            self.destroy()
            raise

    def _room(self, needed: float) -> float:
        """No option lifts this limit: beyond it, the packages' libraries hang or exit."""
        room = least(self._comm, room_under_ulimit())
        if needed > room:
            size = f"about {math.ceil(needed / 1e6)} MB on a rank"
            raise FactorError(f"it would take {size}, and ulimit leaves {room / 1e6:.0f} MB")
        return room

    def _take(self, A: PETSc.Mat, definite: bool, shift: Array | None) -> object:
        """The key of the copy if it needs an analysis, or None if the last one serves."""
        with Owner() as temporary:
            if definite:
                copy, kind = temporary(with_diagonal(A, shift)), Kind.DEFINITE
                self.rows = self.columns = np.ones((1, 1))
            else:
                copy = temporary(A.duplicate(copy=True))
                self.rows, self.columns = equilibrate(copy)
                kind = Kind.SYMMETRIC if is_real() and _is_symmetric(copy) else Kind.GENERAL
                copy = temporary(with_diagonal(copy, shift))
            key = _key(copy, definite)
            known = self._has(key, A) and self._kind in (kind, Kind.GENERAL)
            self._counts = np.diff(A.getOwnershipRanges()) if _gathers(A) else None
            if self._counts is not None:
                copy = temporary(self._gathered(copy))
            if known:
                copy.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                return None
            self.destroy()
            self._matrix, self._kind = self._own(copy.duplicate(copy=True)), kind
        return key

    def _has(self, key: object, A: PETSc.Mat) -> bool:
        return bool(least(A.comm.tompi4py(), self._key == key))

    def _holder(self) -> Package:
        assert self._package is not None
        return self._package

    def _analyse(self) -> bool:
        self._work = self._own(Owner())
        self._package = analysed(self._matrix, self._kind, self._work)
        return True

    def _factor(self, room: float) -> bool:
        try:
            return self._holder().factor(room)
        except PivotingError:
            self._work.destroy()
            self._package = stand_in(self._holder(), self._matrix, self._kind, self._work)
            if self._package is None:
                raise
        return self._package.factor(room)

    def _on_its_ranks(self, step: Callable[[], bool]) -> bool:
        """Take a step where the package is, and tell the other ranks how it went."""
        outcome = None
        with failing_together(self._comm):
            if self._counts is None or self._comm.rank == 0:
                done, package = step(), self._holder()
                outcome = done, package.size, package.kind.value, package.name, package.overhead
        done, self.size, kind, self.package, overhead = self._comm.bcast(outcome)
        self.description = f"{kind} by {self.package}"
        self._overhead = overhead * self._matrix.getSize()[0]
        return bool(done)

    def _gathered(self, A: PETSc.Mat) -> PETSc.Mat:
        with failing_together(self._comm):
            rows = local_rows(A)
        parts = self._comm.gather(rows)
        with failing_together(self._comm):
            whole = sp.vstack(parts) if parts else sp.csr_matrix((0, 0))
            return from_local_rows(whole, PETSc.COMM_SELF)


@contextmanager
def failing_together(comm: MPI.Comm) -> Iterator[None]:
    """Any exception on any rank becomes a `FactorError` on all of them.

    A body that communicates must put what may fail on one rank alone into a block of its own.
    """
    try:
        with together(comm), native.quiet_errors():
            try:
                yield
            except (FactorError, InputError):
                raise
            except MemoryError as error:
                raise FactorError("it ran out of memory") from error
            except Exception as error:
                cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
                raise FactorError(f"making it failed ({cause})") from error
    except InputError as agreed:
        raise FactorError(str(agreed)) from agreed.__cause__


def _gathers(A: PETSc.Mat) -> bool:
    return A.comm.size > 1 and not packages_for(Kind.GENERAL, A.comm.size)


def _is_symmetric(A: PETSc.Mat) -> bool:
    with Owner() as own:
        x, image, mirrored = (own(A.createVecLeft()) for _ in range(3))
        x.setArray(blocks.random(A.comm.tompi4py(), x.getLocalSize(), 1, 0))
        A.mult(x, image)
        A.multTranspose(x, mirrored)
        mirrored.axpy(-1, image)
        return bool(mirrored.norm() ** 2 <= _SYMMETRIC * image.norm() ** 2)


def _key(A: PETSc.Mat, definite: bool) -> object:
    """Tells this rank's part of the pattern from others."""
    with failing_together(A.comm.tompi4py()):
        return definite, checksum(A.getOwnershipRanges(), *A.getValuesCSR()[:2])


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
    with together(A.comm.tompi4py()):
        rows, places = local_rows(A).tocoo(), np.arange(size)
        where = np.append(rows.row, places), np.append(rows.col, start + places)
        rows = sp.csr_matrix((np.append(rows.data, shift), where), rows.shape)
    return from_local_rows(rows, A.comm, size)
