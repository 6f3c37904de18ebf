"""A surrogate's subspaces, corrected on the matrix that it stands for."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...corrections.subspace import Subspace
from ...direct.factor import with_diagonal
from ...graph.nodes import NodeMatrix
from ...kernel.preconditioner import Preconditioner
from ...multilevel.guided import GuidedAggregates, SparseLU, for_each_part
from ...multilevel.hierarchy import Hierarchy
from ...multilevel.level import Level, Solver
from ...multilevel.multigrid import rigid_aggregates
from ...smoothers.block import Numbering
from ...smoothers.square_block import SquareBlockSmoother
from ...support import blocks
from ...support.deferred import Array, PETSc
from ...support.logs import event
from ...support.matrices import Csr, Owner, Product, adjoint
from .hermitian import hermitian_part


class _Visit(NamedTuple):
    """The correction P (P^H A P)^-1 P^H."""

    basis: Product
    forces: Product | None
    """A P, if another correction follows."""
    solver: Solver
    load: Array
    weights: Array


class SurrogateCycle:
    """Sweeps and aggregates, then each sparse subspace from the innermost, then the dense kernel.

    Nothing has to be symmetric, so a subspace is visited once.

    Parameters
    ----------
    G, model
        The surrogate, and its preconditioner. Neither is needed afterwards.
    parts
        A has so many consecutive unknowns for each of G's.

    Attributes
    ----------
    null
        Those of G's null vectors that are A's too.
    nullity
        The null vectors that the last level of aggregates has.
    """

    def __init__(
        self, A: PETSc.Mat, G: PETSc.Mat, model: Preconditioner, parts: int, own: Owner
    ) -> None:
        self._comm, self._parts, self._own = A.comm.tompi4py(), parts, own
        self._lines: list[str] = []
        self.nullity = 0
        self._sweeps = self._finest(A, G, model)
        self._dense, self.null = self._dense_kernel(A, model)
        spaces = [visit.space for visit in model.chain.sparse.visits] if model.chain.sparse else []
        self._visits = [
            self._visit(A, model, space, space is not spaces[0] or self._dense is not None)
            for space in reversed(spaces)
        ]
        self._matrix = None
        if self._visits or self._dense:
            self._matrix = Product(own(A.duplicate(copy=True)), own)
            self._left, self._image = (blocks.zeros(A.getLocalSize()[0]) for _ in range(2))

    def apply(self, b: Array, x: Array) -> None:
        for load, out in blocks.by_columns(b, x):
            self._apply(load, out)

    def apply_adjoint(self, v: Array, y: Array) -> None:
        for load, out in blocks.by_columns(v, y):
            self._apply_adjoint(load, out)

    def view(self, viewer: PETSc.Viewer) -> None:
        for line in self._lines:
            viewer.printfASCII(f"{line}\n")

    def _apply(self, b: Array, x: Array) -> None:
        self._sweeps.solve(b, x)
        if self._matrix is None:
            return
        with event("Correct"):
            r, image = self._left, self._image
            self._matrix(x, r)
            np.subtract(b, r, out=r)
            for basis, forces, solver, load, weights in self._visits:
                basis.adjoint(r, load)
                solver.solve(load, weights)
                basis(weights, image)
                x += image
                if forces:
                    forces(weights, image)
                    r -= image
            if self._dense:
                vectors, inverse = self._dense
                x += vectors @ (inverse @ blocks.inner(self._comm, vectors, r))

    def _apply_adjoint(self, v: Array, y: Array) -> None:
        """The same steps, transposed and in the opposite order."""
        sweeps, *solvers = self._adjoints
        if self._matrix is None:
            sweeps.solve(v, y)
            return
        y.fill(0)
        if self._dense:
            vectors, inverse = self._dense
            y += vectors @ (inverse.conj().T @ blocks.inner(self._comm, vectors, v))
        for (basis, forces, _, load, weights), solver in zip(
            self._visits[::-1], solvers[::-1], strict=True
        ):
            basis.adjoint(v, load)
            if forces:
                forces.adjoint(y, weights)
                load -= weights
            solver.solve(load, weights)
            basis(weights, self._image)
            y += self._image
        self._matrix.adjoint(y, self._left)
        sweeps.solve(v - self._left, self._image)
        y += self._image

    @cached_property
    def _adjoints(self) -> list[Solver]:
        return [self._sweeps.adjoint(), *(visit.solver.adjoint() for visit in self._visits)]

    def _finest(self, A: PETSc.Mat, G: PETSc.Mat, model: Preconditioner) -> Level:
        own, levels, omega = self._own, model.chain.multilevel, model.settings.omega
        block = self._parts * (levels.block if levels else 1)
        unit = f"nodes of {block} unknowns" if block > 1 else "points"
        self._lines.append(f"smoother: Gauss-Seidel by {unit}")
        if levels:
            modes = levels.modes, levels.block, levels.active
            guide = rigid_aggregates(G, own, *modes, levels.kept, nodes=levels.nodes)
            hierarchy = Hierarchy(GuidedAggregates(A, guide, self._parts, own), omega, own)
            self._record(f"coarse space: {levels.name}", hierarchy.summary.lines)
            self.nullity = hierarchy.summary.nullity
            return hierarchy.top
        matrix = NodeMatrix.of(A, Csr.of(A), block, own)
        numbering = Numbering(None, np.arange(matrix.nodes, dtype=np.int32), block, own)
        lengths = np.repeat(model.smoother.diagonal[:, None], block, axis=1)
        smoother = SquareBlockSmoother(matrix, lengths, numbering, omega, own)
        return Level(smoother, None, None, numbering, 1, 1.0, True)

    def _dense_kernel(
        self, A: PETSc.Mat, model: Preconditioner
    ) -> tuple[tuple[Array, Array] | None, Array]:
        """S with the inverse of S^H A S, if there are such vectors; and the null vectors."""
        comm, each = self._comm, np.eye(self._parts)
        vectors, null = (np.kron(block, each) for block in (model.dense.basis, model.dense.null))
        lengths = np.repeat(model.smoother.diagonal, self._parts)[:, None]
        with Owner() as temporary:
            product = Product(A, temporary)
            if null.shape[1]:
                product.by_columns(null, forces := blocks.like(null))
                squares = blocks.dots(comm, forces, forces * blocks.reciprocal(lengths))
                null = np.ascontiguousarray(null[:, squares < blocks.NEAR_FLOOR**2])
            if not vectors.shape[1]:
                return None, null
            product.by_columns(vectors, forces := blocks.like(vectors))
        small = blocks.inner(comm, vectors, forces)
        self._lines.append(f"kernel: {' + '.join(model.sources)}, dimension {len(small)}")
        return (vectors, comm.bcast(np.linalg.pinv(small) if comm.rank == 0 else None)), null

    def _visit(
        self, A: PETSc.Mat, model: Preconditioner, space: Subspace, is_followed: bool
    ) -> _Visit:
        own, parts = self._own, self._parts
        P = own(for_each_part(space.basis, parts))
        with Owner() as temporary:
            with event("Galerkin"):
                forces = temporary(A.matMult(P))
                matrix = temporary(temporary(adjoint(P)).matMult(forces))
                G = hermitian_part(matrix, parts, temporary)
                floor = space.floor(model.smoother, G)[0]
                floor = np.where(floor > 0, floor, 1)  # for an empty column
                matrix = temporary(with_diagonal(matrix, np.repeat(floor, parts)))
            solver: Solver
            if space.direct and space.modes is None:
                solver = SparseLU(matrix, own)
                lines = [solver.description]
            else:
                G = temporary(with_diagonal(G, floor))
                guide = rigid_aggregates(G, own, space.modes, space.block)
                hierarchy = Hierarchy(GuidedAggregates(matrix, guide, parts, own), 1.0, own)
                solver, lines = hierarchy.top, hierarchy.summary.lines
            # A copy, since a product would keep its factors alive.
            kept = Product(own(forces.duplicate(copy=True)), own) if is_followed else None
        self._record(f"sparse {space.role} space: {space.source}, {P.getSize()[1]} columns", lines)
        load, weights = (blocks.zeros(P.getLocalSize()[1]) for _ in range(2))
        return _Visit(Product(P, own), kept, solver, load, weights)

    def _record(self, title: str, lines: list[str]) -> None:
        self._lines += [title, *(f"  level {depth}: {line}" for depth, line in enumerate(lines))]
