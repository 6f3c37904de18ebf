"""CHOLMOD, UMFPACK, MUMPS and SciPy's SuperLU, each with an analysis that tells its size first."""

from __future__ import annotations

from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..support import native
from ..support.deferred import MPI, Array, PETSc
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
ZERO_PIVOT = 71, 81  # PETSc's error codes, from LU and from Cholesky
_MUMPS_ZERO_PIVOT = -6, -10, -40
_MUMPS_NO_ROOM = -8, -9, -14, -15, -17, -20
_MUMPS_NO_MEMORY = -5, -7, -13, -19
# Per cent of work space beyond its estimate, for delayed pivots. A matrix that needs more than the
# last is being factored as a dense one.
_MUMPS_MARGINS = [35, 200, 800, 3200, 12800]
# No pivoting: stiff parts would make it delay pivots, until its work space ran out.
# And no ScaLAPACK, which would hide the negative pivots of the last block.
_MUMPS_DEFINITE: dict[str, Any] = {"mat_mumps_cntl_1": 0.0, "mat_mumps_icntl_13": 1}
_LIBRARY_ERROR = 76  # PETSc's code for UMFPACK's failures, of which only lack of memory can occur

_UNEVEN_COLUMNS = 2.5  # a mesh's factor takes so many times the flops of one with equal columns
_PIVOTING = 2  # times the entries that LU would have if all its pivots were on the diagonal
_LONG_COLUMNS = 100  # mean entries, from which MUMPS's dense kernels beat UMFPACK's low overhead
_DENSE_ROW = 10  # times the root of the size: a longer row is dense, as for AMD and COLAMD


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
        if kind is Kind.DEFINITE:
            return cls(entries, flops, _entry_bytes() * entries)
        return cls(2 * entries, 2 * flops, 2 * _PIVOTING * _entry_bytes() * entries)


def _entry_bytes() -> int:
    return np.dtype(PETSc.ScalarType).itemsize + 4  # with indices and work space


class FactorError(Exception):
    """There can be no factor, for another cause than a pivot. The message completes "as ..."."""


class PivotingError(FactorError):
    """The factor has outgrown what its analysis foresaw, and the memory that it may take."""

    def __init__(self, package: str, room: float) -> None:
        super().__init__(f"{package}'s pivoting needs more than the {room / 1e6:.4g} MB allowed")


class _Entry(NamedTuple):
    needs: str
    """The name under which PETSc lists it."""
    kinds: tuple[Kind, ...]
    is_parallel: bool


# PETSc's packages, by the name of their solver type, the quickest first.
_TABLE = {
    "cholmod": _Entry("suitesparse", (Kind.DEFINITE,), is_parallel=False),
    "umfpack": _Entry("suitesparse", (Kind.SYMMETRIC, Kind.GENERAL), is_parallel=False),
    "mumps": _Entry("mumps", tuple(Kind), is_parallel=True),
}


def packages_for(kind: Kind, ranks: int) -> list[str]:
    """Those of the table that this PETSc has, and that suit."""
    return [
        name
        for name, entry in _TABLE.items()
        if kind in entry.kinds and (entry.is_parallel or ranks == 1) and has_package(entry.needs)
    ]


def direct_options(comm: MPI.Comm) -> dict[str, Any]:
    """For one of PETSc's PCs to factor a definite matrix, with or without a package."""
    kind = "cholesky" if is_real() else "lu"  # PETSc's complex Cholesky does not conjugate
    for name in packages_for(Kind.DEFINITE if is_real() else Kind.GENERAL, comm.size):
        options = {"mumps": _MUMPS_DEFINITE, "cholmod": {"mat_cholmod_print": 0}}.get(name, {})
        return {"pc_type": kind, "pc_factor_mat_solver_type": name, **options}
    return {
        "pc_type": "redundant",
        "redundant_pc_type": kind,
        "redundant_pc_factor_mat_ordering_type": "nd",
        "redundant_pc_factor_zeropivot": 1e-300,
    }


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
        if code and code not in ZERO_PIVOT:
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
    _options = {"mat_umfpack_prl": 0}  # or it would print that it is out of memory

    def __init__(self, matrix: PETSc.Mat, size: Size, own: Owner) -> None:
        super().__init__(matrix, Kind.GENERAL, own)
        self.size, self._analysed = size, False

    def factor(self, room: float) -> bool:
        """It reports no zero pivot, but then answers with infinities."""
        if not self._analysed:
            self._analyse()
            self._analysed = True
        # Pivots off the diagonal can make any fill. It keeps factors and fronts in one block.
        with native.suitesparse_blocks_of_at_most(room):
            code = self._step("Numeric")
        if code == _LIBRARY_ERROR:
            raise PivotingError(self.name, room)
        return self._checked(code)


class Mumps(PetscPackage):
    name = "MUMPS"
    overhead = 500.0

    def __init__(self, matrix: PETSc.Mat, kind: Kind, own: Owner) -> None:
        self._options = dict(_MUMPS_DEFINITE) if kind is Kind.DEFINITE else {}
        self._definite = kind is Kind.DEFINITE and is_real()
        self._matrix, self.kind = matrix, kind if is_real() else Kind.GENERAL  # it won't conjugate
        self._own, self._margins = own(Owner()), _MUMPS_MARGINS
        self._start()

    def factor(self, room: float) -> bool:
        while True:
            if self._factor.getMumpsInfog(1) < 0:  # PETSc takes no further step after an error
                self._start()
            if self.size.bytes > room:
                raise PivotingError(self.name, room)
            failed, code = self._step("Numeric"), self._factor.getMumpsInfog(1)
            if code >= 0:
                return self._checked(failed) and not self._has_negative_pivots()
            if code in _MUMPS_ZERO_PIVOT:
                return False
            if code not in _MUMPS_NO_ROOM or len(self._margins) == 1:
                raise _mumps_error(code)
            self._margins = self._margins[1:]

    def _start(self) -> None:
        self._own.destroy()
        self._options["mat_mumps_icntl_14"] = self._margins[0]
        super().__init__(self._matrix, self.kind, self._own)
        self._analyse()
        if (code := self._factor.getMumpsInfog(1)) < 0 and code not in _MUMPS_ZERO_PIVOT:
            raise _mumps_error(code)
        entries = self._factor.getMumpsInfog(20)
        entries = entries if entries >= 0 else -1e6 * entries
        flops, megabytes = self._factor.getMumpsRinfog(1), self._factor.getMumpsInfog(16)
        share = _entry_bytes() * entries / self._matrix.comm.size  # it rounds megabytes down
        self.size = Size(entries, flops, 1e6 * megabytes or share)

    def _has_negative_pivots(self) -> bool:
        return self._definite and self._factor.getMumpsInfog(12) > 0

    def solve(self, b: Array, out: Array, transposed: bool) -> None:
        if b.shape[1] > 1 and not transposed:
            self._solve_block(b, out)
        else:
            super().solve(b, out, transposed)


def _mumps_error(code: int) -> FactorError:
    if code in _MUMPS_NO_ROOM:
        return FactorError(f"MUMPS ran out of work space for delayed pivots (its error {code})")
    if code in _MUMPS_NO_MEMORY:
        return FactorError(f"MUMPS ran out of memory (its error {code})")
    return FactorError(f"MUMPS ended with its error {code}")


class SuperLU:
    """SciPy's, which has no analysis. Its ordering nearly always beats the envelope's size."""

    name = "SciPy's SuperLU"
    overhead = 0.0

    def __init__(self, matrix: PETSc.Mat, kind: Kind) -> None:
        self._matrix, self.kind = matrix, kind if kind is Kind.DEFINITE else Kind.GENERAL
        rows = matrix.getSize()[0]
        self.size = Size.of(_envelope(_graph(matrix)), rows, Kind.GENERAL)
        if kind is not Kind.DEFINITE and _is_dense(local_rows(matrix)).any():
            # A dense row that becomes a pivot fills the rows below, and SuperLU cannot be stopped.
            self.size = self.size._replace(bytes=max(self.size.bytes, _entry_bytes() * rows**2))

    def factor(self, room: float) -> bool:
        columns = local_rows(self._matrix).tocsc()
        definite = self.kind is Kind.DEFINITE
        how = ("MMD_AT_PLUS_A", 0.0) if definite else ("COLAMD", 0.1)
        try:
            self._factor = splu(columns, *how, options={"SymmetricMode": definite})
        except RuntimeError as error:
            if "singular" in str(error):
                return False
            raise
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
    """By the quickest package that there is. On several ranks PETSc must have one."""
    names = packages_for(kind, matrix.comm.size)
    if not names:
        return SuperLU(matrix, kind)
    if names[0] == "cholmod":
        return Cholmod(matrix, own)
    if names[0] == "umfpack":
        rows = matrix.getSize()[0]
        with Owner() as brief:  # PETSc does not pass on UMFPACK's own estimate
            graph = brief(from_local_rows(_graph(matrix), matrix.comm))
            entries = Cholmod(graph, brief).size.entries
        if entries <= _LONG_COLUMNS * rows or "mumps" not in names:
            return Umfpack(matrix, Size.of(entries, rows, kind), own)
    return Mumps(matrix, kind, own)


def stand_in(failed: Package, matrix: PETSc.Mat, kind: Kind, own: Owner) -> Package | None:
    """After a `PivotingError`. MUMPS delays the pivots that UMFPACK takes off the diagonal."""
    if isinstance(failed, Umfpack) and "mumps" in packages_for(kind, matrix.comm.size):
        return Mumps(matrix, kind, own)
    return None


def _is_dense(rows: sp.csr_matrix) -> Array:
    return np.diff(rows.indptr) > _DENSE_ROW * np.sqrt(rows.shape[0])


def _graph(matrix: PETSc.Mat) -> sp.csr_matrix:
    """The pattern of A + A^T + I."""
    rows = local_rows(matrix)
    rows.data = np.ones(rows.nnz, np.int8)
    return sp.csr_matrix(rows + rows.T + sp.identity(rows.shape[0], np.int8, "csr"))


def _envelope(graph: sp.csr_matrix) -> float:
    """The entries of a Cholesky factor in reverse Cuthill-McKee order, with dense rows last."""
    size = graph.shape[0]
    sparse = np.flatnonzero(~_is_dense(graph))
    if not sparse.size:
        return size**2 / 2
    graph = graph[sparse][:, sparse]
    position = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    first = np.minimum.reduceat(position[graph.indices], graph.indptr[:-1])
    return float(np.sum(position - first + 1) + size * (size - sparse.size))
