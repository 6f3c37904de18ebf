"""The blocks of a saddle point, and the two semidefinite matrices that are made of them."""

from __future__ import annotations

import numpy as np

from ...direct.factor import with_diagonal
from ...graph.signs import matrix_signs
from ...support import blocks
from ...support.deferred import Array, PETSc
from ...support.matrices import (
    Owner,
    Product,
    adjoint,
    from_local_rows,
    local_rows,
    nonzeros,
    scaled,
)
from ...support.patterns import row_lengths
from ...support.scaling import squared_entries
from ..surrogate.hermitian import diagonal_and_couplings
from ..symmetrization import Symmetrization
from .fields import Fields, is_hermitian, refusal
from .links import ROUGH

_DENSE = 10, 100  # a row or column is dense past this many times the usual length, and this length
_SLIGHT_FILL = 0.5  # of K's entries: constraints on a surface add less, a divergence far more
_MOST_FILL = 30  # of A's entries, for the terms of a product
_PENALTY = 10  # times K's diagonal: enough to hold a body, and too little to slow the sweeps
_SHIFT = 1e-4  # of K's diagonal: about its least other eigenvalue on a fine mesh
_LEAST_DIAGONAL = 0.1  # of a row's couplings; diffusion alone has a quarter or more
_SOFT = 0.1  # a penalty times C must stay below this, or it would change B^H


class Parts:
    """K, B and C. The `temporary` owner takes what only the set-up needs.

    Attributes
    ----------
    skew
        The names of those of K and L that are not Hermitian.
    penalties
        W, if K has become K + B^H W B. W's multiple of the constraints is then added to K's rows.
    """

    def __init__(self, A: PETSc.Mat, fields: Fields, own: Owner, temporary: Owner) -> None:
        self._own, self._comm, self._entries = temporary, A.comm.tompi4py(), nonzeros(A)
        start, free = A.getOwnershipRange()[0], np.ones(len(fields.weights))
        free[fields.fixed] = 0
        primal, dual = (
            temporary(PETSc.IS().createGeneral((start + field).astype(PETSc.IntType), A.comm))
            for field in (fields.primal, fields.dual)
        )
        u, p, weights = fields.primal, fields.dual, fields.weights * free
        self.K = scaled(temporary(A.createSubMatrix(primal, primal)), weights[u], free[u])
        self.K.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        if self._comm.allreduce(not free[u].all()):
            entries = temporary(self.K.getDiagonal())
            entries.array[free[u] == 0] = abs(fields.diagonal[u][free[u] == 0])
            self.K.setDiagonal(entries)
        self.B = scaled(own(A.createSubMatrix(dual, primal)), weights[p], free[u])
        self.C = scaled(temporary(A.createSubMatrix(dual, dual)), -weights[p])
        self.adjoint = temporary(adjoint(self.B))
        self._rows, self._columns = (row_lengths(M).astype(float) for M in (self.B, self.adjoint))
        self._short = self._is_short(self._rows, row_lengths(self.K))
        self._thin = self._is_short(self._columns, self._columns)
        self.is_constrained = self._columns > 0
        self.symmetrization = _symmetrization(A, fields, free, own)
        self.penalties: Array | None = None
        self.skew = "" if fields.is_hermitian else "K" * _is_skew(self.K) + "L" * _is_skew(self.C)
        if not (fields.is_hermitian or "K" in self.skew) and self._comm.allreduce(
            bool(np.any(self.sizes < 0))
        ):
            raise refusal("has a diagonal block that is not semidefinite")
        if self._comm.allreduce(self._columns**2 @ self._thin) > _MOST_FILL * self._entries:
            raise refusal("has constraints that overlap too much")

    @property
    def sizes(self) -> Array:
        """K's diagonal, which convection must not have brought near zero."""
        if "K" not in self.skew:
            return diagonal_of(self.K)
        diagonal, couplings = diagonal_and_couplings(self.K)
        return np.maximum(diagonal, _LEAST_DIAGONAL * couplings)

    @property
    def asks_for_penalty(self) -> bool:
        """Whether it costs next to nothing, or K has empty rows that only it can fill."""
        hollow = (diagonal_of(self.K) == 0) & self.is_constrained & self._thin
        return self._fill < _SLIGHT_FILL * nonzeros(self.K) or self._comm.allreduce(hollow.any())

    def add_penalty(self) -> bool:
        """Hold by the constraints what K leaves free. False if that cannot be done."""
        if self.penalties is not None or self._fill > _MOST_FILL * self._entries:
            return False
        own, sizes = self._own, self.sizes
        thin = scaled(own(self.B.duplicate(copy=True)), None, 1.0 * self._thin)
        lengths = row_squares(thin, blocks.reciprocal(sizes))
        penalties = _PENALTY * blocks.reciprocal(lengths) * self._short
        self.penalties = penalties = penalties * (penalties * diagonal_of(self.C) < _SOFT)
        rows = compact(scaled(thin, np.sqrt(penalties)), own)
        self.K.axpy(1, own(own(adjoint(rows)).matMult(rows)))
        return True

    def shift(self) -> None:
        """Make K definite, as a mass term does for a curl-curl matrix."""
        (entries := self._own(self.K.getDiagonal())).scale(1 + _SHIFT)
        self.K.setDiagonal(entries)

    def multipliers_matrix(self) -> PETSc.Mat:
        """L = B D^-1 B^H + C, with D = diag K, but without B's dense columns.

        Where C couples fields of its own, as in a porous solid, the first term is cut to its
        diagonal. That is the fixed-stress split.
        """
        inverse = blocks.reciprocal(self.sizes) * self._thin
        if "L" in self.skew:
            return self._own(with_diagonal(self.C, row_squares(self.B, inverse)))
        with Owner() as own:
            right = scaled(own(self.adjoint.duplicate(copy=True)), inverse)
            if self._comm.allreduce(not self._thin.all()):
                right = compact(right, own)
            L = self._own(own(self.B.matMult(right)).duplicate(copy=True))
        if nonzeros(self.C):
            L.axpy(1, self.C)
        return L

    def multipliers_modes(self, L: PETSc.Mat) -> Array:
        """Where L is a graph Laplacian but for its constraints' signs, those. Else no column."""
        none = blocks.zeros(len(self._rows), 0)
        if self._comm.allreduce(bool(np.any(self._columns * self._thin > 2))):
            return none
        found = matrix_signs(L)
        if found is None or not self._comm.allreduce(bool(np.any(found[0] < 0))):
            return none
        return blocks.zeros(len(none)) + found[0][:, None]

    @property
    def _fill(self) -> float:
        return float(self._comm.allreduce(self._rows**2 @ self._short))

    def _is_short(self, lengths: Array, usual: Array) -> Array:
        total, count = blocks.allsum(self._comm, np.array([usual.sum(), np.sum(usual > 0)], float))
        return lengths <= max(_DENSE[0] * total / max(count, 1), _DENSE[1])


def _symmetrization(A: PETSc.Mat, fields: Fields, free: Array, own: Owner) -> Symmetrization:
    comm, fixed, coupling = A.comm.tompi4py(), fields.fixed, None
    with Owner() as temporary:
        loads = blocks.zeros(len(free))
        if comm.allreduce(len(fixed)):
            Product(A, temporary)((1 - free[:, None]) * blocks.random(comm, len(free), 1, 0), loads)
        if comm.allreduce(bool(np.any(free * loads[:, 0]))):
            columns = scaled(temporary(A.duplicate(copy=True)), free, 1 - free)
            coupling = Product(compact(columns, own), own)
    inverse = 1 / fields.diagonal[fixed, None]
    return Symmetrization(fields.weights[:, None], fixed, inverse, coupling, 0.0, [])


def _is_skew(M: PETSc.Mat) -> bool:
    roots = np.sqrt(abs(diagonal_of(M)))
    with Owner() as own:
        scale = blocks.reciprocal(roots)
        return not is_hermitian(Product(M, own), np.ones(len(roots)), scale, ROUGH * roots)


def diagonal_of(M: PETSc.Mat) -> Array:
    with Owner() as own:
        return own(M.getDiagonal()).array_r.real.copy()


def compact(M: PETSc.Mat, own: Owner) -> PETSc.Mat:
    """A copy without the stored zeros."""
    rows = local_rows(M)
    rows.eliminate_zeros()
    return own(from_local_rows(rows, M.comm, M.getLocalSize()[1]))


def row_squares(M: PETSc.Mat, weights: Array) -> Array:
    """The diagonal of M diag(weights) M^H."""
    with Owner() as own:
        squared_entries(M, own)(
            weights.astype(PETSc.ScalarType), out := blocks.zeros(M.getLocalSize()[0])
        )
    return out[:, 0].real
