"""The surrogate: a matrix's Hermitian part, made definite if it is not, with its preconditioner."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...direct.factor import with_diagonal
from ...kernel.given import Given
from ...kernel.preconditioner import Preconditioner
from ...support import blocks
from ...support.decisions import Decision
from ...support.deferred import Array, PETSc
from ...support.errors import IndefiniteError
from ...support.matrices import (
    Csr,
    Owner,
    Product,
    adjoint,
    from_local_rows,
    local_rows,
    null_space,
    scaled,
)
from ...support.options import Settings
from ..base import Form, Leftovers, Request
from ..components import components

WAVES = (
    "the matrix's Hermitian part is indefinite, as for waves or strong convection on a coarse "
    "mesh: allow a factor with {dash}factor auto and enough {dash}factor_memory, or give a Pmat "
    "with more damping or viscosity, or a shorter time step"
)
"""Advice on a slow solve."""

_FAINT = 1e-6  # of K's diagonal: so little mass leaves its kernel plain to see
_MASS = 0.3  # of the diagonal: a stiffness matrix's rows sum to less on average
RAISED = Decision("raised diagonal", "the Hermitian part is indefinite")


class Surrogate(NamedTuple):
    matrix: PETSc.Mat
    form: Form
    is_raised: bool
    """Whether its diagonal had to be, so that it says nothing of A's null vectors or slow modes."""

    @property
    def preconditioner(self) -> Preconditioner:
        assert self.form.preconditioner is not None
        return self.form.preconditioner

    @property
    def leftovers(self) -> Leftovers:
        return {**self.form.leftovers, **({RAISED: {}} if self.is_raised else {})}


def hermitian_part(A: PETSc.Mat, parts: int, own: Owner, imaginary: bool = False) -> PETSc.Mat:
    """H of A = H + iS, or else S. With two `parts`, A is complex in real numbers, pair by pair."""
    (start, stop), part = A.getOwnershipRange(), A
    with Owner() as temporary:
        if parts > 1:
            these, those = (
                temporary(PETSc.IS().createStride((stop - start) // 2, first, 2, A.comm))
                for first in (start + imaginary, start)
            )
            part = temporary(A.createSubMatrix(these, those))
        rows, mirrored = local_rows(part), local_rows(temporary(adjoint(part)))
    rows = (rows - mirrored) * -0.5j if imaginary and parts == 1 else (rows + mirrored) * 0.5
    return own(from_local_rows(rows, A.comm, rows.shape[0]))


def mutual_part(A: PETSc.Mat, own: Owner) -> PETSc.Mat:
    """The Hermitian part of the couplings that are alike both ways: those within a field."""
    with Owner() as temporary:
        rows, mirrored = local_rows(A), local_rows(temporary(adjoint(A)))
    mean = (rows + mirrored) * 0.5
    rows = mean.multiply(abs(mean) > abs(rows - mirrored))
    return own(from_local_rows(rows, A.comm, rows.shape[0]))


def weaken_mass(G: PETSc.Mat, difference: PETSc.Mat) -> None:
    """Turn G = K + M into K + D M D, if the lesser part is a mass. Uses up M - K or K - M.

    Vectors that only M holds are slow for K + iM long before they are for K + M, whose set-up
    would leave them to the sweep: the gradients in a conductor, for one. With a small D it finds
    all of K's kernel, at any frequency.
    """
    comm = G.comm.tompi4py()
    with Owner() as own:
        sums, differences = (own(M.getDiagonal()).array_r.real for M in (G, difference))
        shares = (1 + differences * blocks.reciprocal(sums)) / 2
        ratios = np.maximum(shares, blocks.EPS) / np.maximum(1 - shares, blocks.EPS)
        sign = -1.0 if comm.allreduce(np.log(ratios).sum()) > 0 else 1.0
        difference.aypx(sign, G)  # 2 M
        ratios **= sign
        masses = own(difference.getDiagonal()).array_r.real
        forces = abs(own(difference.getRowSum()).array_r)
        some = ratios > _FAINT
        quotients = np.minimum(forces * blocks.reciprocal(abs(masses)), 1)[some]
        total, count = blocks.allsum(comm, np.array([quotients.sum(), len(quotients)]))
    if total > _MASS * count:  # or else it is a stiffness, whose contrasts the aggregates need
        factors = np.sqrt(np.where(some & (ratios < 1 / blocks.NEAR_FLOOR), _FAINT / ratios, 1))
        G.axpy(-0.5, difference)
        G.axpy(0.5, scaled(difference, factors, factors))


def set_up_surrogate(
    G: PETSc.Mat,
    given: Given,
    settings: Settings,
    request: Request,
    earlier: Leftovers,
    own: Owner,
    may_raise: bool = True,
) -> Surrogate:
    """The gram form of a Hermitian G; or, if G is indefinite, of G with a dominant diagonal.

    That has the same couplings and so the same aggregates, which is all that is left to learn.
    """
    settings = replace(settings, form="gram", factor="never")
    if not may_raise:
        return Surrogate(G, own(request.set_up(G, given, settings, earlier)), False)
    diagonal, couplings = diagonal_and_couplings(G)
    hollow = bool(np.any((diagonal < 0) | ((diagonal == 0) & (couplings > 0))))
    if not (G.comm.tompi4py().allreduce(hollow) or RAISED in earlier):
        with suppress(IndefiniteError):
            return Surrogate(G, own(request.set_up(G, given, settings, earlier)), False)
    raised = own(with_diagonal(G, couplings + abs(diagonal) - diagonal))
    raised.setBlockSizes(*G.getBlockSizes())
    settings = replace(settings, wanted_modes=np.inf)
    if not given.near_null and G.getBlockSize() == 1:  # the raised matrix would not show them
        given = replace(given, near_null=_translations(G, abs(diagonal), couplings == 0, own))
    return Surrogate(raised, own(request.set_up(raised, given, settings, earlier)), True)


def _translations(
    G: PETSc.Mat, diagonal: Array, fixed: Array, own: Owner
) -> PETSc.NullSpace | None:
    """A constant in each component."""
    size = components(Product(G, own), np.ones_like(fixed), fixed, diagonal)[1]
    size = 1 if G.getSize()[0] % size else size
    constants = np.eye(size, dtype=PETSc.ScalarType)[np.arange(*G.getOwnershipRange()) % size]
    return null_space(constants, G.comm, own)


def diagonal_and_couplings(G: PETSc.Mat) -> tuple[Array, Array]:
    """The diagonal's real part, and each row's sum of magnitudes off it."""
    rows = Csr.of(G)
    rows.indices[:] -= G.getOwnershipRange()[0]
    with Owner() as own:
        return own(G.getDiagonal()).array_r.real.copy(), rows.off_diagonal()
