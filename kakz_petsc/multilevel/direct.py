"""The solver of a coarsest level that is too large to gather on every rank."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..direct.packages import direct_options
from ..graph.nodes import NodeMatrix
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import IndefiniteError
from ..support.matrices import Owner, apply_placed, from_local_rows, new_vector
from ..support.options import inserted

_PREFIX = "kakz_coarsest_"

MOST_FACTORED = 50_000
"""Unknowns of rigid pieces of a mesh, which nothing but a factor would solve."""


class DirectSolver:
    """A sparse factor of PETSc's. A shift of the size of rounding makes the matrix definite."""

    nullity = 0
    smallest = 1.0

    def __init__(self, matrix: NodeMatrix, lengths: Array, own: Owner) -> None:
        comm, shift = matrix.halo.comm, np.where(lengths > 0, 4 * matrix.noise**2 * lengths, 1)
        options = direct_options(comm.tompi4py())
        unknowns = comm.tompi4py().allreduce(np.count_nonzero(lengths))
        package = options.get("pc_factor_mat_solver_type", "petsc")
        self.description = f"{unknowns} unknowns, sparse factor by {package}"
        A = own(from_local_rows(_shifted_rows(matrix, shift), comm, lengths.size))
        self._vectors = [own(new_vector(A.getSizes()[0], comm)) for _ in "bx"]
        self._pc = own(PETSc.PC().create(comm))
        self._pc.setOperators(A)
        self._pc.setOptionsPrefix(_PREFIX)
        with inserted({_PREFIX + key: value for key, value in options.items()}):
            self._pc.setFromOptions()
            self._pc.setUp()
        ones = blocks.zeros(lengths.size) + 1
        self.solve(ones.copy(), ones)  # a factorisation that failed answers with infinities
        if comm.tompi4py().allreduce(not np.isfinite(ones).all()):
            raise IndefiniteError("the matrix of the aggregates has no Cholesky factor")

    def solve(self, b: Array, x: Array) -> None:
        for load, out in blocks.by_columns(blocks.of_nodes(b), blocks.of_nodes(x)):
            apply_placed(self._pc.apply, self._vectors[0], load, self._vectors[1], out)

    def null_vector(self, index: int, x: Array) -> None:
        raise IndexError("a shifted factor shows no null vectors")

    def adjoint(self) -> DirectSolver:
        return self


def _shifted_rows(matrix: NodeMatrix, shift: Array) -> sp.csr_matrix:
    diagonal, halo = matrix.diagonal + shift[:, :, None] * np.eye(matrix.block), matrix.halo
    return matrix.blocks.with_diagonal(diagonal, halo.global_indices, halo.ranges[-1])
