"""Gauss-Seidel by points on a Hermitian matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..graph.halo import localize
from ..loops import Pass, compiled
from ..support.blocks import PANEL, Scratch, product_noise, reciprocal, zeros
from ..support.deferred import Array, PETSc
from ..support.logs import count_products
from ..support.matrices import Csr, Owner, Product
from .base import Smoother


class PointSmoother(Smoother):
    """Holds the lower triangle of this rank's block, and its couplings to other ranks.

    Ranks sweep at the same time. Half of a row's couplings to other ranks is added to its pivot
    (the l1 diagonal), which keeps each pass a contraction. If `lazy`, the triangle is only taken
    when a pass needs it, and A must live until then.
    """

    description = "Gauss-Seidel by points"

    def __init__(
        self, A: PETSc.Mat, diagonal: Array, omega: float, own: Owner, lazy: bool = False
    ) -> None:
        super().__init__(A)
        self.diagonal, self._omega, self._own = diagonal, omega, own
        self._prepared = False
        self._rows = [csr := Csr.of(A)]
        self.noise = product_noise(self.comm, csr.indptr)
        csr.indices[:] -= self.start
        self.off_diagonal = csr.off_diagonal()
        csr.indices[:] += self.start
        self._work = Scratch(self.size)
        if not lazy:
            self.prepare()

    def spare_rows(self) -> list[Csr]:
        """Give up the copy of the matrix's rows, if there still is one."""
        rows, self._rows = self._rows, []
        return rows

    def prepare(self) -> None:
        if self._prepared:
            return
        A, omega, own, self._prepared = self.matrix, self._omega, self._own, True
        csr = self._rows.pop() if self._rows else Csr.of(A)
        self.halo = localize(A.comm, A.getOwnershipRanges(), own, csr.indices)
        ghosts, outside = self.halo.ghosts, csr.outside(0, self.size)
        self.border, rows = np.unique(csr.rows_at(outside), return_inverse=True)
        places = rows, csr.indices[outside] - self.size
        self.couplings = sp.csr_matrix((csr.data[outside], places), (len(self.border), len(ghosts)))

        compiled.keep_lower(*csr)
        for array in csr[1:]:
            array.resize(csr.indptr[-1], refcheck=False)
        self._csr = csr

        roots = self.halo.extended(np.sqrt(self.diagonal))
        pivots = self.diagonal / omega
        pivots[self.border] += (
            0.5 * roots[self.border] * (abs(self.couplings) @ reciprocal(roots[self.size :]))
        )
        self._scale = reciprocal(pivots)
        self._diagonal = self.diagonal.astype(csr.data.dtype, copy=False)
        self._ghosts = Scratch(len(ghosts))

    def forward(self, b: Array, y: Array, r: Array | None) -> None:
        self.prepare()
        if r is None:
            self._pass(Pass.SEIDEL_FORWARD, b, y, self._work(y.shape[1]), 1)
        else:
            self._pass(Pass.SEIDEL_FORWARD_RESIDUAL, b, y, r, 2)
            self._couple(y, r, -1)

    def backward(self, b: Array, y: Array) -> None:
        work = self._work(y.shape[1])
        np.copyto(work, b)
        self._couple(y, work, -1)
        self._pass(Pass.SEIDEL_BACKWARD, b, y, work, 2)

    def symmetric(self, b: Array, y: Array) -> None:
        self.forward(b, y, None)
        work = self._work(y.shape[1])
        self._couple(y, work, -1)
        self._pass(Pass.SEIDEL_RETURN, b, y, work, 1)

    def multiply(self, y: Array, out: Array) -> None:
        if self._prepared:
            self._pass(Pass.HERMITIAN_MULTIPLY, y, y, out, 2)
            self._couple(y, out, 1)
        elif self._rows and self.comm.size == 1:
            csr, width = self._rows[0], y.shape[1]
            wide, image = y, out
            if 2 < width < PANEL:
                wide, image = zeros(self.size, PANEL), zeros(self.size, PANEL)
                wide[:, :width] = y
            compiled.sweep(*csr, self.diagonal, csr.data, Pass.MULTIPLY, wide, wide, image)
            out[:] = image[:, :width]
            count_products(len(csr.data) * width)
        else:
            with Owner() as own:
                Product(self.matrix, own).by_columns(y, out)

    def _pass(self, kind: int, b: Array, x: Array, y: Array, triangles: int) -> None:
        compiled.sweep(*self._csr, self._scale, self._diagonal, kind, b, x, y)
        count_products((triangles * len(self._csr.data) + self.size) * x.shape[1])

    def _couple(self, y: Array, out: Array, sign: int) -> None:
        """Add or subtract what the other ranks' part of y contributes to G y."""
        if self.comm.size > 1:
            ghosts = self._ghosts(y.shape[1])
            self.halo.fetch(y, ghosts)
            out[self.border] += sign * (self.couplings @ ghosts)
