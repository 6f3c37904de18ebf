"""The square form's iterator: forward sweep, the correction P (R A P)^-1 R, backward sweep."""

from __future__ import annotations

from ..smoothers.square import SquareSmoother
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.matrices import Owner, Product
from .pinned import PinnedSolver


class SquareCycle:
    """One level. R A P is solved by the next, whose sweeps are repeated if they are cheap.

    Parameters
    ----------
    transfers
        P and R^H, or None for sweeps alone.
    visits
        How often this level is run for each solve.
    """

    def __init__(
        self,
        smoother: SquareSmoother,
        transfers: tuple[PETSc.Mat, PETSc.Mat] | None,
        coarser: SquareCycle | PinnedSolver | None,
        visits: int,
        omega: float,
        own: Owner,
    ) -> None:
        self._smoother, self._coarser, self._visits, self._omega = smoother, coarser, visits, omega
        self._transfers = [Product(matrix, own) for matrix in transfers or ()]
        size = transfers[0].getLocalSize()[1] if transfers else 0
        self._load, self._weights = blocks.zeros(size), blocks.zeros(size)
        self._x, self._r = blocks.zeros(smoother.pair.halo.size), blocks.zeros(smoother.pair.size)

    def solve(self, b: Array, out: Array, adjoint: bool) -> None:
        smoother, x, r = self._smoother, self._x, self._r
        x.fill(0)
        for visit in range(self._visits):
            smoother.relax(b, x, adjoint, backward=False, fresh=visit == 0)
            if self._coarser is not None:
                smoother.residual(b, x, r, adjoint)
                self._transfers[not adjoint].adjoint(r, self._load)
                self._coarser.solve(self._load, self._weights, adjoint)
                self._transfers[adjoint](self._weights, r)
                blocks.combine(x[: len(r)], 1.0, r, self._omega)
            smoother.relax(b, x, adjoint, backward=True)
        out[:] = x[: len(r)]

    def rough_solve(self, b: Array, out: Array, passes: int) -> Array:
        """By prolongation and sweeps alone, which keep an M-matrix's solution positive.

        Returns the solution before the sweeps, which lasts until the next call.
        """
        x, r = self._x, self._r
        x.fill(0)
        r.fill(0)
        if self._coarser is not None:
            self._transfers[1].adjoint(b, self._load)
            if isinstance(self._coarser, SquareCycle):
                self._coarser.rough_solve(self._load, self._weights, passes)
            else:
                self._coarser.solve(self._load, self._weights, adjoint=False)
            self._transfers[0](self._weights, r)
            x[: len(r)] = r
        for count in range(passes):
            self._smoother.relax(b, x, adjoint=False, backward=count % 2 == 1)
        out[:] = x[: len(r)]
        return r
