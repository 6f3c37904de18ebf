"""The square form for a harmonic field, a vector field, or a matrix that is nearly Hermitian."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...cost import Forecast, Interrupt
from ...kernel.given import null_vectors
from ...support import blocks
from ...support.decisions import Decision
from ...support.deferred import Array, PETSc
from ...support.errors import UnsuitableError
from ...support.krylov import LONG_RESTART
from ...support.matrices import Owner, Product, scaled
from ..base import Request, operator_of, square_diagonal
from ..components import components
from ..nonsymmetric import NonsymmetricForm, refusal, row_sizes
from ..orientation import is_z_matrix
from ..saddle.fields import TINY
from ..symmetrization import EXACT, FIXED
from ..systems import Scales
from ..trial import short_probe
from .cycle import SurrogateCycle
from .hermitian import RAISED, WAVES, hermitian_part, set_up_surrogate, weaken_mass
from .rotation import Rotation

_SURROGATE = "surrogate"
_UNLIKE, _FEW = 30, 0.05  # so skew a row is in other units than its neighbours; a share of the rows
_NEARLY_HERMITIAN = 0.05  # of the diagonal, in a typical row: a cell's Peclet number of about 0.1


class SurrogateForm(NonsymmetricForm):
    """The subspaces are those that the gram form finds for A's Hermitian part.

    K + iM is first turned by 45 degrees, which makes that part K + M.
    """

    _restart = LONG_RESTART

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        settings, own = request.settings, request.own
        diagonal = square_diagonal(A, refusal)
        if self.size[0] <= TINY or not settings.correcting or is_z_matrix(A, diagonal):
            raise _passed_over()
        squares, couplings = row_sizes(A)
        sizes = abs(diagonal)
        fixed = couplings <= FIXED * sizes
        self._rotation = rotation = Rotation(A, diagonal, np.sqrt(squares) * ~fixed, own)
        kind = rotation.description or _kind(A, request, sizes, fixed)
        with Owner() as temporary:
            turned = rotation.matrix(A, temporary)
            G = _surrogate(turned, rotation, sizes, fixed, temporary)
            given = rotation.attachments(A, request.given, temporary)
            earlier = self._previous.get(_SURROGATE, {})
            model = set_up_surrogate(G, given, settings, request, earlier, temporary)
            found = model.preconditioner
            self._cycle = SurrogateCycle(turned, model.matrix, found, rotation.parts, own)
            self._leftovers, self._nullity = model.leftovers, self._cycle.nullity
            self._decisions = [
                one._replace(choice=f"surrogate, {one.choice}") for one in found.decisions
            ]
            sizes = np.maximum(sizes, rotation.per_unknown(found.smoother.diagonal))
        self.reason = f"the matrix {kind}, and takes the subspaces of its Hermitian part"
        self._is_definite, self._is_singular = not model.is_raised, found.is_singular
        self._least, self._lacks_null = found.slowest, found.lacks_null
        self._weights = np.where(fixed, 0, np.minimum(sizes, couplings)), sizes, squares
        attached = null_vectors(request.given.null, A.getSizes()[0], A.comm)
        null = np.hstack([attached, rotation.solution(self._cycle.null)])
        null = blocks.orthonormal(A.comm.tompi4py(), null)
        # If the Hermitian part is semidefinite, A has no null vector that it has not.
        if self._is_definite and self._nullity <= null.shape[1]:
            self._null[False] = null
        elif self._guessing or self._nullity > null.shape[1]:
            self._to_probe = null
        self._may_stall = model.is_raised and settings.why_no_factor is not None
        self._is_due = settings.decides_at_set_up and settings.why_no_factor is None
        """Whether a short probe is: the bare PC has no later chance of a factor."""
        if model.is_raised:
            self.advice = WAVES.format(dash=f"-{settings.prefix}")

    def examine(self, A: PETSc.Mat, interrupt: Interrupt) -> Forecast | None:
        if self._to_probe is None and self._is_due:
            with Owner() as own:
                system = self.system(operator_of(A, own), False)
                self._is_due = short_probe(system, interrupt) is None
        return super().examine(A, interrupt)

    def apply(self, r: Array, z: Array) -> None:
        load = self._rotation.load(r)
        self._cycle.apply(load, x := blocks.like(load))
        z[:] = self._rotation.solution(x)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        load = self._rotation.solution_adjoint(v)
        self._cycle.apply_adjoint(load, y := blocks.like(load))
        z[:] = self._rotation.load_adjoint(y)

    @property
    def is_regular(self) -> bool:
        return super().is_regular and not self._is_singular

    @property
    def smallest(self) -> float:
        """A tiny conductivity is what the user means, as in the gram form."""
        return 1.0 if self._is_definite else blocks.EPS

    @property
    def decisions(self) -> list[Decision]:
        return super().decisions + [RAISED] * (not self._is_definite) + self._decisions

    def view(self, viewer: PETSc.Viewer) -> None:
        self._cycle.view(viewer)
        super().view(viewer)

    def _kept(self) -> Mapping[str, Any]:
        return {_SURROGATE: self._leftovers}

    def _scales(self, transposed: bool) -> Scales:
        """A penalty on the diagonal does not add to an unknown's weight, as in the gram form."""
        unknowns, sizes, squares = self._weights
        equations = blocks.reciprocal(sizes**2 if transposed else squares)
        return Scales(equations, unknowns, unknowns * blocks.reciprocal(sizes) ** 2)


def _passed_over() -> UnsuitableError:
    return UnsuitableError("the matrix has no use for a surrogate")


def _kind(A: PETSc.Mat, request: Request, sizes: Array, fixed: Array) -> str:
    """Why a matrix that needs no rotation has use for a surrogate. Raises if it has none."""
    given, comm = request.given, A.comm.tompi4py()
    # An attached subspace may be meant for the rows form.
    if comm.allreduce(not sizes.all()) or (request.settings.form == "auto" and given.has_subspace):
        raise _passed_over()
    scale = (np.sqrt(blocks.reciprocal(sizes)) * ~fixed)[:, None]
    x = scale * blocks.random(comm, len(sizes), 1, seed=0)
    with Owner() as own:
        product = Product(A, own)
        product(x, image := blocks.like(x))
        product.adjoint(x, mirrored := blocks.like(x))
        skew = (scale * abs(image - mirrored) / 2)[~fixed]
        counts = np.array([np.sum(skew > bar) for bar in (EXACT, _NEARLY_HERMITIAN, _UNLIKE, -1)])
        some, strong, unlike, rows = blocks.allsum(comm, counts)
        if not some or unlike > _FEW * rows:
            raise _passed_over()
        size = max(A.getBlockSize(), components(product, np.ones_like(fixed), fixed, sizes)[1])
        if size > 1 or given.near_null:
            return "is that of a nonsymmetric vector field"
    if 2 * strong > rows:
        raise _passed_over()
    return "is nearly Hermitian"


def _surrogate(
    A: PETSc.Mat, rotation: Rotation, sizes: Array, fixed: Array, own: Owner
) -> PETSc.Mat:
    """The Hermitian part of the turned A, without the couplings to unknowns that are `fixed`."""
    G = hermitian_part(A, rotation.parts, own)
    if rotation.description:
        with Owner() as temporary:
            weaken_mass(G, hermitian_part(A, rotation.parts, temporary, imaginary=True))
    G.setBlockSizes(rotation.block, rotation.block)
    held = rotation.per_node(sizes * fixed)
    if A.comm.tompi4py().allreduce(bool(held.any())):
        entries, free = own(G.getDiagonal()), 1.0 * (held == 0)
        entries.array[held > 0] = held[held > 0]
        G.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        scaled(G, free, free).setDiagonal(entries)
    return G
