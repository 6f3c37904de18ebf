"""Sets up the two inverses, each around the preconditioner of a block."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...kernel.given import Given
from ...kernel.preconditioner import Preconditioner
from ...probe import Ending
from ...support import blocks
from ...support.deferred import Array, PETSc
from ...support.errors import UnsuitableError
from ...support.matrices import Owner, Product, null_space
from ..base import Form, Request
from .fields import refusal
from .inverses import Inverse
from .parts import Parts, diagonal_of, row_squares

_PROBE = 200  # steps to look for a null vector, which would not show in a solve
_MOST_EMPTY = 32  # rows of K that no penalty fills; each is a dense vector
_WANTED_MODES = 0.6  # walls all round give them about 0.3, and a mass matrix over 1
_MISSED = Ending.NULL, Ending.HIDDEN


class Elimination:
    """K and S are the inverses.

    Parameters
    ----------
    modes, null
        The attached near-null vectors on K's unknowns, and null vectors on each field.
    """

    def __init__(
        self,
        parts: Parts,
        request: Request,
        previous: Mapping[str, Any],
        modes: Array,
        null: list[Array],
    ) -> None:
        self._request, self._comm = request, parts.K.comm.tompi4py()
        self._previous = previous
        self.B = Product(parts.B, request.own)
        self.kept: dict[str, Any] = {}
        if parts.asks_for_penalty:
            parts.add_penalty()
        first, form = self._preconditioner("K", parts.K, modes, null[0])
        if first.ending is Ending.NULL and parts.add_penalty():
            form.destroy()
            first, form = self._preconditioner("K", parts.K, modes, null[0])
        columns = sum(space.basis.getSize()[1] for space in first.spaces if space.is_kernel)
        regular = first.chain.kernel_dimension - first.dense.basis.shape[1]
        self.is_shifted = first.ending is Ending.NULL or regular < columns
        if self.is_shifted:  # or the cycle would magnify rounding along K's null vectors
            form.destroy()
            parts.shift()
            first, form = self._preconditioner("K", parts.K, modes, null[0])
        L = parts.multipliers_matrix()
        signs = parts.multipliers_modes(L)
        second, form = self._preconditioner("L", L, signs, null[1])
        if request.settings.searching:
            if second.ending is Ending.CUT:
                second.probe(_PROBE)
            if second.ending in _MISSED and not request.settings.forces_search:
                form.destroy()
                second, form = self._preconditioner("L", L, signs, null[1], kernel="detect")
        self.may_lack_null = self.is_shifted or second.ending is not Ending.CONVERGED
        if request.settings.form == "auto" and second.ending is Ending.NULL:
            raise refusal("has more null vectors than a kernel can hold")
        self.S = Inverse(second, second.smoother.diagonal, null[1][:, :0])
        self.K = Inverse(first, *self._filled(parts, first.smoother.diagonal))
        self._tune(parts)
        self.penalties = None if parts.penalties is None else parts.penalties[:, None]

    def solve(
        self, forces: Array, gaps: Array, apart: bool = False, whole: bool = True
    ) -> tuple[Array, Array]:
        """u and p, by block elimination or its first half, or else each `apart` from the other."""
        u = self.K(forces)
        if apart:
            return u, self.S(gaps)
        p = self.S(self.gaps(u) - gaps)
        return u - self.K(self.forces(p)) if whole else u, p

    def gaps(self, u: Array) -> Array:
        """B u"""
        self.B.by_columns(u, out := blocks.zeros(self.B.matrix.getLocalSize()[0], u.shape[1]))
        return out

    def forces(self, p: Array) -> Array:
        """B^H p"""
        self.B.by_columns(p, out := blocks.zeros(self.B.matrix.getLocalSize()[1], p.shape[1]), True)
        return out

    def _preconditioner(
        self, name: str, G: PETSc.Mat, modes: Array, null: Array, **changes: Any
    ) -> tuple[Preconditioner, Form]:
        request = self._request
        settings = replace(
            request.settings, form="gram", factor="never", wanted_modes=_WANTED_MODES, **changes
        )
        with Owner() as temporary:
            near, exact = (null_space(vectors, G.comm, temporary) for vectors in (modes, null))
            given = Given(None, None, None, None, near, exact, None)
            try:
                form = request.set_up(G, given, settings, self._previous.get(name, {}))
            except UnsuitableError as error:
                raise refusal("has a diagonal block that is not semidefinite") from error
        self.kept[name], found = request.own(form).leftovers, form.preconditioner
        assert found is not None
        if found.is_full:  # a search that has run out of room says nothing of the rest
            found.probe(_PROBE)
        return found, form

    def _filled(self, parts: Parts, diagonal: Array) -> tuple[Array, Array]:
        """K's diagonal, with that of B^H diag(L)^-1 B in its empty rows; and their unit vectors."""
        empty = np.flatnonzero((diagonal == 0) & parts.is_constrained)
        counts = self._comm.allgather(len(empty))
        if sum(counts) > _MOST_EMPTY or self._comm.allreduce(not self.S.diagonal.all()):
            raise refusal("has constraints on unknowns that nothing else holds")
        units = blocks.zeros(len(diagonal), sum(counts))
        if units.shape[1]:
            units[empty, sum(counts[: self._comm.rank]) + np.arange(len(empty))] = 1
            diagonal = diagonal.copy()
            diagonal[empty] = row_squares(parts.adjoint, self.S.reciprocal[:, 0])[empty]
        return diagonal, units

    def _tune(self, parts: Parts) -> None:
        """What K leaves free is held by the constraints, and S sees that."""
        K, S, comm = self.K, self.S, self._comm

        def times(M: PETSc.Mat, x: Array) -> Array:
            with Owner() as own:
                Product(M, own).by_columns(x, out := blocks.like(x))
            return out

        def on_primal(u: Array) -> Array:
            gaps = self.gaps(u)
            return blocks.inner(comm, u, times(parts.K, u)) + blocks.inner(comm, gaps, S(gaps))

        def on_dual(p: Array, rough: bool = False) -> Array:
            forces = self.forces(p)
            moves = K.reciprocal * forces if rough else K(forces)
            return blocks.inner(comm, forces, moves) + blocks.inner(comm, p, times(parts.C, p))

        S.fit(lambda p: self.gaps(K(self.forces(p))) + times(parts.C, p))
        noise = K.preconditioner.smoother.noise**2
        K.settle(on_primal, on_primal, noise * diagonal_of(parts.K))
        S.settle(on_dual, lambda p: on_dual(p, True), noise * diagonal_of(parts.C))
