"""Carries attachments through -ksp_diagonal_scale, which scales the matrix but not them.

PETSc does not tell a PC the factors, so they are worked out from the matrix as it is when the
options are read. Our own solvers need none of this: they turn the scaling off.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..kernel.given import Given, null_vectors, subspace_rows
from ..support import blocks
from ..support.conversion import has_entries, is_assembled
from ..support.deferred import Array, PETSc
from ..support.matrices import Owner, Product, dense_matrix, from_local_rows, is_square, null_space

_SAME = 1e-20  # a squared relative difference that rounding could have made


class Rescaling:
    def __init__(self) -> None:
        self.applied = False
        """Whether the last set-up knew the factors."""
        self._roots: Array | None = None
        self._image = blocks.zeros(0)

    @property
    def roots(self) -> Array | None:
        """Of the unscaled diagonal, if the form is that of the scaled matrix."""
        return self._roots if self.applied else None

    def expect(self, pc: PETSc.PC) -> None:
        """Remember the diagonal, and a product by which to know the scaled matrix again."""
        database = PETSc.Options(pc.getOptionsPrefix())
        if not database.getBool("ksp_diagonal_scale", False):
            return
        A = pc.getOperators()[1]
        if not (A.getType() and has_entries(A) and is_assembled(A) and is_square(A)):
            return
        with Owner() as own:
            diagonal = abs(own(A.getDiagonal()).array_r)
        roots = np.sqrt(np.where(diagonal > 0, diagonal, 1))[:, None]
        if self._roots is None or not self._matches(A):
            self._roots, self._image = roots, _probe(A, 1 / roots) / roots

    def attachments(self, A: PETSc.Mat, given: Given, own: Owner) -> Given:
        """As they apply to A, if that is the scaled matrix."""
        self.applied = self._roots is not None and self._matches(A)
        if self._roots is None or not self.applied:
            return given
        roots, layout = self._roots, A.getSizes()[0]

        def space(vectors: Array) -> PETSc.NullSpace | None:
            return null_space(vectors * roots, A.comm, own)

        def subspace(S: PETSc.Mat, name: str) -> PETSc.Mat:
            rows = subspace_rows(A, S, name)
            if isinstance(rows, np.ndarray):
                return own(dense_matrix(rows * roots, A.comm))
            sizes = S.getLocalSize()[1], S.getBlockSizes()[1]
            return own(from_local_rows(rows.multiply(roots), A.comm, *sizes))

        news = {
            name: space(null_vectors(attached, layout, A.comm))
            for name in ("near_null", "null", "transpose_null")
            if (attached := getattr(given, name))
        }
        if given.near_null is None:  # the constants are no longer that
            block = A.getBlockSize()
            news["near_null"] = space(np.tile(np.eye(block), (layout[0] // block, 1)) + 0 * roots)
        for name in "kernel", "coarse_space":
            if S := getattr(given, name):
                news[name] = subspace(S, f"the {name.replace('_', ' ')}")
        return replace(given, **news)

    def _matches(self, A: PETSc.Mat) -> bool:
        comm = A.comm.tompi4py()
        fits = A.getLocalSize() == (len(self._image),) * 2 and A.isAssembled()
        if comm.allreduce(not fits):
            return False
        difference = _probe(A, 1.0) - self._image
        sizes = (blocks.dots(comm, v, v) for v in (difference, self._image))
        return bool(next(sizes) <= _SAME * next(sizes))


def _probe(A: PETSc.Mat, scale: Array | float) -> Array:
    x = scale * blocks.random(A.comm.tompi4py(), A.getLocalSize()[1], 1, seed=0)
    with Owner() as own:
        Product(A, own)(x, image := blocks.like(x))
    return image
