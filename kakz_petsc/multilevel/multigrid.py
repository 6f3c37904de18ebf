"""The correction on aggregates, solved level by level, and the sweep that belongs to it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from ..graph.halo import ranges_of
from ..graph.nodes import NodeMatrix, aligned, check_width
from ..smoothers.renumbered import RenumberedSmoother, by_columns
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.logs import event
from ..support.matrices import Csr, Owner, from_local_rows, local_rows
from .aggregation import Modes
from .galerkin import node_labels
from .hierarchy import Hierarchy
from .reuse import Layout, StaleError

Kept = tuple[tuple[int, ...], list[Layout]]


class Multilevel:
    """Aggregation multigrid for a Hermitian positive semidefinite AIJ matrix.

    `apply` is a whole cycle, and `solve` the `Correction` between its sweeps. Both are fixed
    Hermitian linear maps that never exceed the inverse.

    Parameters
    ----------
    modes
        The near-null modes, as a block; by default the constant.
    block
        The consecutive unknowns of a node.
    active
        The unknowns that the correction may change; by default those with a diagonal entry.
    earlier
        `kept`, from the same matrix with other values. Its aggregates are used if they still fit.
    rows, diagonal
        If they are at hand: a copy of this rank's rows to use up, in a list; and the diagonal.
    """

    name = "modes on aggregates"
    has_kernel = False
    """Whether the first level's space stands for the kernel of stiff parts."""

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
    ) -> None:
        self._omega = omega
        if diagonal is None:
            with Owner() as temporary:
                diagonal = temporary(A.getDiagonal()).array_r.real.copy()
        vectors = blocks.zeros(len(diagonal)) + 1 if modes is None else modes
        check_width(max(block, vectors.shape[1]))
        arrays = [vectors, diagonal, diagonal > 0 if active is None else active]
        whole, shift = aligned(A, block, own)
        if shift:
            arrays, rows = [shift.of_ghosts(array) for array in arrays], None
        finest = Modes.finest(block, *arrays)
        shape = (*A.getOwnershipRanges().tolist(), block, vectors.shape[1])

        def build(layouts: list[Layout] | None) -> Hierarchy:
            matrices = [NodeMatrix.of(whole, rows.pop() if rows else Csr.of(whole), block, attempt)]
            return Hierarchy(matrices, finest, omega, attempt, layouts)

        attempt = own(Owner())
        layouts = earlier[1] if earlier and earlier[0] == shape else None
        hierarchy = None
        if layouts:
            with suppress(StaleError):
                hierarchy = build(layouts)
        if hierarchy is None:
            attempt.destroy()
            hierarchy, layouts = build(None), None
        self._hierarchy = hierarchy
        self.reused = layouts is not None
        self.kept: Kept = shape, layouts or hierarchy.layouts
        hierarchy.layouts = self.kept[1]  # slow drift must count against the first values
        self._top = hierarchy.levels[0]
        if shift:
            whole.destroy()
            self._top.numbering.shift = shift
        self.smoother = RenumberedSmoother(A, diagonal, self._top.seidel, self._top.numbering)

    @property
    def is_empty(self) -> bool:
        return not self.smoother.comm.allreduce(len(self._top.starts) - 1)

    @property
    def nullity(self) -> int:
        """The number of null vectors among the modes on aggregates."""
        return len(self._hierarchy.coarsest.held)

    @property
    def smallest(self) -> float:
        """About the least energy norm of a unit vector that the coarsest level solves for."""
        return self._hierarchy.coarsest.smallest

    def null_vectors(self) -> Array:
        vectors = blocks.zeros(self.smoother.size, self.nullity)
        column = blocks.zeros(self.smoother.size)
        for index in range(self.nullity):
            self._top.null_vector(index, column)
            vectors[:, index] = column.ravel()
        return vectors

    def apply(self, b: Array, y: Array) -> None:
        """Forward sweep, correction and backward sweep, without renumbering between them."""
        top, omega = self._top, self._omega
        for load, out in by_columns(b, y):
            with event("Sweep"):
                top.numbering.inward(load, top.b)
                top.seidel.forward(top.b, top.x, top.r)
            with event("Correct"):
                top.correct(top.r, top.x, omega * (2 - omega))
            with event("Sweep"):
                top.seidel.backward(top.b, top.x)
                top.numbering.outward(top.x, out)

    def solve(self, r: Array, out: Array, symmetric: bool) -> None:
        top, omega = self._top, self._omega
        for load, step in by_columns(r, out):
            top.numbering.inward(load, top.r)
            top.x.fill(0)
            top.correct(top.r, top.x, omega * (2 - omega) if symmetric else omega)
            top.numbering.outward(top.x, step)

    def prolongator(self, own: Owner) -> PETSc.Mat:
        """From the first level of aggregates, in the matrix's own numbering."""
        level = self._top
        comm, (nodes, size, count) = level.seidel.halo.comm, level.basis.shape
        ranges = ranges_of(comm, len(level.starts) - 1)
        labels = ranges[comm.rank] + node_labels(level.starts, nodes).clip(0).astype(np.int64)
        first = np.repeat(count * labels, size).reshape(nodes, size)
        outer = np.empty((count + 1, level.numbering.outer_size), level.basis.dtype)
        for inner, column in zip([*level.basis.transpose(2, 0, 1), first], outer, strict=True):
            level.numbering.outward(np.ascontiguousarray(inner, outer.dtype), column)
        columns, rows = np.nonzero(outer[:-1])
        places = rows, outer[-1, rows].real.astype(np.int64) + columns
        P = sp.csr_matrix((outer[columns, rows], places), (outer.shape[1], count * ranges[-1]))
        return own(from_local_rows(P, comm, count * (len(level.starts) - 1), count))

    def kernel_rows(self) -> list[sp.csr_matrix]:
        """This rank's rows of the first level's space, if that stands for a kernel.

        A deeper level's would lack the motions that the sweeps on the way down take care of.
        """
        if not self.has_kernel or self.is_empty:
            return []
        with Owner() as own:
            rows = local_rows(self.prolongator(own))
        used = blocks.allsum(self.smoother.comm, np.bincount(rows.indices, minlength=rows.shape[1]))
        return [rows[:, np.flatnonzero(used)]] if used.any() else []

    def view(self, viewer: PETSc.Viewer) -> None:
        hierarchy = self._hierarchy
        kept = ", kept from the matrix's earlier values" * self.reused
        viewer.printfASCII(f"coarse space: {self.name}{kept}\n")
        each = zip(hierarchy.levels, hierarchy.layouts, hierarchy.sizes, strict=True)
        for depth, (level, layout, (unknowns, entries)) in enumerate(each):
            facts = [f"{unknowns} unknowns", f"{entries} entries"]
            facts += [f"{level.cycles} cycles"] * (level.cycles > 1)
            facts += ["repartitioned"] * (layout.target_ranks is not None)
            facts += [layout.remark] * bool(layout.remark)
            viewer.printfASCII(f"  level {depth}: {', '.join(facts)}\n")
        viewer.printfASCII(f"  level {len(hierarchy.levels)}: {hierarchy.coarsest.description}\n")
