"""The preconditioner for the whole matrix, in the user's numbering and scaling."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...cost import Forecast, Interrupt
from ...kernel.given import null_vectors
from ...probe import Ending
from ...support import blocks
from ...support.decisions import Decision
from ...support.deferred import MPI, Array, PETSc
from ...support.krylov import LONG_RESTART, Map
from ...support.matrices import Owner, nonzeros
from ...support.options import Settings
from ..base import Form, Request, operator_of
from ..surrogate.hermitian import RAISED
from ..systems import Operator, Scales
from ..trial import short_probe
from .elimination import Elimination
from .fields import FEW, TINY, Fields, find_fields, refusal
from .parts import Parts
from .system import SaddleSystem

_CONTRACTING = "KaCD", "KaACD", "richardson", "chebyshev", "cg", "lsqr"  # they need the rows form
_DEFINITE = "minres", "symmlq", "cr"
_RESTART = 8, LONG_RESTART  # directions; between these, as many as a row has entries
_FEW_ENTRIES = 1e6  # so many in the directions are no matter
_TWINS = 0.9  # of K's unknowns; a stabilised pressure has half as many at most
_DEEP = 1e-4  # an energy in L's kernel, below which its multipliers may dwarf the rest
_UNLIKE_UNITS = 100  # diag L over diag K; past this, a first step that left u out would seem tiny

_CONVECTION = (
    "convection may be too strong for this mesh: refine it, add streamline diffusion or a time "
    "step to the Pmat, or allow a factor with {dash}factor auto and enough {dash}factor_memory"
)


class SaddleForm(Form):
    """Block elimination with inexact inverses. For `minres` it is diag(K^-1, S^-1)."""

    name = "saddle"
    as_given = False

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        self._comm, given, layout = A.comm.tompi4py(), request.given, A.getSizes()[0]
        self._fields = fields = find_fields(A)
        if request.settings.form == "auto" and _are_twins(self._comm, fields):
            raise refusal("couples two like fields, which the square form may suit")
        count = self._comm.allreduce(len(fields.dual))
        if self._is_guess and not fields.is_hermitian and count < FEW * layout[1]:
            raise refusal("is nonsymmetric, and has as few constraints as a circuit")
        self._definite = request.settings.solver in _DEFINITE and fields.is_hermitian
        self._restart = int(np.clip(max(nonzeros(A), _FEW_ENTRIES) / layout[1], *_RESTART))
        self._restart = self._restart if fields.is_hermitian else LONG_RESTART
        modes, null = (null_vectors(v, layout, A.comm) for v in (given.near_null, given.null))
        if given.first_block and not modes.shape[1]:
            rows, space = given.first_block
            vectors = null_vectors(space, rows.getSizes(), A.comm)
            modes = blocks.zeros(self.rows, vectors.shape[1])
            modes[rows.getIndices() - A.getOwnershipRange()[0]] = vectors
        places = fields.primal, fields.dual
        with Owner() as temporary:
            parts = Parts(A, fields, request.own, temporary)
            modes = modes[fields.primal]
            self._inner = inner = Elimination(
                parts, request, self._previous, modes, [null[v] for v in places]
            )
        self._symmetry = parts.symmetrization
        self.has_fixed = self._symmetry.coupling is not None
        self._null = blocks.zeros(self.rows, 0)
        for field, inverse in zip(places, (inner.K, inner.S), strict=True):
            vectors = blocks.zeros(self.rows, inverse.null.shape[1])
            vectors[field] = inverse.null
            self._null = np.hstack([self._null, vectors])
        kind = "saddle point" if fields.is_hermitian else "nonsymmetric saddle point"
        self.reason = f"the matrix is a {kind} with {count} multipliers"
        if inner.has_commutator:
            self.advice = _CONVECTION.format(dash=f"-{request.settings.prefix}")
        # Least norm needs every null vector, and the bare PC has no later chance of a factor.
        self._unsure = inner.may_lack_null and self._is_guess
        bare = request.settings.decides_at_set_up and request.settings.why_no_factor is None
        self._needs_probe = self._unsure or bare

    def examine(self, A: PETSc.Mat, interrupt: Interrupt) -> Forecast | None:
        if not self._needs_probe:
            return None
        with Owner() as own:
            seen = short_probe(self.system(operator_of(A, own), False), interrupt, self._unsure)
        self._needs_probe = seen is None
        if self._unsure and seen and seen.ending is not Ending.CONVERGED:
            raise refusal("may have null vectors that the set-up has not found")
        return None

    @staticmethod
    def is_worth_trying(A: PETSc.Mat, settings: Settings) -> bool:
        is_ruled_out = settings.is_smoother or settings.solver in _CONTRACTING
        return A.getSize()[0] > TINY and not is_ruled_out

    def serves(self, solver: str) -> bool:
        if solver in _CONTRACTING and self._is_guess:
            return False
        self._definite = solver in _DEFINITE and self._fields.is_hermitian
        return True

    def apply(self, r: Array, z: Array, whole: bool = True) -> None:
        """If not `whole`, u is left as it was before p was known."""
        inner, fields = self._inner, self._fields
        load = r * abs(self._symmetry.weights) if self._definite else self._symmetry.load(r)
        forces, gaps = load[fields.primal], load[fields.dual]
        if inner.penalties is not None and not self._definite:
            forces += inner.forces(inner.penalties * gaps)
        z[fields.empty] = 0
        z[fields.primal], z[fields.dual] = inner.solve(forces, gaps, self._definite, whole)
        inverse = self._symmetry.inverse
        z[fields.fixed] = r[fields.fixed] * (abs(inverse) if self._definite else inverse)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        inner, fields, y = self._inner, self._fields, blocks.like(v)
        if self._definite:
            self.apply(v, z)
            return
        y[fields.primal], y[fields.dual] = inner.solve_adjoint(v[fields.primal], v[fields.dual])
        if inner.penalties is not None:
            y[fields.dual] += inner.penalties * inner.gaps(y[fields.primal])
        self._symmetry.load_adjoint(y, z, v)

    def solve_fixed(self, b: Array, x: Array) -> None:
        self._symmetry.solve_fixed(b, x)

    def system(self, operator: Operator, transposed: bool) -> SaddleSystem:
        fields, inner, comm = self._fields, self._inner, self._comm
        pivots = abs(fields.diagonal)
        pivots[fields.primal], pivots[fields.dual] = inner.K.diagonal[:, 0], inner.S.diagonal[:, 0]
        # A huge diagonal must not add to an unknown's weight, or it would hide the rest.
        weights = np.where(fields.penalised, 0, pivots)
        of_u, of_p = (_typical(comm, weights[field]) for field in (fields.primal, fields.dual))
        weights[weights == 0] = of_u
        defects, squares = weights * blocks.reciprocal(pivots) ** 2, fields.weights**2
        right = self._null[:, : None if operator.exact else 0]
        self._symmetry.load_adjoint(right, left := blocks.like(right))
        inverse: Map = self.apply_adjoint
        if transposed:
            scales = Scales(np.zeros_like(weights), weights / squares, defects)
            right, left = left, right
        else:
            scales = Scales(blocks.reciprocal(fields.row_squares), weights, defects * squares)
            inverse = partial(self.apply, whole=of_p > _UNLIKE_UNITS * of_u)
        system = SaddleSystem(operator, scales, inverse, right, blocks.orthonormal(comm, left))
        system.is_transposed = transposed
        system.restart, system.dual, system.zero_rows = self._restart, fields.dual, fields.empty
        if self.smallest < _DEEP:
            system.schur = inner.S, fields.weights[fields.dual, None] ** -float(transposed)
        return system

    @property
    def is_regular(self) -> bool:
        return not self._null.shape[1] and not self._comm.allreduce(len(self._fields.empty))

    @property
    def smallest(self) -> float:
        return float(self._inner.S.sigma.min(initial=1.0) ** 2)

    @property
    def kernel_dimension(self) -> int:
        return len(self._inner.K.sigma) + len(self._inner.S.sigma)

    @property
    def decisions(self) -> list[Decision]:
        inner, found = self._inner, super().decisions
        if inner.penalties is not None:
            found.append(Decision("penalty on K", "it adds little fill, or K is singular"))
        if inner.is_shifted:
            found.append(Decision("shift of K", "it has too many null vectors to hold"))
        if inner.is_raised:
            found.append(RAISED)
        for name, inverse in ("K", inner.K), ("L", inner.S):
            found += [
                one._replace(choice=f"{name}, {one.choice}")
                for one in inverse.preconditioner.decisions
            ]
        return found

    def view(self, viewer: PETSc.Viewer) -> None:
        shape = "block diagonal" if self._definite else "block elimination"
        mix = "{:.2g} diag(L)^-1 + {:.2g} L^-1".format(*self._inner.S.mix)
        mix = "the least-squares commutator" if self._inner.has_commutator else mix
        viewer.printfASCII(f"{shape}, with {mix} for the Schur complement's inverse\n")
        if self._null.shape[1]:
            viewer.printfASCII(f"null vectors of the whole matrix: {self._null.shape[1]}\n")
        self._inner.view_blocks(viewer)
        super().view(viewer)

    def _kept(self) -> Mapping[str, Any]:
        return self._inner.kept


def _are_twins(comm: MPI.Comm, fields: Fields) -> bool:
    """Whether A is [K B^H; -B C] with a C like K, as a complex system is in real numbers."""
    negated = fields.diagonal.real[fields.dual] > 0
    return bool(comm.allreduce(negated.sum()) > _TWINS * comm.allreduce(len(fields.primal)))


def _typical(comm: MPI.Comm, values: Array) -> float:
    """The geometric mean of those that are not zero."""
    logs = np.log(values[values > 0])
    total, count = blocks.allsum(comm, np.array([logs.sum(), len(logs)]))
    return float(np.exp(total / max(count, 1)))
