"""Which side of a nonsymmetric matrix has the plainer near-null vector."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.matrices import Csr, Owner, Product

_DOMINANCE = 1e-13  # of the diagonal: a sum of zero, up to rounding
_TYPICAL = 1e-9  # of the diagonal: smaller sums are all as good as each other


class Side(NamedTuple):
    """A positive guess of a near-null vector."""

    vector: Array
    dominant: bool
    """Whether the matrix is diagonally dominant in these weights."""
    margin: float
    """The least share of a diagonal entry by which it is."""
    imbalance: float
    """The mean logarithm of what the matrix leaves of it."""


class Orientation(NamedTuple):
    """The matrix to sweep is diag(`left`) K, where K is A or, if `flipped`, A^H."""

    flipped: bool
    left: Array
    right: Array
    conserving: bool
    """Whether that is an M-matrix with no negative column sum."""
    margin: float = 0.0
    """The least of those sums, over its diagonal entry."""

    @property
    def regular(self) -> bool:
        return self.conserving and self.margin > _DOMINANCE


def is_z_matrix(A: PETSc.Mat, diagonal: Array) -> bool:
    """Whether every coupling is opposite in phase to its row's diagonal entry, or zero."""
    csr = Csr.of(A)
    data = csr.data
    if np.any(diagonal != abs(diagonal)):
        data = data * np.repeat(diagonal.conj(), np.diff(csr.indptr))
    opposed = abs(data.imag) <= -_DOMINANCE * data.real if np.iscomplexobj(data) else data <= 0
    fits = diagonal.all() and np.count_nonzero(opposed) == len(data) - len(diagonal)
    return bool(A.comm.tompi4py().allreduce(fits, op=MPI.LAND))


def orient(A: PETSc.Mat, diagonal: Array, hints: Array) -> Orientation:
    """For a matrix with a positive diagonal. `hints` are right near-null vectors."""
    comm = A.comm.tompi4py()
    z_matrix = is_z_matrix(A, diagonal)
    plain = [np.ones(len(diagonal)), 1 / diagonal]
    usable = hints.shape[1] == 1 and comm.allreduce(np.all(hints != 0), op=MPI.LAND)
    with Owner() as own:
        product = Product(A, own)
        sides = []
        for multiply, guesses in (
            (product.adjoint, plain),
            (product, plain + [abs(hints[:, 0])] if usable else plain),
        ):
            found = []
            for guess in guesses:
                multiply(guess.astype(PETSc.ScalarType), sums := blocks.zeros(len(guess)))
                shares = sums[:, 0] / (diagonal * guess)
                margin = comm.allreduce(shares.real.min(initial=1), op=MPI.MIN)
                dominant = margin >= -_DOMINANCE
                logs = comm.allreduce(np.log(np.maximum(abs(shares), _TYPICAL)).sum())
                found.append(
                    Side(guess, bool(z_matrix and dominant), margin, logs / A.getSize()[0])
                )
            sides.append(min(found, key=_rank))
    flipped = _rank(sides[1]) < _rank(sides[0])
    left, right = sides[::-1] if flipped else sides
    return Orientation(flipped, left.vector, right.vector, left.dominant, left.margin)


def _rank(side: Side) -> tuple[bool, int]:
    """Rounded, so that the plainer guess wins unless another is clearly better."""
    return not side.dominant, round(side.imbalance)
