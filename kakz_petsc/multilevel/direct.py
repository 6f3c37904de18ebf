"""The solver of a coarsest level that is too large to gather on every rank."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ..direct.factor import Factor
from ..direct.packages import FactorError
from ..graph.nodes import NodeMatrix
from ..support import blocks
from ..support.deferred import Array
from ..support.errors import IndefiniteError, InputError
from ..support.matrices import Owner, from_local_rows

MOST_FACTORED = 50_000
"""Unknowns of rigid pieces of a mesh, which nothing but a factor would solve."""


class DirectSolver:
    """A sparse factor. A shift of the size of rounding makes the matrix definite."""

    nullity = 0
    smallest = 1.0

    def __init__(self, matrix: NodeMatrix, lengths: Array, own: Owner) -> None:
        comm, shift = matrix.halo.comm, np.where(lengths > 0, 4 * matrix.noise**2 * lengths, 1)
        self._factor = own(Factor())
        try:
            with Owner() as temporary:
                A = temporary(from_local_rows(_shifted_rows(matrix, shift), comm, lengths.size))
                self._factor.analyse(A, definite=True)
            if not self._factor.make(math.inf):
                raise IndefiniteError("the matrix of the aggregates has no Cholesky factor")
        except FactorError as error:
            raise InputError(f"the last level of aggregates has no factor, as {error}") from error
        unknowns = comm.tompi4py().allreduce(np.count_nonzero(lengths))
        self.description = f"{unknowns} unknowns, sparse factor by {self._factor.package}"

    def solve(self, b: Array, x: Array) -> None:
        self._factor.solve(blocks.of_nodes(b), blocks.of_nodes(x))

    def null_vector(self, index: int, x: Array) -> None:
        raise IndexError("a shifted factor shows no null vectors")

    def adjoint(self) -> DirectSolver:
        return self


def _shifted_rows(matrix: NodeMatrix, shift: Array) -> sp.csr_matrix:
    diagonal, halo = matrix.diagonal + shift[:, :, None] * np.eye(matrix.block), matrix.halo
    return matrix.blocks.with_diagonal(diagonal, halo.global_indices, halo.ranges[-1])
