"""Corrections on sparse subspaces."""

from __future__ import annotations

from ..graph.nodes import NodeMatrix
from ..methods import Correction
from ..multilevel.envelope import Envelope, EnvelopeCholesky
from ..multilevel.gathered import GatheredSolver, gathered_limit
from ..smoothers.base import Smoother
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.matrices import Csr, Owner, Product
from ..support.options import Settings
from .inner import InnerSolver
from .subspace import Subspace


class SparseCorrection:
    """Visits the subspaces in turn, then the `innermost` correction, and comes back."""

    def __init__(
        self,
        smoother: Smoother,
        spaces: list[Subspace],
        settings: Settings,
        own: Owner,
        innermost: Correction | None = None,
    ) -> None:
        self._smoother, self._settings, self._own = smoother, settings, own(Owner())
        self._outermost = innermost
        self.visits: list[Visit] = []
        for space in reversed(spaces):
            self.put_first(space)

    def put_first(self, space: Subspace) -> None:
        self._outermost = Visit(self._smoother, space, self._outermost, self._settings, self._own)
        self.visits.insert(0, self._outermost)

    @property
    def kernel_dimension(self) -> int:
        return sum(visit.dimension for visit in self.visits if visit.space.is_kernel)

    @property
    def sweeps(self) -> int:
        return max(visit.space.sweeps for visit in self.visits)

    def destroy(self) -> None:
        self._own.destroy()

    def solve(self, r: Array, out: Array, symmetric: bool) -> None:
        for load, step in blocks.by_columns(r, out):
            self.visits[0].solve(load, step, symmetric)

    def view(self, viewer: PETSc.Viewer) -> None:
        for visit in self.visits:
            visit.view(viewer)


class Visit:
    """The correction P (P^H G P)^-1 P^H, before a `nested` one and after it.

    It keeps G P, so that no product with G itself is needed between them.
    """

    def __init__(
        self,
        smoother: Smoother,
        space: Subspace,
        nested: Correction | None,
        settings: Settings,
        own: Owner,
    ) -> None:
        self.space, self._nested, self._omega = space, nested, settings.omega
        self._basis = Product(space.basis, own)
        with Owner() as temporary:  # copies, since a product would keep its factors alive
            matrix, forces = smoother.galerkin(space.basis, temporary)
            matrix = own(matrix.duplicate(copy=True))
            if nested:
                self._forces = Product(own(forces.duplicate(copy=True)), own)
                self._image = blocks.zeros(smoother.size)
        self._work = [blocks.zeros(matrix.getLocalSize()[0]) for _ in range(3)]
        floor, self.null_columns = space.floor(smoother, matrix)
        self._solver: GatheredSolver | InnerSolver
        if settings.inner_options(space.role) or matrix.getSize()[0] > gathered_limit(smoother):
            self._solver = InnerSolver(matrix, floor, space, settings, own)
            self.dimension = matrix.getSize()[0] - self.null_columns
        else:
            nodes = NodeMatrix.of(matrix, Csr.of(matrix), 1, own)
            envelope = Envelope(nodes, floor[:, None] / nodes.noise**2)
            factor = EnvelopeCholesky(nodes, envelope)
            self._solver = GatheredSolver(factor, matrix.comm, nodes.halo.ranges)
            self.dimension = factor.unknowns - factor.nullity

    def solve(self, r: Array, out: Array, symmetric: bool) -> None:
        omega, (load, weights, step) = self._omega, self._work
        self._basis.adjoint(r, load)
        self._solver.solve(load, weights)
        if self._nested is None:
            weights *= omega * (2 - omega) if symmetric else omega
            self._basis(weights, out)
            return
        weights *= omega
        self._forces(weights, self._image)
        r -= self._image
        self._basis.adjoint(r, load)
        self._nested.solve(r, out, symmetric)
        if symmetric:
            self._forces.adjoint(out, step)
            load -= step
            self._solver.solve(load, step)
            weights += omega * step
        self._basis(weights, self._image)
        out += self._image

    def view(self, viewer: PETSc.Viewer) -> None:
        space, columns = self.space, self.space.basis.getSize()[1]
        viewer.printfASCII(f"sparse {space.role} space: {space.source}, {columns} columns\n")
        if self.null_columns:
            viewer.printfASCII(f"  {self.null_columns} of them have no energy\n")
        viewer.pushASCIITab()
        self._solver.view(viewer)
        viewer.popASCIITab()
