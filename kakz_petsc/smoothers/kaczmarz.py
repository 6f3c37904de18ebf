"""Kaczmarz's row projections: Gauss-Seidel on G = A A^H, which is never formed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from ..graph.halo import localize
from ..loops import Pass, compiled
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.logs import count_products
from ..support.matrices import Csr, Owner, adjoint, from_local_rows
from .base import Smoother
from .point import PointSmoother
from .sharing import SharedColumns

_SPARSE_GRAM = 6  # A A^H is formed if that takes no more products per nonzero of A


class KaczmarzSmoother(Smoother):
    """Keeps x = A^H y up to date as it goes, so that nothing is computed from G."""

    description = "Kaczmarz"
    noise = 256 * blocks.EPS
    dense_allowance = 1e8  # only dense vectors get their singular values from A itself

    def __init__(self, A: PETSc.Mat, omega: float, own: Owner) -> None:
        super().__init__(A)
        self._csr = csr = Csr.of(A)
        self._halo = halo = localize(A.comm, A.getOwnershipRangesColumn(), own, csr.indices)
        self._columns = n = halo.owned
        self.diagonal = squares = csr.row_squares()

        counts = np.zeros(halo.size)
        compiled.count_columns(csr.indices, counts)
        self._shared = None
        if self.comm.size > 1:
            self._shared = SharedColumns(halo, counts, omega, own)
            compiled.scale_columns(csr.indices, csr.data, self._shared.roots)
            squares = csr.row_squares()
        self._scale = omega * blocks.reciprocal(squares)
        self._overlaps = blocks.zeros(self.size)[:, 0]
        compiled.row_overlaps(*csr, blocks.zeros(halo.size)[:, 0], self._overlaps)

        halo.add(counts[n:], counts[:n])
        self._gram_products = self.comm.allreduce(float(counts[:n] @ counts[:n]))
        self.has_links = not self.comm.allreduce(bool(np.any(counts[:n] > 2)))
        """Whether no column has more than two entries."""
        self._work = blocks.Scratch(halo.size)
        self._x = self._work(0)
        self._unmerged = False
        self._target: Array | None = None

    @contextmanager
    def tracking(self, out: Array) -> Iterator[None]:
        """Leave A^H y in `out`, for the y that the passes inside the with statement compute."""
        self._target = out
        try:
            yield
            if self._shared is not None:
                np.copyto(out, self._image())
        finally:
            self._target, self._x = None, blocks.zeros(0)

    def forward(self, b: Array, y: Array, r: Array | None) -> None:
        self._clear(y.shape[1])
        self._project(Pass.KACZMARZ_FORWARD, b, y)
        if r is not None:
            self._read(Pass.RESIDUAL, b, r)

    def add(self, step: Array, y: Array, image: Array | None) -> None:
        y += step
        if image is None:
            self._lift(step)
            return
        self._image()[:] += image
        if self._shared is not None:
            self._shared.spread(self._x)
        self._unmerged = False

    def images(self, basis: Array) -> Array:
        return self._lifted(basis).copy()

    def backward(self, b: Array, y: Array) -> None:
        self._exchange()
        self._project(Pass.KACZMARZ_BACKWARD, b, y)

    def multiply(self, y: Array, out: Array) -> None:
        self._clear(y.shape[1])
        self._lift(y)
        self._read(Pass.MULTIPLY, out, out)

    def multiply_matrix(self, x: Array, out: Array) -> None:
        """out = A x"""
        self._x = x
        if self._shared is not None:
            self._x = self._work(x.shape[1])
            self._x[: self._columns] = x
            self._shared.spread(self._x)
        self._pass(Pass.MULTIPLY, out, out, 1)
        self._x = blocks.zeros(0)

    def energies(self, y: Array) -> tuple[Array, Array]:
        """From A^H y itself, which keeps a sigma whose square would be lost."""
        return blocks.tall_singular_pairs(self.comm, self._lifted(y))

    def galerkin(self, P: PETSc.Mat, own: Owner) -> tuple[PETSc.Mat, PETSc.Mat]:
        image = own(own(adjoint(self.matrix)).matMult(P))
        return own(own(adjoint(image)).matMult(image)), own(self.matrix.matMult(image))

    def for_blocks(self, own: Owner, omega: float = 1.0) -> Smoother:
        """Point sweeps on G itself if that is sparse: they spare a block as long as x.

        Rounding G loses its small eigenvalues but hardly turns their subspace, and whoever uses
        this takes residuals and energies from the exact sweep.
        """
        if self._gram_products > _SPARSE_GRAM * self.nonzeros:
            return self
        with Owner() as temporary:
            A = self.matrix or temporary(self._reassembled())
            gram = temporary(A.matMult(temporary(adjoint(A))))
            return PointSmoother(gram, self.diagonal, omega, own)

    def _reassembled(self) -> PETSc.Mat:
        """The matrix, if that was a copy which has been destroyed."""
        (indptr, indices, data), halo = self._csr, self._halo
        data = data / (1 if self._shared is None else self._shared.roots[indices])
        arrays = data, halo.global_indices[indices], indptr.copy()
        rows = sp.csr_matrix(arrays, (self.size, halo.ranges[-1]))
        return from_local_rows(rows, halo.comm, halo.owned)

    def _clear(self, width: int) -> None:
        self._x = self._work(width) if self._shared or self._target is None else self._target
        self._x.fill(0)
        if self._shared is not None:
            self._shared.start_from_zero()

    def _project(self, kind: int, b: Array, y: Array) -> None:
        self._pass(kind, b, y, 2)
        self._unmerged = True

    def _lift(self, y: Array) -> None:
        self._pass(Pass.LIFT, y, y, 1)
        self._unmerged = True

    def _lifted(self, y: Array) -> Array:
        self._clear(y.shape[1])
        self._lift(y)
        return self._image()

    def _read(self, kind: int, b: Array, out: Array) -> None:
        self._exchange()
        self._pass(kind, b, out, 1)

    def _pass(self, kind: int, b: Array, y: Array, visits: int) -> None:
        compiled.sweep(*self._csr, self._scale, self._overlaps, kind, b, self._x, y)
        count_products(visits * len(self._csr.data) * y.shape[1])

    def _exchange(self) -> None:
        if self._shared is not None and self._unmerged:
            self._shared.exchange(self._x)
        self._unmerged = False

    def _image(self) -> Array:
        """This rank's rows of x. The copy must be spread before another pass."""
        return self._x if self._shared is None else self._shared.collect(self._x)
