"""The coarsening of a matrix that is not Hermitian, on the aggregates of a Hermitian surrogate."""

from __future__ import annotations

import copy
import math

import numpy as np
import scipy.sparse as sp

from ..direct.factor import Factor
from ..direct.packages import FactorError
from ..graph.agglomeration import Agglomeration
from ..graph.nodes import NodeMatrix
from ..graph.partition import moved
from ..graph.renumbering import Nodes, aligned
from ..smoothers.block import Numbering
from ..smoothers.square_block import SquareBlockSmoother
from ..support.blocks import ROUNDING, allsum
from ..support.deferred import Array, PETSc
from ..support.errors import UnsuitableError
from ..support.logs import event
from ..support.matrices import Csr, Owner, from_local_rows, local_rows
from .galerkin import Galerkin
from .gathered import MOST_GATHERED, GatheredSolver
from .hermitian import RigidAggregates
from .hierarchy import CoarseSolver, Size, Step
from .pinned import PinnedLU
from .smoothing import sparse_galerkin
from .transfers import Aggregates, Space, SparseSpace

_STRETCH = 1.3  # of the first correction, which is flat on each aggregate and so falls short


class GuidedAggregates:
    """A `Coarsening`. The `guide` chooses each space; sweeps and Galerkin products are on A.

    Parameters
    ----------
    parts
        A has so many consecutive unknowns for each of the guide's, and every space serves each.
    """

    def __init__(self, A: PETSc.Mat, guide: RigidAggregates, parts: int, own: Owner) -> None:
        self._guide, self._parts, self._own = guide, parts, own
        self.cycle_ratios, block = guide.cycle_ratios, self._lengths.shape[1]
        table = None
        if guide.shift:
            rows = guide.shift.table[..., None]
            table = np.where(rows < 0, -1, parts * rows + np.arange(parts)).reshape(-1, block)
        whole, self._shift = aligned(A, Nodes(block, table), own)
        self._matrix = NodeMatrix.of(whole, Csr.of(whole), block, own)
        if self._shift:
            whole.destroy()

    @property
    def comm(self) -> PETSc.Comm:
        return self._guide.comm

    @property
    def ranges(self) -> Array:
        return self._guide.ranges

    def entries(self) -> int:
        return int(self._totals(self._matrix.blocks.values.size)[0])

    def step(self, omega: float, single: bool) -> Step | None:
        matrix, lengths, own, arrivals = self._matrix, self._lengths, self._own, None
        if (model := self._guide.step(omega, single)) is None:
            return None
        assert model.space is not None
        layout = self._guide.layouts[-1]
        with event("Graph"):
            if layout.target_ranks is not None:
                matrix, arrivals = moved(matrix, layout.target_ranks, own)
                lengths = arrivals.of_ghosts(lengths)
            numbering = Numbering(arrivals, layout.order, matrix.block, own, self._shift)
            smoother = SquareBlockSmoother(matrix, lengths, numbering, omega, own)
        del matrix, self._matrix  # its memory is free for the coarse levels
        space, self._shift = self._for_each_part(model.space), None
        with event("Galerkin"):
            if isinstance(space, Aggregates):
                self._matrix = Galerkin(smoother, space, own).matrix
            else:
                self._matrix = sparse_galerkin(smoother, space, own)
        size = Size(self._parts * model.size.unknowns, int(self._totals(smoother.entries)[0]))
        stretch = omega * (_STRETCH if len(self._guide.layouts) == 1 else 1.0)
        return Step(size, smoother, space, numbering, stretch, model.remarks)

    def solver(self, allowance: float, anyway: bool) -> CoarseSolver | None:
        matrix, lengths = self._matrix, self._lengths.ravel()
        unknowns = int(self.ranges[-1]) * matrix.block
        if unknowns**2 > allowance and not anyway:  # the factors may be dense
            return None
        rows = matrix.blocks.scalar_rows(self.ranges[-1], matrix.halo.global_indices)
        start = self.ranges[self.comm.rank] * matrix.block
        padding = 1.0 * (lengths == 0), start + np.arange(len(lengths)), np.arange(len(lengths) + 1)
        rows = rows + sp.csr_matrix(padding, rows.shape)
        floor = matrix.noise**2 * lengths
        if unknowns <= MOST_GATHERED:
            factor = PinnedLU(self.comm.tompi4py(), rows, floor, matrix.block)
            return GatheredSolver(factor, self.comm, self.ranges)
        with Owner() as temporary:
            return SparseLU(temporary(from_local_rows(rows, self.comm, len(floor))), self._own)

    def move(self, agglomeration: Agglomeration) -> None:
        self._guide.move(agglomeration)
        self._matrix = agglomeration.matrix(self._matrix, self._own) or self._matrix

    @property
    def _lengths(self) -> Array:
        return np.repeat(self._guide.lengths, self._parts, axis=1)

    def _totals(self, *counts: int) -> Array:
        return allsum(self.comm.tompi4py(), np.array(counts, np.int64))

    def _for_each_part(self, space: Space) -> Space:
        if self._parts == 1:
            return space
        if isinstance(space, Aggregates):
            return space._replace(basis=np.kron(space.basis, np.eye(self._parts)))
        P = self._own(for_each_part(space.P, self._parts))
        return SparseSpace(P, P, self._parts * space.width)


class SparseLU:
    """A `CoarseSolver` for a matrix that is too large to gather, and that nothing else solves."""

    nullity = 0
    smallest = 1.0

    def __init__(self, A: PETSc.Mat, own: Owner) -> None:
        self._factor, self._is_adjoint = own(Factor()), False
        fault = "the matrix is nonsymmetric, and one of its subspaces has no LU factors"
        try:
            self._factor.analyse(A, False, np.full(A.getLocalSize()[0], ROUNDING))
            if not self._factor.make(math.inf):
                raise UnsuitableError(fault, fault)
        except FactorError as error:
            raise UnsuitableError(fault, fault) from error
        self.description = f"{A.getSize()[0]} unknowns, {self._factor.description}"

    def solve(self, b: Array, x: Array) -> None:
        factor, out = self._factor, x.reshape(-1, 1)
        before, after = (factor.rows, factor.columns)[:: -1 if self._is_adjoint else 1]
        factor.solve(before.reshape(-1, 1) * b.reshape(-1, 1), out, self._is_adjoint)
        out *= after.reshape(-1, 1)

    def null_vector(self, index: int, x: Array) -> None:
        raise IndexError("a shifted factor shows no null vectors")

    def adjoint(self) -> SparseLU:
        twin = copy.copy(self)
        twin._is_adjoint = not self._is_adjoint
        return twin


def for_each_part(P: PETSc.Mat, parts: int) -> PETSc.Mat:
    """A new matrix, the Kronecker product of P and the identity of that size."""
    if parts == 1:
        return P.duplicate(copy=True)
    rows = sp.kron(local_rows(P), sp.identity(parts, format="csr"), "csr")
    rows.eliminate_zeros()
    return from_local_rows(rows, P.comm, parts * P.getLocalSize()[1])
