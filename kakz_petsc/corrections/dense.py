"""The correction on a few dense vectors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..methods import Correction
from ..smoothers.base import Smoother
from ..support import blocks
from ..support.deferred import Array
from ..support.logs import count_products

_ANNIHILATED = 4096 * blocks.EPS  # what rounding leaves of G times a null vector of unit length


class Ritz(NamedTuple):
    """Vectors that are orthonormal in G's diagonal, and their rising energy norms."""

    vectors: Array
    sigma: Array
    null: int | None = None
    """How many of them count as null, if that has been looked into."""

    def nullity(self, noise: float) -> int:
        return int(np.count_nonzero(self.sigma <= noise)) if self.null is None else self.null


def ritz_vectors(smoother: Smoother, block: Array) -> Ritz:
    block = blocks.orthonormal(smoother.comm, block, smoother.diagonal)
    if block.shape[1] == 0:
        return Ritz(block, np.zeros(0))
    sigma, rotation = smoother.energies(block)
    return Ritz(block @ rotation, sigma)


class DenseKernel:
    """The paper's correction S (S^H G S)^-1 S^H, with S scaled so that S^H G S = I.

    It costs one allreduce of k numbers, or two around a nested correction. Directions whose energy
    is rounding noise are left out; those that G annihilates to rounding are kept as `null`.

    Parameters
    ----------
    nested
        A correction to apply between this one's two visits.

    Attributes
    ----------
    dropped, doubtful
        How many directions are left out; and those of them that may be true modes.
    """

    def __init__(
        self, smoother: Smoother, ritz: Ritz, omega: float, nested: Correction | None
    ) -> None:
        vectors, sigma, _ = ritz
        self._comm = smoother.comm
        self._omega = omega
        self._nested = nested
        self._images: Array | None = None
        self._weights = smoother.diagonal[:, None]
        self.dropped = dropped = ritz.nullity(smoother.noise)
        self.basis = vectors[:, dropped:] / sigma[dropped:]
        self.smallest = sigma[dropped:].min(initial=1.0)
        exact = self._are_annihilated(smoother, np.ascontiguousarray(vectors[:, :dropped]))
        self.null = np.ascontiguousarray(vectors[:, :dropped][:, exact])
        soft = np.flatnonzero(sigma[:dropped] * (ritz.null is not None))
        self.doubtful = Ritz(vectors[:, soft], sigma[soft])
        self._forces = np.empty_like(self.basis[:, : None if nested else 0])
        if self._forces.shape[1]:
            smoother.multiply(self.basis, self._forces)
            # So that neither of the two projections in `solve` has to wait for the other.
            blocks.project_load(self._comm, self.null, self._forces, self._weights)

    def solve(self, r: Array, out: Array, symmetric: bool) -> Array | None:
        omega, basis, null = self._omega, self.basis, self.null
        relaxation = omega * (2 - omega) if symmetric else omega
        count_products(2 * basis.size * r.shape[1])
        if self._nested is None:
            weights = relaxation * blocks.inner(self._comm, basis, r)
            np.dot(basis, weights, out=out)
            return None if self._images is None else self._images.dot(weights)
        load, outside = blocks.inners(self._comm, (basis, r), (null, r))
        if basis.shape[1]:
            r -= self._forces.dot(omega * load)
        if null.shape[1]:  # a sparse solver would blow up the rounding errors that lie along it
            r -= self._weights * null.dot(outside)
        self._nested.solve(r, out, symmetric)
        if null.shape[1]:
            pairs = (self._forces, out), (null, self._weights * out)
            overlap, along = blocks.inners(self._comm, *pairs)
            out -= null.dot(along)
        elif symmetric:
            overlap = blocks.inner(self._comm, self._forces, out)
        if basis.shape[1]:
            out += basis.dot(relaxation * load - omega * overlap if symmetric else omega * load)
        return None

    def steady(self, smoother: Smoother) -> None:
        """Keep Q = A^H S, at the cost of its memory, instead of applying A^H to each step.

        That product cancels, and its rounding error leaves A's row space. A slow mode outside the
        kernel magnifies the error, unless it is the same in each iteration.
        """
        self._images = smoother.images(self.basis)

    def _are_annihilated(self, smoother: Smoother, vectors: Array) -> Array:
        if vectors.shape[1] == 0:
            return np.zeros(0, bool)
        image = np.empty_like(vectors)
        smoother.multiply(vectors, image)
        image *= np.sqrt(blocks.reciprocal(self._weights))
        longer_rows = max(smoother.noise / Smoother.noise, 1) ** 2
        return blocks.dots(self._comm, image, image) < (_ANNIHILATED * longer_rows) ** 2
