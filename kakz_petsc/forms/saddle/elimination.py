"""Sets up the two inverses, each around the preconditioner of a block."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...kernel.given import Given
from ...kernel.preconditioner import Preconditioner
from ...probe import Ending
from ...support import blocks
from ...support.deferred import Array, PETSc
from ...support.errors import InputError, UnsuitableError
from ...support.krylov import Map
from ...support.matrices import Owner, Product, null_space
from ..base import Request
from ..surrogate.cycle import SurrogateCycle
from ..surrogate.hermitian import Surrogate, hermitian_part, mutual_part, set_up_surrogate
from .commutator import Commutator, has_convection
from .fields import refusal
from .inverses import Image, Inverse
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
        self._owners = {name: request.own(Owner()) for name in "KL"}
        self._skew, self.has_commutator = parts.skew, False
        if parts.asks_for_penalty:
            parts.add_penalty()
        first = self._block("K", parts.K, modes, null[0])
        if first.preconditioner.ending is Ending.NULL and parts.add_penalty():
            first = self._block("K", parts.K, modes, null[0])
        self.is_shifted = _lacks_null_vectors(first.preconditioner)
        if self.is_shifted:  # or the cycle would magnify rounding along K's null vectors
            parts.shift()
            first = self._block("K", parts.K, modes, null[0])
        L = parts.multipliers_matrix()
        signs = parts.multipliers_modes(L)
        last = self._block("L", L, signs, null[1])
        if request.settings.searching:
            if last.preconditioner.ending is Ending.CUT:
                last.preconditioner.probe(_PROBE)
            if last.preconditioner.ending in _MISSED and not request.settings.forces_search:
                last = self._block("L", L, signs, null[1], kernel="detect")
        second = last.preconditioner
        self.may_lack_null = self.is_shifted or second.ending is not Ending.CONVERGED
        if request.settings.form == "auto" and second.ending is Ending.NULL:
            raise refusal("has more null vectors than a kernel can hold")
        self.may_lack_null |= last.is_raised
        self.is_raised = first.is_raised or last.is_raised
        self.S = Inverse(second, second.smoother.diagonal, null[1][:, :0])
        self.K = Inverse(first.preconditioner, *self._filled(parts, parts.sizes))
        self.cycles: dict[str, SurrogateCycle] = {}
        self.K, K_adjoint = self._on_matrix("K", self.K, parts.K, first)
        self.S, S_adjoint = self._on_matrix("L", self.S, L, last)
        self._tune(parts)
        self.penalties = None if parts.penalties is None else parts.penalties[:, None]
        self._adjoints = self._with_convection(parts, K_adjoint, S_adjoint)

    def solve(
        self, forces: Array, gaps: Array, apart: bool = False, whole: bool = True
    ) -> tuple[Array, Array]:
        """u and p, by block elimination or its first half, or else each `apart` from the other."""
        if apart:
            return self.K(forces), self.S(gaps)
        return self._eliminate(self.K, self.S, forces, gaps, whole)

    def solve_adjoint(self, forces: Array, gaps: Array) -> tuple[Array, Array]:
        """The adjoint of the whole elimination."""
        return self._eliminate(*self._adjoints, forces, gaps, True)

    def view_blocks(self, viewer: PETSc.Viewer) -> None:
        titles = "K", "L = B diag(K)^-1 B^H + C"
        for title, inverse in zip(titles, (self.K, self.S), strict=True):
            viewer.printfASCII(f"{title}: {inverse.preconditioner.smoother.layout[1]} unknowns\n")
            viewer.pushASCIITab()
            self.cycles.get(title[0], inverse.preconditioner).view(viewer)
            viewer.popASCIITab()

    def gaps(self, u: Array) -> Array:
        """B u"""
        self.B.by_columns(u, out := blocks.zeros(self.B.matrix.getLocalSize()[0], u.shape[1]))
        return out

    def forces(self, p: Array) -> Array:
        """B^H p"""
        self.B.by_columns(p, out := blocks.zeros(self.B.matrix.getLocalSize()[1], p.shape[1]), True)
        return out

    def _eliminate(
        self, K: Inverse, S: Inverse, forces: Array, gaps: Array, whole: bool
    ) -> tuple[Array, Array]:
        u = K(forces)
        p = S(self.gaps(u) - gaps)
        return u - K(self.forces(p)) if whole else u, p

    def _block(
        self, name: str, M: PETSc.Mat, modes: Array, null: Array, **changes: Any
    ) -> Surrogate:
        """A Hermitian block is its own surrogate. It replaces any earlier one of this name."""
        request, earlier = self._request, self._previous.get(name, {})
        # One field's mass would hide from L's constant that another needs aggregates.
        wanted = np.inf if name == "L" and name in self._skew else _WANTED_MODES
        settings = replace(request.settings, wanted_modes=wanted, **changes)
        (own := self._owners[name]).destroy()
        with Owner() as temporary:
            near, exact = (null_space(vectors, M.comm, temporary) for vectors in (modes, null))
            given = Given(None, None, None, None, near, exact, None)
            is_skew = name in self._skew
            G = M
            if is_skew:
                G = hermitian_part(M, 1, own) if name == "K" else mutual_part(M, own)
            try:
                found = set_up_surrogate(G, given, settings, request, earlier, own, is_skew)
            except InputError as error:
                if not (isinstance(error, UnsuitableError) or self._skew):
                    raise
                raise refusal("has a diagonal block that is not semidefinite") from error
        self.kept[name] = found.leftovers
        if found.preconditioner.is_full:  # a search without room says nothing of the rest
            found.preconditioner.probe(_PROBE)
        return found

    def _on_matrix(
        self, name: str, inverse: Inverse, M: PETSc.Mat, model: Surrogate
    ) -> tuple[Inverse, Image | None]:
        """With a cycle on a nonsymmetric block itself; and that cycle's adjoint."""
        if name not in self._skew:
            return inverse, None
        cycle = SurrogateCycle(M, model.matrix, model.preconditioner, 1, self._request.own)
        self.cycles[name] = cycle
        return inverse.with_core(_image(cycle.apply)), _image(cycle.apply_adjoint)

    def _with_convection(
        self, parts: Parts, of_K: Image | None, of_L: Image | None
    ) -> tuple[Inverse, Inverse]:
        """Give S the commutator, if that is needed. Returns the adjoints of K and S."""
        K, S, own = self.K, self.S, self._request.own
        adjoints = K.with_core(of_K) if of_K else K, S.with_core(of_L) if of_L else S
        if of_K is None or of_L:
            return adjoints
        copy = own(Owner())
        matrix = Product(copy(parts.K.duplicate(copy=True)), copy)
        if not has_convection(matrix, K):
            copy.destroy()
            return adjoints
        commutator = Commutator(matrix, self.B, S, parts.sizes, diagonal_of(parts.C))
        self.S, self.has_commutator = S.with_core(commutator, (0.0, 1.0)), True
        return adjoints[0], self.S.with_core(partial(commutator, adjoint=True))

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


def _lacks_null_vectors(found: Preconditioner) -> bool:
    """Whether there are more than the dense kernel holds."""
    columns = sum(space.basis.getSize()[1] for space in found.spaces if space.is_kernel)
    regular = found.chain.kernel_dimension - found.dense.basis.shape[1]
    return found.ending is Ending.NULL or regular < columns


def _image(apply: Map) -> Image:
    def image(r: Array) -> Array:
        apply(np.ascontiguousarray(r), z := blocks.like(r))
        return z

    return image
