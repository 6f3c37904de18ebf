"""Approximate inverses of K and of the Schur complement S = B K^-1 B^H + C."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from ...kernel.preconditioner import Preconditioner
from ...support import blocks
from ...support.deferred import Array

Image = Callable[[Array], Array]

_NULL = 1e-11  # the energy norm of a unit vector, taken from B itself, that counts as zero
_LOW = 1e-2  # a unit vector of more energy is left to the cycle
_SMOOTHINGS = 3  # steps of inverse iteration, for a vector among the lowest few
_AIMS = 1.0, 1.5  # the gains to fit; under a contrast, the smooth vector flatters the diagonal


class Inverse:
    """A mix of a cycle and the diagonal's inverse, but with a matrix of its own on the kernel.

    Parameters
    ----------
    units
        Unit vectors to join the kernel, for unknowns on which the cycle's matrix is empty.

    Attributes
    ----------
    mix
        The shares of the diagonal's inverse and of the cycle.
    core
        If it is set, what takes the cycle's place in that mix.
    null, sigma
        Once it is settled: the kernel's null vectors, and the energy norms of the others.
    """

    def __init__(self, preconditioner: Preconditioner, diagonal: Array, units: Array) -> None:
        self.preconditioner, self._comm, self.diagonal = (
            preconditioner,
            preconditioner.smoother.comm,
            diagonal[:, None],
        )
        self.reciprocal, self.mix = blocks.reciprocal(self.diagonal), (0.0, 1.0)
        basis = preconditioner.dense.basis  # of unit energy
        lengths = (
            blocks.dots(self._comm, basis, self.diagonal * basis) if basis.shape[1] else np.zeros(0)
        )
        vectors = np.hstack([preconditioner.dense.null, basis[:, lengths * _LOW > 1], units])
        self._kernel = self._scaled = blocks.orthonormal(self._comm, vectors, diagonal)
        self.null, self.sigma = vectors[:, :0], np.zeros(0)
        self.core: Image | None = None
        # The projections here make those of the dense kernel needless, if they cover all of it.
        covered = np.all(lengths * _LOW > 1)
        self._cycle = preconditioner.chain.without_dense if covered else preconditioner.cycle
        self._find_overlaps()

    def __call__(self, r: Array) -> Array:
        """The result has no part along the null vectors, in the plain norm.

        All projections take two reductions: one before the cycle, and one after it.
        """
        kernel, scaled, null = self._kernel, self._scaled, self.null
        if not kernel.shape[1]:
            return self.mixed(r, *self.mix)
        outside, along, load = blocks.inners(self._comm, (null, r), (kernel, r), (scaled, r))
        along -= self._kernel_null @ outside
        load -= self._scaled_null @ outside
        z = self.mixed(r - null.dot(outside) - self.diagonal * kernel.dot(along), *self.mix)
        along, outside = blocks.inners(self._comm, (kernel, self.diagonal * z), (null, z))
        outside += self._scaled_null.conj().T @ load - self._kernel_null.conj().T @ along
        return z - kernel.dot(along) + scaled.dot(load) - null.dot(outside)

    def fit(self, operator: Image) -> None:
        """Choose the mix that best inverts this operator, on a rough and on a smooth vector."""
        rough = np.sqrt(self.diagonal) * blocks.random(self._comm, len(self.diagonal), 1, seed=0)
        smooth = rough = self.beside_kernel(rough, 1, 0)
        for _ in range(_SMOOTHINGS):
            smooth = self.beside_kernel(self.diagonal * smooth, 0, 1)
        gains = np.zeros((2, 2))
        for row, vector in zip(gains, (rough, smooth), strict=True):
            image = operator(vector)
            terms = vector, self.beside_kernel(image, 1, 0), self.beside_kernel(image, 0, 1)
            energy, *others = (blocks.dots(self._comm, image, term)[0] for term in terms)
            row[:] = np.divide(others, energy) if energy > 0 else 0
        scale = blocks.reciprocal(gains.max(axis=0))
        mix = self._comm.bcast(
            scale * nnls(gains / np.array(_AIMS)[:, None] * scale, np.ones(2))[0]
        )
        self.mix = tuple(mix) if mix.any() else self.mix

    def settle(self, gram: Image, rough: Image, noise: Array) -> None:
        """Solve on the kernel with the matrix that `gram` gives for a basis.

        `rough` gives a cheaper one, to find the scales by. Rounding is a diagonal matrix, `noise`.
        """
        vectors, comm = self._kernel, self._comm
        if not vectors.shape[1]:
            return
        for _ in range(2):  # the second sees what the first has lost to rounding
            vectors = vectors @ blocks.singular_pairs(comm, rough(vectors))[1]
        squares = comm.bcast(rough(vectors).diagonal().real)
        kept = squares > _NULL**2 + blocks.dots(comm, vectors, noise[:, None] * vectors)
        self.null, self._near, self.sigma = (
            blocks.orthonormal(comm, vectors[:, ~kept]),
            vectors[:, kept],
            np.sqrt(squares[kept]),
        )
        self._scaled = vectors = np.ascontiguousarray(self._near / self.sigma)
        if kept.any():
            squares, turn = blocks.singular_pairs(comm, gram(vectors))
            self._scaled = vectors @ turn / np.sqrt(squares)
        self._find_overlaps()

    def weigh(self, z: Array) -> Array:
        """Multiply by the diagonal, but on the kernel by the energies. Null vectors get none."""
        pairs = ((vectors, self.diagonal * z) for vectors in (self._kernel, self._near))
        along, near = blocks.inners(self._comm, *pairs)
        rest = self.diagonal * (z - self._kernel.dot(along))
        # The kernel's part may dwarf the rest, and leaves its rounding there.
        blocks.project_load(self._comm, self._kernel, rest, self.diagonal)
        return rest + self.diagonal * self._near.dot(self.sigma[:, None] ** 2 * near)

    def with_core(self, core: Image, mix: tuple[float, float] | None = None) -> Inverse:
        """A copy with another map in the cycle's place, and perhaps another mix."""
        twin = copy.copy(self)
        twin.core, twin.mix = core, mix or self.mix
        return twin

    def without_kernel(self, z: Array) -> Array:
        blocks.project_out(self._comm, self._kernel, z, self.diagonal)
        return z

    def beside_kernel(self, r: Array, by_diagonal: float, by_cycle: float) -> Array:
        kernel = self._kernel
        blocks.project_load(self._comm, kernel, r := r.copy(), self.diagonal)
        return self.without_kernel(self.mixed(r, by_diagonal, by_cycle))

    def mixed(self, r: Array, by_diagonal: float, by_cycle: float) -> Array:
        """Without regard to the kernel, and so without a reduction."""
        z = blocks.like(r)
        if by_cycle and self.core is not None:
            z = by_cycle * self.core(r)
        elif by_cycle:
            self._cycle.apply(np.ascontiguousarray(r), z)
            z *= by_cycle
        if by_diagonal:
            z += by_diagonal * self.reciprocal * r
        return z

    def _find_overlaps(self) -> None:
        pairs = (self._kernel, self.null), (self._scaled, self.null)
        self._kernel_null, self._scaled_null = blocks.inners(self._comm, *pairs)
