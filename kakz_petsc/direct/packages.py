"""CHOLMOD, UMFPACK, MUMPS and SciPy's SuperLU, each with an analysis that tells its size first."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..support import native
from ..support.deferred import Array, PETSc
from ..support.logs import count_products
from ..support.matrices import (
    Owner,
    apply_placed,
    dense_matrix,
    dense_rows,
    from_local_rows,
    local_rows,
    new_vector,
)
from ..support.options import inserted

_PREFIX = "kakz_factor_"
_ZERO_PIVOT = 71, 81  # PETSc's error codes, from LU and from Cholesky
_MUMPS_ZERO_PIVOT = -6, -10, -40
_MUMPS_NO_ROOM = -8, -9, -14, -15, -17, -20
_MUMPS_MARGINS = [35, 200, 800]  # per cent of work space beyond its estimate, for delayed pivots

_UNEVEN_COLUMNS = 2.5  # a mesh's factor takes so many times the flops of one with equal columns
_PIVOTING = 2  # times the entries that LU would have if all its pivots were on the diagonal
_LONG_COLUMNS = 100  # mean entries, from which MUMPS's dense kernels beat UMFPACK's low overhead


class Kind(Enum):
    DEFINITE = "Cholesky"
    SYMMETRIC = "LDL^T"
    GENERAL = "LU"


class Size(NamedTuple):
    entries: float
    flops: float
    bytes: float
    """On the rank that needs most."""

    @classmethod
    def of(cls, entries: float, rows: int, kind: Kind) -> Size:
        """From the entries of a Cholesky factor of the same pattern."""
        flops = _UNEVEN_COLUMNS * entries**2 / max(rows, 1)
        each = np.dtype(PETSc.ScalarType).itemsize + 4  # with indices and work space
        if kind is Kind.DEFINITE:
            return cls(entries, flops, each * entries)
        return cls(2 * entries, 2 * flops, 2 * _PIVOTING * each * entries)


class FactorError(Exception):
    """A package has failed, for another cause than a pivot."""


def has_package(name: str) -> bool:
    """From 3.21, PETSc lists the parts of SuiteSparse instead of the whole."""
    listed = PETSc.Sys.hasExternalPackage
    return bool(listed(name) or name == "suitesparse" and listed("cholmod") and listed("umfpack"))


def is_real() -> bool:
    return np.dtype(PETSc.ScalarType).kind == "f"


class PetscPackage:
    """A factor of `matrix`, whose values may change between calls of `factor`."""

    size: Size
    overhead = 0.0
    """The work that a solve takes for each row, beyond that for the entries."""
    name: str
    _options: dict[str, object] = {}

    def __init__(self, matrix: PETSc.Mat, kind: Kind, own: Owner) -> None:
        self._matrix, self.kind = matrix, kind
        self._stem = "MatLUFactor" if kind is Kind.GENERAL else "MatCholeskyFactor"
        pc = own(PETSc.PC().create(matrix.comm))
        pc.setOperators(matrix)
        pc.setType("lu" if kind is Kind.GENERAL else "cholesky")
        pc.setFactorSolverType(self.name.lower())
        pc.setFactorSetUpSolverType()
        self._factor = own(pc.getFactorMatrix())
        self._factor.setOptionsPrefix(_PREFIX)
        self._vectors = [own(new_vector(matrix.getSizes()[0], matrix.comm)) for _ in "bx"]

    def _analyse(self) -> None:
        orderings = (None, None) if self.kind is Kind.GENERAL else (None,)
        self._checked(self._step("Symbolic", *orderings))

    def _step(self, name: str, *arguments: None) -> int:
        with inserted({_PREFIX + key: value for key, value in self._options.items()}):
            return native.factor_step(self._stem + name, self._factor, self._matrix, *arguments)

    def _checked(self, code: int) -> bool:
        if code and code not in _ZERO_PIVOT:
            raise FactorError(f"{self.name} ended with PETSc's error {code}")
        return not code

    def factor(self, room: float) -> bool:
        """False if a pivot is zero or, in a Cholesky factor, negative. `room` is in bytes."""
        return self._checked(self._step("Numeric"))

    def solve(self, b: Array, out: Array, transposed: bool) -> None:
        solve = self._factor.solveTranspose if transposed else self._factor.solve
        for column in range(b.shape[1]):
            load, x = np.ascontiguousarray(b[:, column]), np.empty(len(out), out.dtype)
            apply_placed(solve, self._vectors[0], load, self._vectors[1], x)
            out[:, column] = x

    def _solve_block(self, b: Array, out: Array) -> None:
        with Owner() as own:
            loads = own(dense_matrix(b, self._matrix.comm))
            self._factor.matSolve(loads, solutions := own(loads.duplicate()))
            out[:] = dense_rows(solutions)


class Cholmod(PetscPackage):
    name = "CHOLMOD"
    # Its LDL^T would accept negative pivots, and it would print a warning of those in LL^T.
    _options = {"mat_cholmod_final_asis": 0, "mat_cholmod_final_ll": 1, "mat_cholmod_print": 0}

    def __init__(self, matrix: PETSc.Mat, own: Owner) -> None:
        matrix.setOption(PETSc.Mat.Option.HERMITIAN, True)
        super().__init__(matrix, Kind.DEFINITE, own)
        self._analyse()
        self.size = Size.of(self._factor.getInfo()["nz_used"], matrix.getSize()[0], self.kind)

    def solve(self, b: Array, out: Array, transposed: bool) -> None:
        if b.shape[1] > 1:
            self._solve_block(b, out)
        else:
            super().solve(b, out, transposed)


class Umfpack(PetscPackage):
    name = "UMFPACK"

    def __init__(self, matrix: PETSc.Mat, size: Size, own: Owner) -> None:
        super().__init__(matrix, Kind.GENERAL, own)
        self.size, self._analysed = size, False

    def factor(self, room: float) -> bool:
        """It reports no zero pivot, but then answers with infinities."""
        if not self._analysed:
            self._analyse()
            self._analysed = True
        return super().factor(room)


class Mumps(PetscPackage):
    name = "MUMPS"
    overhead = 500.0

    def __init__(self, matrix: PETSc.Mat, kind: Kind, own: Owner) -> None:
        self._options = {}
        if kind is Kind.DEFINITE:
            # No pivoting: stiff parts would make it delay pivots, until its work space ran out.
            # And no ScaLAPACK, which would hide the negative pivots of the last block.
            self._options = {"mat_mumps_cntl_1": 0.0, "mat_mumps_icntl_13": 1}
        self._definite = kind is Kind.DEFINITE and is_real()
        self._matrix, self.kind = matrix, kind if is_real() else Kind.GENERAL  # it won't conjugate
        self._own, self._margins = own(Owner()), _MUMPS_MARGINS
        self._start()

    def factor(self, room: float) -> bool:
        while True:
            if self._factor.getMumpsInfog(1) < 0:  # PETSc takes no further step after an error
                self._start()
            if self.size.bytes > room:
                raise FactorError("MUMPS's pivoting needs more memory than is allowed")
            failed, code = self._step("Numeric"), self._factor.getMumpsInfog(1)
            if code >= 0:
                return self._checked(failed) and not self._has_negative_pivots()
            if code not in _MUMPS_NO_ROOM + _MUMPS_ZERO_PIVOT:
                raise FactorError(f"MUMPS ended with its error {code}")
            if code in _MUMPS_ZERO_PIVOT or len(self._margins) == 1:
                return False  # only zero pivots are put off for so long
            self._margins = self._margins[1:]

    def _start(self) -> None:
        self._own.destroy()
        self._options["mat_mumps_icntl_14"] = self._margins[0]
        super().__init__(self._matrix, self.kind, self._own)
        self._analyse()
        if (code := self._factor.getMumpsInfog(1)) < 0 and code not in _MUMPS_ZERO_PIVOT:
            raise FactorError(f"MUMPS's analysis ended with its error {code}")
        entries = self._factor.getMumpsInfog(20)  # in millions, if negative
        flops, megabytes = self._factor.getMumpsRinfog(1), self._factor.getMumpsInfog(16)
        self.size = Size(entries if entries >= 0 else -1e6 * entries, flops, 1e6 * megabytes)

    def _has_negative_pivots(self) -> bool:
        return self._definite and self._factor.getMumpsInfog(12) > 0

    def solve(self, b: Array, out: Array, transposed: bool) -> None:
        if b.shape[1] > 1 and not transposed:
            self._solve_block(b, out)
        else:
            super().solve(b, out, transposed)


class SuperLU:
    """SciPy's, which has no analysis. Its ordering nearly always beats the envelope's size."""

    name = "SciPy's SuperLU"
    overhead = 0.0

    def __init__(self, matrix: PETSc.Mat, kind: Kind) -> None:
        self._matrix, self.kind = matrix, kind if kind is Kind.DEFINITE else Kind.GENERAL
        self.size = Size.of(_envelope(_graph(matrix)), matrix.getSize()[0], Kind.GENERAL)

    def factor(self, room: float) -> bool:
        columns = local_rows(self._matrix).tocsc()
        definite = self.kind is Kind.DEFINITE
        how = ("MMD_AT_PLUS_A", 0.0) if definite else ("COLAMD", 0.1)
        try:
            self._factor = splu(columns, *how, options={"SymmetricMode": definite})
        except RuntimeError:
            return False
        except MemoryError as error:
            raise FactorError("SuperLU ran out of memory") from error
        entries, rows = self._factor.nnz, columns.shape[0]
        self.size = Size.of(entries / 2, rows, Kind.GENERAL)
        return not definite or bool(np.all(self._factor.U.diagonal().real > 0))

    def solve(self, b: Array, out: Array, transposed: bool) -> None:
        out[:] = self._factor.solve(b, "T" if transposed else "N")
        count_products(self._factor.nnz * b.shape[1])


Package = PetscPackage | SuperLU


def analysed(matrix: PETSc.Mat, kind: Kind, own: Owner) -> Package:
    """By the quickest package that there is. On several ranks PETSc must have MUMPS."""
    if matrix.comm.size > 1 or (has_package("mumps") and not has_package("suitesparse")):
        return Mumps(matrix, kind, own)
    if not has_package("suitesparse"):
        return SuperLU(matrix, kind)
    if kind is Kind.DEFINITE:
        return Cholmod(matrix, own)
    rows = matrix.getSize()[0]
    with Owner() as brief:  # PETSc does not pass on UMFPACK's own estimate
        entries = Cholmod(brief(from_local_rows(_graph(matrix), matrix.comm)), brief).size.entries
    if entries > _LONG_COLUMNS * rows and has_package("mumps"):
        return Mumps(matrix, kind, own)
    return Umfpack(matrix, Size.of(entries, rows, kind), own)


def _graph(matrix: PETSc.Mat) -> sp.csr_matrix:
    """The pattern of A + A^T + I."""
    rows = local_rows(matrix)
    rows.data = np.ones(rows.nnz, np.int8)
    return sp.csr_matrix(rows + rows.T + sp.identity(rows.shape[0], np.int8, "csr"))


def _envelope(graph: sp.csr_matrix) -> float:
    """The entries of a Cholesky factor in reverse Cuthill-McKee order, with dense rows last."""
    size = graph.shape[0]
    sparse = np.flatnonzero(np.diff(graph.indptr) <= 10 * np.sqrt(size))
    if not sparse.size:
        return size**2 / 2
    graph = graph[sparse][:, sparse]
    position = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    first = np.minimum.reduceat(position[graph.indices], graph.indptr[:-1])
    return float(np.sum(position - first + 1) + size * (size - sparse.size))
