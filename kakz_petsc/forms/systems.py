"""A linear system as the recurrences see it: products, preconditioning and norms, all in x."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ..loops import compiled
from ..support import blocks
from ..support.deferred import MPI, Array
from ..support.krylov import Map
from ..support.matrices import Layout

if TYPE_CHECKING:
    from ..sweeps.kaczmarz import KaczmarzSweep


class Preconditioner(Protocol):
    def __call__(self, b: Array, y: Array, symmetric: bool) -> None: ...


class Gram(NamedTuple):
    """What is known of the Gram operator G."""

    precondition: Preconditioner
    """Applies B."""
    diagonal: Array
    null: Array
    """Null vectors, orthonormal in the diagonal."""
    tracker: KaczmarzSweep | None = None
    """The sweep, if the matrix that it holds is the operator itself."""


class Measure(NamedTuple):
    energy: float
    """The residual of G's system, squared in the inner product of B."""
    step: float
    """The norm of the preconditioned residual."""
    residual: float
    solution: float
    backward: float
    """The backward error, which is near machine precision when nothing more can be gained."""


def _dot(x: Array, y: Array) -> float:
    return float(np.vdot(x, y).real)


class System:
    """A x = b with G = A. The subclasses have other Gram operators."""

    def __init__(
        self, comm: MPI.Comm, sizes: tuple[Layout, Layout], multiply: Map, adjoint: Map, gram: Gram
    ) -> None:
        self.comm, self.multiply, self.adjoint, self.gram = comm, multiply, adjoint, gram
        self.rows, self.columns = sizes[0][0], sizes[1][0]
        self._inverse = blocks.reciprocal(gram.diagonal)
        self.zero_rows = np.flatnonzero(gram.diagonal == 0)
        self._prepare()

    def _prepare(self) -> None:
        self._null = blocks.orthonormal(self.comm, self.gram.null)

    def measure(self, x: Array, r: Array, z: Array, symmetric: bool = True) -> Measure:
        """Set z to the preconditioned residual. What no x can remove is taken out of r."""
        self.make_consistent(r)
        self.gram.precondition(r, z, symmetric)
        self._remove_null(z)
        return self._reduce(
            _dot(r, z),
            _dot(z, z),
            *compiled.squares(r, self._inverse),
            *compiled.squares(x, self.gram.diagonal),
        )

    def curvature(self, p: Array, image: Array) -> float:
        """The energy in G of the direction whose step in x is p, given image = A p."""
        return self._sum(_dot(p, image))

    def residual_norms(self, x: Array, r: Array) -> Measure:
        """The measure of r as it is, without the parts that need the preconditioner."""
        return self._reduce(
            0, 0, *compiled.squares(r, self._inverse), *compiled.squares(x, self.gram.diagonal)
        )

    def make_consistent(self, r: Array) -> None:
        """Remove the part of r that is known to lie outside A's range."""
        r[self.zero_rows] = 0
        null = self.gram.null
        if null.shape[1]:
            r -= self.gram.diagonal[:, None] * null.dot(blocks.inner(self.comm, null, r))

    def random_solution(self) -> Array:
        return blocks.random(self.comm, self.columns, 1, 0) * np.sqrt(self._inverse)[:, None]

    def _remove_null(self, z: Array) -> None:
        if self._null.shape[1]:
            z -= self._null.dot(blocks.inner(self.comm, self._null, z))

    def _sum(self, value: float) -> float:
        return float(blocks.allsum(self.comm, np.array([value]))[0])

    def _reduce(self, *local: float) -> Measure:
        """From the energy, and the squares of z, r, weighted r, x and weighted x."""
        energy, *squares = blocks.allsum(self.comm, np.array(local, float)).tolist()
        step, residual, defect, solution, size = (square**0.5 for square in squares)
        return Measure(energy, step, residual, solution, defect / size if size else np.inf)


class RowsSystem(System):
    """G = A A^H and x = A^H y."""

    def _prepare(self) -> None:
        self._y = blocks.zeros(self.rows)

    def measure(self, x: Array, r: Array, z: Array, symmetric: bool = True) -> Measure:
        self.make_consistent(r)
        if self.gram.tracker is not None:
            with self.gram.tracker.tracking(z):
                self.gram.precondition(r, self._y, symmetric)
        else:
            self.gram.precondition(r, self._y, symmetric)
            self.adjoint(self._y, z)
        size = _dot(x, x)
        return self._reduce(
            _dot(r, self._y), _dot(z, z), *compiled.squares(r, self._inverse), size, size
        )

    def curvature(self, p: Array, image: Array) -> float:
        return self._sum(_dot(p, p))

    def residual_norms(self, x: Array, r: Array) -> Measure:
        size = _dot(x, x)
        return self._reduce(0, 0, *compiled.squares(r, self._inverse), size, size)

    def random_solution(self) -> Array:
        return blocks.random(self.comm, self.columns, 1, 0)


class ColumnsSystem(System):
    """G = A^H A. The residual that is measured is A^H r, that of the normal equations."""

    def _prepare(self) -> None:
        super()._prepare()
        self._normal = blocks.zeros(self.columns)

    def measure(self, x: Array, r: Array, z: Array, symmetric: bool = True) -> Measure:
        normal = self._normal
        self.adjoint(r, normal)
        super().make_consistent(normal)
        self.gram.precondition(normal, z, symmetric)
        self._remove_null(z)
        return self._reduce(_dot(normal, z), _dot(z, z), *self._local_norms(x, r))

    def curvature(self, p: Array, image: Array) -> float:
        return self._sum(_dot(image, image))

    def residual_norms(self, x: Array, r: Array) -> Measure:
        self.adjoint(r, self._normal)
        return self._reduce(0, 0, *self._local_norms(x, r))

    def make_consistent(self, r: Array) -> None:
        """Every right-hand side has a least-squares solution."""

    def _local_norms(self, x: Array, r: Array) -> tuple[float, ...]:
        solution, size = compiled.squares(x, self.gram.diagonal)
        return *compiled.squares(self._normal, self._inverse), solution, size + _dot(r, r)
