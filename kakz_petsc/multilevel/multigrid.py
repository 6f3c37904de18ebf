"""The correction on aggregates, solved level by level, and the sweep that belongs to it."""

from __future__ import annotations

import copy

import numpy as np
import scipy.sparse as sp

from ..graph.halo import ranges_of
from ..graph.nodes import NodeMatrix, check_width
from ..graph.renumbering import Nodes, aligned
from ..smoothers.base import Smoother
from ..smoothers.block import BlockSmoother
from ..smoothers.renumbered import RenumberedSmoother
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.krylov import Map
from ..support.matrices import Csr, Owner, from_local_rows, local_rows
from .aggregation import Modes
from .hermitian import RigidAggregates
from .hierarchy import Hierarchy
from .reuse import Layout
from .transfers import Aggregates

Kept = tuple[tuple[int, ...], list[Layout]]


def rigid_aggregates(
    A: PETSc.Mat,
    own: Owner,
    modes: Array | None = None,
    block: int = 1,
    active: Array | None = None,
    earlier: Kept | None = None,
    rows: list[Csr] | None = None,
    diagonal: Array | None = None,
    nodes: Nodes | None = None,
) -> RigidAggregates:
    """The coarsening of a `Multilevel`, which describes the arguments."""
    diagonal = _diagonal(A) if diagonal is None else diagonal
    vectors = blocks.zeros(len(diagonal)) + 1 if modes is None else modes
    check_width(max(block, vectors.shape[1]))
    arrays = [vectors, diagonal, diagonal > 0 if active is None else active]
    nodes = nodes or Nodes(block)
    whole, shift = aligned(A, nodes, own)
    if shift:
        arrays, rows = [shift.inward_modes(vectors), *map(shift.inward, arrays[1:])], None
    layouts = earlier[1] if earlier and earlier[0] == _shape(A, modes, block) else None
    matrix = NodeMatrix.of(whole, rows.pop() if rows else Csr.of(whole), block, own)
    if shift:
        whole.destroy()
    finest = Modes.finest(block, *arrays)
    if nodes.apart is not None and finest.frames is not None:
        finest.frames[nodes.apart] = 0  # so that no joint holds them
    return RigidAggregates(matrix, finest, own, layouts, shift)


def _diagonal(A: PETSc.Mat) -> Array:
    with Owner() as own:
        return own(A.getDiagonal()).array_r.real.copy()


def _shape(A: PETSc.Mat, modes: Array | None, block: int) -> tuple[int, ...]:
    return *A.getOwnershipRanges().tolist(), block, 1 if modes is None else modes.shape[1]


class Multilevel:
    """Aggregation multigrid for a Hermitian positive semidefinite AIJ matrix.

    `apply` is a whole cycle, and `solve` the `Correction` between its sweeps. Both are fixed
    Hermitian linear maps that never exceed the inverse.

    Parameters
    ----------
    modes
        The near-null modes, as a block; by default the constant.
    block
        The unknowns of a node, which are consecutive unless `nodes` says otherwise.
    active
        The unknowns that the correction may change; by default those with a diagonal entry.
    earlier
        `kept`, from the same matrix with other values. Its aggregates are used if they still fit.
    rows, diagonal
        If they are at hand: a copy of this rank's rows to use up, in a list; and the diagonal.
    name
        Of the coarse space, for -ksp_view.
    has_kernel
        Whether the first level's space stands for the kernel of stiff parts.

    Attributes
    ----------
    smoother
        The sweep that goes with `solve`.
    """

    def __init__(
        self,
        A: PETSc.Mat,
        own: Owner,
        modes: Array | None = None,
        block: int = 1,
        active: Array | None = None,
        omega: float = 1.0,
        earlier: Kept | None = None,
        rows: list[Csr] | None = None,
        diagonal: Array | None = None,
        name: str = "modes on aggregates",
        has_kernel: bool = False,
        nodes: Nodes | None = None,
    ) -> None:
        self.name, self._has_kernel, self._omega = name, has_kernel, omega
        self.modes, self.block, self.active, self.nodes = modes, block, active, nodes
        diagonal = _diagonal(A) if diagonal is None else diagonal
        coarsening = rigid_aggregates(A, own, modes, block, active, earlier, rows, diagonal, nodes)
        self.hierarchy = Hierarchy(coarsening, omega, own)
        self.reused = coarsening.reused
        self.kept: Kept = _shape(A, modes, block), coarsening.layouts
        top = self.hierarchy.steps[0]
        assert isinstance(top.smoother, BlockSmoother) and isinstance(top.space, Aggregates)
        assert top.numbering is not None
        self._comm, self._aggregates, self._numbering = A.comm, top.space, top.numbering
        self.smoother: Smoother = RenumberedSmoother(A, diagonal, top.smoother, top.numbering)
        self._signs: Array | None = None

    def signed(self, smoother: Smoother, signs: Array) -> Multilevel:
        """The correction for a `smoother` whose G is this matrix with `signs` on both sides."""
        twin = copy.copy(self)
        twin.smoother, twin._signs, twin._has_kernel = smoother, signs[:, None], False
        return twin

    @property
    def whole(self) -> Map | None:
        """`apply`, if that is the cycle of `smoother`."""
        return self.apply if self._signs is None else None

    @property
    def is_empty(self) -> bool:
        return self.hierarchy.top.transfer is None

    @property
    def nullity(self) -> int:
        """The number of null vectors among the modes on aggregates."""
        return self.hierarchy.summary.nullity

    @property
    def smallest(self) -> float:
        """About the least energy norm of a unit vector that the coarsest level solves for."""
        return self.hierarchy.summary.smallest

    def null_vectors(self) -> Array:
        vectors = blocks.zeros(self.smoother.size, self.nullity)
        column = blocks.zeros(self.smoother.size)
        for index in range(self.nullity):
            self.hierarchy.top.null_vector(index, column)
            vectors[:, index] = column.ravel()
        return vectors

    def apply(self, b: Array, y: Array) -> None:
        """Forward sweep, correction and backward sweep, without renumbering between them."""
        for load, out in blocks.by_panels(b, y):
            self.hierarchy.top.solve(load, out)

    def solve(self, r: Array, out: Array, symmetric: bool) -> None:
        omega = self._omega
        if self._signs is not None:
            r *= self._signs
        for load, step in blocks.by_panels(r, out):
            self.hierarchy.top.correct(load, step, omega * (2 - omega) if symmetric else omega)
        if self._signs is not None:
            out *= self._signs

    def prolongator(self, own: Owner) -> PETSc.Mat:
        """From the first level of aggregates, in the matrix's own numbering."""
        basis, aggregates = self._aggregates.basis, self._aggregates.shape[0]
        comm, (nodes, size, count) = self._comm, basis.shape
        ranges = ranges_of(comm, aggregates)
        labels = ranges[comm.rank] + self._aggregates.labels().clip(0).astype(np.int64)
        first = np.repeat(count * labels, size).reshape(nodes, size)
        outer = np.empty((count + 1, self._numbering.outer_size), basis.dtype)
        for inner, column in zip([*basis.transpose(2, 0, 1), first], outer, strict=True):
            self._numbering.outward(np.ascontiguousarray(inner, outer.dtype), column)
        columns, rows = np.nonzero(outer[:-1])
        places = rows, outer[-1, rows].real.astype(np.int64) + columns
        P = sp.csr_matrix((outer[columns, rows], places), (outer.shape[1], count * ranges[-1]))
        return own(from_local_rows(P, comm, count * aggregates, count))

    def kernel_rows(self) -> list[sp.csr_matrix]:
        """This rank's rows of the first level's space, if that stands for a kernel.

        A deeper level's would lack the motions that the sweeps on the way down take care of.
        """
        if not self._has_kernel or self.is_empty:
            return []
        basis, starts = self._aggregates
        with Owner() as own:
            P = self.prolongator(own)
            # A column is zero where the modes are dependent on its aggregate.
            lengths = np.add.reduceat(abs(basis).sum(axis=1), starts[:-1], axis=0)
            used = P.getOwnershipRangeColumn()[0] + np.flatnonzero(lengths)
            columns = own(PETSc.IS().createGeneral(used.astype(PETSc.IntType), P.comm))
            start, stop = P.getOwnershipRange()
            every = own(PETSc.IS().createStride(stop - start, start, 1, P.comm))
            rows = local_rows(own(P.createSubMatrix(every, columns)))
        return [rows] if rows.shape[1] else []

    def view(self, viewer: PETSc.Viewer) -> None:
        kept = ", kept from the matrix's earlier values" * self.reused
        viewer.printfASCII(f"coarse space: {self.name}{kept}\n")
        self.hierarchy.view(viewer, "  ")
