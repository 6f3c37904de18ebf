"""What the cycle and the kernel search need of a sweep."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod

import numpy as np

from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import IndefiniteError
from ..support.matrices import Csr, Owner, adjoint, nonzeros

_CLEARLY_NEGATIVE = 1e3  # times the energy of rounding
_PANEL_ENTRIES = 2**16  # of a block on one rank, so that a few such stay in cache


class Smoother(ABC):
    """A relaxation of G y = b whose backward pass is the adjoint of its forward pass.

    Each pass lowers the error in G's norm on any number of ranks, so that the symmetric cycle
    has lambda_max(B G) <= 1. Arguments are blocks, and only the outputs are written.

    The methods given here are for a G that is the matrix itself.
    """

    description: str
    diagonal: Array
    """G's diagonal. Lengths are weighted by it, so that they ignore the scaling of rows."""
    noise = blocks.NOISE
    """The energy norm that rounding alone gives a unit vector."""
    dense_allowance = 2e5
    """A sparse kernel with up to this many entries, zeros included, is treated as dense."""
    moves: Array | float = 1.0
    """1 for the rows that it relaxes, and 0 for any others."""
    _csr: Csr
    _scale: Array

    def __init__(self, A: PETSc.Mat) -> None:
        self.matrix = A
        self.comm = A.comm.tompi4py()
        self.layout = A.getSizes()[0]
        self.size = self.layout[0]
        self.start = A.getOwnershipRange()[0]
        self.nonzeros = nonzeros(A)

    def prepare(self) -> None:  # noqa: B027
        """Finish any set-up that was put off, in case another sweep should take its place."""

    @abstractmethod
    def forward(self, b: Array, y: Array, r: Array | None) -> None:
        """Sweep forward from y = 0, and set r = b - G y if it is given."""

    @abstractmethod
    def backward(self, b: Array, y: Array) -> None:
        """Sweep backward from the y that `forward` and `add` left."""

    @abstractmethod
    def multiply(self, y: Array, out: Array) -> None:
        """out = G y"""

    def add(self, step: Array, y: Array, image: Array | None) -> None:
        """Add a correction to y between the passes. Its `image` is a mix of `images`, or None."""
        y += step

    def images(self, basis: Array) -> Array | None:
        """What `add` would compute from these steps, if that is worth keeping for its accuracy."""
        return None

    def symmetric(self, b: Array, y: Array) -> None:
        """Both passes, with nothing between them."""
        self.forward(b, y, None)
        self.backward(b, y)

    def energies(self, y: Array) -> tuple[Array, Array]:
        """Rising sigma and a unitary V such that (y V)^H G (y V) = diag(sigma^2)."""
        image = np.empty_like(y)
        self.multiply(y, image)
        gram = blocks.inner(self.comm, y, image)
        values, vectors = self.comm.bcast(np.linalg.eigh(gram) if self.comm.rank == 0 else None)
        if values[0] < -_CLEARLY_NEGATIVE * self.noise**2 * max(1.0, values[-1]):
            raise IndefiniteError("a kernel vector has negative energy")
        return np.sqrt(np.maximum(values, 0)), vectors

    def galerkin(self, P: PETSc.Mat, own: Owner) -> tuple[PETSc.Mat, PETSc.Mat]:
        """P^H G P and G P."""
        forces = own(self.matrix.matMult(P))
        return own(own(adjoint(P)).matMult(forces)), forces

    def for_blocks(self, own: Owner, omega: float = 1.0) -> Smoother:
        """The quickest sweep on the same G for wide blocks. A new one has `omega`, and rounds G."""
        return self

    def panels(self, width: int) -> list[slice]:
        """Groups of a block's columns to iterate on together, narrow enough to stay in cache."""
        step = max(8, _PANEL_ENTRIES * self.comm.size // (self.layout[1] + 1) // 16 * 16)
        return [slice(first, first + step) for first in range(0, width, step)]

    def without(self, rows: Array) -> Smoother:
        """This sweep, leaving y = 0 in some of this rank's rows."""
        self.prepare()
        masked = copy.copy(self)
        moves = np.ones(self.size)
        moves[rows] = 0
        masked.moves, masked._scale = moves, self._scale * moves
        return masked
