"""The Schur complement's inverse where K has convection: the least-squares commutator.

From Elman, Howle, Shadid, Shuttleworth and Tuminaro, with D = diag K in place of a mass matrix:
S^-1 is about L^-1 (B D^-1 K D^-1 B^H) L^-1. One cycle stands for each L^-1.
"""

from __future__ import annotations

import numpy as np

from ...support import blocks
from ...support.deferred import Array
from ...support.matrices import Product
from .inverses import Inverse

_SHARE = 0.7  # K's cycle falls short on smooth flows, so the pressures must not run ahead of them
# The shares of diag(L)^-1 that are added, since B^H hardly sees the roughest pressures.
_ROUGH = 0.2
_STABILISED = 2  # times C's share of the diagonal
_SMOOTHINGS = 2  # cycles, for a flow as smooth as those on which convection tells
_SLIGHT = 0.3  # of such a flow: a Reynolds number of about 20 changes it so much


def has_convection(K: Product, inverse: Inverse) -> bool:
    """Whether K's skew part changes a smooth flow by much."""
    comm, diagonal = K.matrix.comm.tompi4py(), inverse.diagonal
    u = np.sqrt(inverse.reciprocal) * blocks.random(comm, len(diagonal), 1, seed=0)
    for _ in range(_SMOOTHINGS):
        u = inverse.beside_kernel(diagonal * u, 0, 1)
    K(u, forces := blocks.like(u))
    K.adjoint(u, mirrored := blocks.like(u))
    both = np.hstack([inverse.beside_kernel((forces - mirrored) / 2, 0, 1), u])
    change, size = blocks.dots(comm, both, diagonal * both)
    return bool(change > _SLIGHT**2 * size)


class Commutator:
    """`plain` is the inverse that was fitted without regard to convection.

    Parameters
    ----------
    sizes, stabilisation
        The diagonals D and that of C.
    """

    def __init__(
        self, K: Product, B: Product, plain: Inverse, sizes: Array, stabilisation: Array
    ) -> None:
        self._K, self._B, self._plain = K, B, plain
        self._inverse = blocks.reciprocal(sizes)[:, None]
        shares = _ROUGH + _STABILISED * stabilisation[:, None] * plain.reciprocal
        self._rough = np.minimum(shares, 1) * plain.reciprocal

    def __call__(self, r: Array, adjoint: bool = False) -> Array:
        return _SHARE * self._commuted(r, adjoint) + self._rough * r

    def _commuted(self, r: Array, adjoint: bool) -> Array:
        u, forces = (blocks.zeros(len(self._inverse), r.shape[1]) for _ in range(2))
        self._B.by_columns(self._plain.mixed(r, 0, 1), u, adjoint=True)
        self._K.by_columns(self._inverse * u, forces, adjoint)
        self._B.by_columns(self._inverse * forces, gaps := blocks.like(r))
        return self._plain.mixed(gaps, 0, 1)
