"""The form for a Hermitian positive semidefinite matrix, which is its own Gram operator."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from ..cost import Forecast, Interrupt
from ..kernel.given import null_vectors, subspace_rows
from ..kernel.preconditioner import Preconditioner
from ..smoothers.patch import PatchSmoother
from ..smoothers.point import PointSmoother
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.errors import IndefiniteError, InputError, UnsuitableError
from ..support.matrices import Owner, Product
from .base import Form, Request, square_diagonal
from .gram_systems import Gram, GramSystem, SymmetrizedSystem
from .symmetrization import EXACT, Symmetrization, symmetrize
from .systems import Operator, Scales, SquareSystem, System

_ROUGH = 1e-5  # relative to the diagonal; the largest of many errors of 1e-6 stays below it
_ROUGH_IF_FORCED = 1e-7  # no other form would take over if the asymmetry upset the iteration
_COUPLED = 0.1  # no scaling hides such a coupling of a positive row to a negative one
_SHIFT = 4  # times the roughness, which bounds single entries, to outweigh that of a whole row


class GramForm(Form):
    """G = A, or its symmetrization."""

    name = "gram"
    operand = "definite"
    energy_power = 2
    preconditioner: Preconditioner

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        given, settings, own = request.given, request.settings, request.own
        if given.patches is not None and given.dependent_rows is not None:
            raise InputError("patches and dependent rows cannot be used together")
        with Owner() as temporary:
            diagonal = square_diagonal(A, _refusal)
            G, self._symmetry = _hermitian_form(A, diagonal, request, temporary)
            diagonal = abs(diagonal * (self._symmetry.weights[:, 0] if self._symmetry else 1))
            roughness = self._symmetry.roughness if self._symmetry else 0.0
            self.is_hermitian = roughness <= EXACT
            null = null_vectors(given.null, A.getSizes()[0], A.comm)
            self._declared_null = None
            if not self.is_hermitian and null.shape[1]:
                # Roughness gives the null vectors some energy, of either sign.
                diagonal *= 1 + _SHIFT * roughness
                (entries := temporary(G.createVecLeft())).setArray(diagonal)
                G.setDiagonal(entries)
                self._declared_null = blocks.orthonormal(A.comm.tompi4py(), null, diagonal)
            smoother: PointSmoother | PatchSmoother
            if given.patches is not None and settings.correcting and not self.is_factored:
                patches = sp.csr_matrix(subspace_rows(G, given.patches, "the matrix of patches"))
                smoother = PatchSmoother(G, diagonal, patches, settings.omega, own)
            else:
                smoother = PointSmoother(G, diagonal, settings.omega, own, lazy=True)
            # Dirichlet rows are left to the sweep. Kernel vectors cut off there are better ones.
            active = (diagonal > 0) & (smoother.off_diagonal > 0)
            near_null = null_vectors(given.near_null, smoother.layout, A.comm)
            if self._symmetry and not near_null.shape[1]:
                near_null = _scaled_constant(smoother, abs(self._symmetry.weights), active)
            with self._blaming_roughness():
                self.preconditioner = self._first_preconditioner(
                    request, smoother, active, null, near_null
                )
        self.as_given = self._symmetry is None
        self.has_fixed = bool(
            self._symmetry and A.comm.tompi4py().allreduce(len(self._symmetry.fixed))
        )
        self.reason = "the matrix is Hermitian and shows no negative energy"
        if self._symmetry and self._symmetry.traits:
            self.reason += f", but for {' and '.join(self._symmetry.traits)}"
        self._scales = _scales(
            smoother, 1 if self._symmetry is None else self._symmetry.weights[:, 0]
        )

    def examine(self, A: PETSc.Mat, interrupt: Interrupt) -> Forecast | None:
        with self._blaming_roughness():
            return super().examine(A, interrupt)

    def search(self, allowance: float, forecast: Forecast) -> float:
        with self._blaming_roughness():
            return super().search(allowance, forecast)

    @contextmanager
    def _blaming_roughness(self) -> Iterator[None]:
        try:
            yield
        except IndefiniteError as error:
            if self.is_hermitian:
                raise
            raise _refusal("is nonsymmetric, and its Hermitian part is indefinite") from error

    def apply(self, r: Array, z: Array) -> None:
        if self._symmetry is None:
            self.preconditioner.cycle.apply(r, z)
        else:
            self.preconditioner.cycle.apply(self._symmetry.load(r), z)
            self._symmetry.solve_fixed(r, z)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        if self._symmetry is None:
            self.preconditioner.cycle.apply(v, z)
        else:
            self.preconditioner.cycle.apply(v, y := blocks.like(v))
            self._symmetry.load_adjoint(y, z, v)

    def system(self, operator: Operator, transposed: bool) -> System:
        gram, scales = Gram.of(self.preconditioner, operator), self._scales
        symmetrization = self._symmetry
        if self._declared_null is not None and operator.exact:
            gram = gram._replace(null=self._declared_null)
        if symmetrization is None and (operator.exact or _looks_hermitian(operator, gram.diagonal)):
            system = GramSystem(operator, scales, gram)
            if (
                operator.exact and self.preconditioner.chain.multilevel
            ):  # whose renumbered copy is far quicker
                system.multiply = self.preconditioner.smoother.multiply
            return system
        if symmetrization is not None and operator.exact and not transposed:
            return SymmetrizedSystem(operator, scales, gram, symmetrization)
        if symmetrization is None or not transposed:
            return SquareSystem(operator, scales, self.apply, gram.null)
        symmetrization.load_adjoint(gram.null, null := blocks.like(gram.null))
        squares = abs(symmetrization.weights[:, 0]) ** 2  # they now scale the unknowns
        assert scales.unknowns is not None
        scales = Scales(scales.equations, scales.unknowns / squares, scales.defects / squares)
        return SquareSystem(operator, scales, self.apply_adjoint, null)

    def left_vectors(self, y: Array) -> Array:
        if self._symmetry is None:
            return y
        self._symmetry.load_adjoint(y, left := blocks.like(y))
        return left

    def solve_fixed(self, b: Array, x: Array) -> None:
        if self._symmetry is not None:
            self._symmetry.solve_fixed(b, x)


def _hermitian_form(
    A: PETSc.Mat, diagonal: Array, request: Request, temporary: Owner
) -> tuple[PETSc.Mat, Symmetrization | None]:
    """G. Refuses a matrix that no symmetrization makes Hermitian, or that is plainly indefinite."""
    comm = A.comm.tompi4py()
    scale = 1 / np.sqrt(np.where(diagonal == 0, 1, abs(diagonal)))[:, None]
    x = scale * blocks.random(comm, len(scale), 1, seed=0)
    image, mirrored = np.empty_like(x), np.empty_like(x)
    with Owner() as own:
        product = Product(A, own)
        product(x, image)
        product.adjoint(x, mirrored)
        across = np.zeros_like(x)
        if comm.allreduce(bool(np.any(diagonal.real < 0))):
            product(x * (diagonal.real < 0)[:, None], across)
    local = [
        np.any(scale * abs(image - mirrored) > EXACT),
        np.any(diagonal.real < 0),
        np.any((diagonal == 0) & ((image[:, 0] != 0) | (mirrored[:, 0] != 0))),
        np.any((diagonal.real > 0) & (abs(scale * across)[:, 0] > _COUPLED)),
    ]
    skew, negative, hollow, mixed = blocks.allsum(comm, np.array(local, float))
    if not (skew or negative or hollow):
        return A, None
    tolerance = _ROUGH if request.settings.form == "auto" else _ROUGH_IF_FORCED
    if not (hollow or (mixed and not skew)) and (
        found := symmetrize(A, tolerance, request.own, temporary)
    ):
        return found
    if skew:
        raise _refusal("is nonsymmetric")
    raise IndefiniteError("a diagonal entry is negative, or is zero in a row that is not")


def _refusal(fault: str) -> UnsuitableError:
    need = "the gram form needs a symmetric (Hermitian) matrix"
    return UnsuitableError(f"{need}, but this one {fault}", f"the matrix {fault}")


def _scales(smoother: PointSmoother | PatchSmoother, weights: Array | float) -> Scales:
    """A penalty on the diagonal does not add to an unknown's weight, or it would hide the rest."""
    unknowns = np.minimum(smoother.diagonal, smoother.off_diagonal)
    equations = (abs(weights) * blocks.reciprocal(smoother.diagonal + smoother.off_diagonal)) ** 2
    defects = unknowns * (abs(weights) * blocks.reciprocal(smoother.diagonal)) ** 2
    return Scales(equations, unknowns, defects)


def _scaled_constant(
    smoother: PointSmoother | PatchSmoother, weights: Array, active: Array
) -> Array:
    """The near-null vector of a matrix whose columns were scaled, if it was they and not the rows.

    A reversible Markov chain is one. Returns no column otherwise.
    """
    both = blocks.zeros(smoother.size, 2)
    both[active, 0], both[active, 1] = 1, 1 / weights[active, 0]
    smoother.multiply(both, forces := blocks.like(both))
    energies = blocks.dots(smoother.comm, both, forces)
    lengths = blocks.dots(smoother.comm, both, both * smoother.diagonal[:, None])
    quotients = energies * blocks.reciprocal(lengths)
    return np.ascontiguousarray(both[:, 1 : 1 + int(2 * abs(quotients[1]) < quotients[0])])


def _looks_hermitian(operator: Operator, diagonal: Array) -> bool:
    """For an Amat that may have no transpose: whether x^H A y = (A x)^H y for a random pair."""
    comm = operator.comm
    scale = np.sqrt(blocks.reciprocal(diagonal))[:, None]
    x, y = (scale * blocks.random(comm, operator.columns, 1, seed) for seed in (0, 1))
    operator.multiply(x, of_x := blocks.like(x))
    operator.multiply(y, of_y := blocks.like(y))
    skew = abs(blocks.inner(comm, x, of_y) - blocks.inner(comm, of_x, y))[0, 0]
    return bool(skew**2 <= _ROUGH**2 * blocks.dots(comm, scale * of_x, scale * of_x)[0])
