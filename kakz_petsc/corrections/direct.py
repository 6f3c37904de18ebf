"""The solver of a coarsest level that is too large to gather on every rank."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import IndefiniteError
from ..support.matrices import Owner, apply_placed, from_local_rows, new_vector
from ..support.options import inserted
from ..sweeps.nodes import NodeMatrix
from ..sweeps.partition import moved
from ..sweeps.seidel import Numbering

_PREFIX = "kakz_coarsest_"


class DirectSolver:
    """A sparse factorisation of PETSc's: by MUMPS over all ranks, or else on the first rank.

    A shift of the size of rounding makes a singular matrix definite.
    """

    held = np.zeros(0, int)
    smallest = 1.0

    def __init__(self, matrix: NodeMatrix, lengths: Array, own: Owner) -> None:
        comm, arrivals, package = matrix.halo.comm, None, _package(matrix.halo.comm.size)
        unknowns = comm.tompi4py().allreduce(np.count_nonzero(lengths))
        self.description = f"{unknowns} unknowns, sparse factor by {package}"
        if comm.size > 1 and package != "mumps":
            matrix, arrivals = moved(matrix, np.zeros(matrix.nodes, int), own)
            lengths = arrivals.of_ghosts(lengths)
        size, nodes = matrix.block, matrix.nodes
        self._numbering = Numbering(arrivals, np.arange(nodes, dtype=np.int32), size, own)
        self._b, self._x = (blocks.zeros(nodes, size) for _ in "bx")
        rows = _shifted_rows(matrix, np.where(lengths > 0, 4 * matrix.noise**2 * lengths, 1))
        factoring = PETSc.COMM_SELF if arrivals else comm
        if arrivals:
            rows = rows[:, : nodes * size]
        self._vectors = [own(new_vector((nodes * size, rows.shape[1]), factoring)) for _ in "bx"]
        self._pc = None
        if nodes or not arrivals:
            self._pc = own(PETSc.PC().create(factoring))
            self._pc.setOperators(own(from_local_rows(rows, factoring, nodes * size)))
            _factor(self._pc, package)
        ones = blocks.zeros(self._numbering.outer_size) + 1
        self.solve(ones.copy(), ones)  # a factorisation that failed answers with infinities
        if comm.tompi4py().allreduce(not np.isfinite(ones).all()):
            raise IndefiniteError("the matrix of the aggregates has no Cholesky factor")

    def solve(self, b: Array, x: Array) -> None:
        self._numbering.inward(b, self._b)
        if self._pc:
            apply_placed(self._pc.apply, self._vectors[0], self._b, self._vectors[1], self._x)
        self._numbering.outward(self._x, x)

    def null_vector(self, index: int, x: Array) -> None:
        raise IndexError("a shifted factor shows no null vectors")


def _package(ranks: int) -> str:
    has = PETSc.Sys.hasExternalPackage
    if ranks > 1 and has("mumps"):
        return "mumps"
    return "cholmod" if has("suitesparse") and PETSc.ScalarType(0).dtype.kind == "f" else "petsc"


def _shifted_rows(matrix: NodeMatrix, shift: Array) -> sp.csr_matrix:
    (values, first, columns), size, nodes = matrix.blocks, matrix.block, matrix.nodes
    ranges, rank = matrix.halo.ranges, matrix.halo.comm.rank
    shape = nodes * size, ranges[-1] * size
    if not nodes:
        return sp.csr_matrix(shape, dtype=values.dtype)
    values = values * (columns != matrix.blocks.rows())[:, None, None]
    diagonal = matrix.diagonal + shift[:, :, None] * np.eye(size)
    places = np.arange(nodes + 1)
    off = sp.bsr_matrix((values, matrix.global_columns(), first), shape).tocsr()
    return off + sp.bsr_matrix((diagonal, ranges[rank] + places[:-1], places), shape).tocsr()


def _factor(pc: PETSc.PC, package: str) -> None:
    """PETSc's complex Cholesky does not conjugate."""
    options = {
        "pc_type": "cholesky" if PETSc.ScalarType(0).dtype.kind == "f" else "lu",
        "pc_factor_mat_solver_type": package,
        "pc_factor_zeropivot": 1e-300,
    }
    if package == "mumps":  # stiff parts would make it delay pivots, until its work space runs out
        options["mat_mumps_cntl_1"] = 0.0
    if package == "petsc":
        options["pc_factor_mat_ordering_type"] = "nd"
    pc.setOptionsPrefix(_PREFIX)
    with inserted({_PREFIX + key: value for key, value in options.items()}):
        pc.setFromOptions()
        pc.setUp()
