"""The forms for any matrix: Kaczmarz sweeps over its rows, or over its columns."""

from __future__ import annotations

from itertools import islice

import numpy as np

from ..cost import Forecast, Interrupt
from ..kernel.given import null_vectors
from ..kernel.preconditioner import Preconditioner
from ..methods import kak
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import InputError, UnsuitableError
from ..support.krylov import conjugate_gradients
from ..support.matrices import Csr, Owner, Product, adjoint, is_square
from ..support.options import Settings
from ..support.scaling import column_stretch, squared_entries
from .base import Form, Request
from .gram_systems import ColumnsSystem, Gram, RowsSystem
from .symmetrization import FIXED
from .systems import Operator, Scales, System

_PROBES = 4  # random vectors, to tell the length of each row of G within a small factor
# Sweeps on uneven columns cannot reach rounding level in evened norms, which only catch a fault.
_LENIENCE = 1e4

_SADDLE = 0.02, 0.6  # the share of constraints; Taylor-Hood pressures are 4% in three dimensions
_DIRICHLET = 1e-3  # a row with weaker couplings than this is a boundary condition
_BLOCK = 8  # fewer constraints than this are not what slows a solve

_NEARLY_SINGULAR = 1e-5  # least squares then has lost ten digits
_LIGHT_ROW = 1e-12  # of the heaviest row's square: such a row drowns in the normal equations
_MOSTLY_HEAVY = 0.75
_MISFIT_STEPS = 100
_MISFIT = 1e-6, 1e4  # of b: a smaller residual is none; and times what a slow mode would leave


class _KaczmarzForm(Form):
    """G = C C^H, where C is the matrix or its adjoint."""

    preconditioner: Preconditioner
    _smoother: KaczmarzSmoother
    _stretch: Array | None = None
    """What the columns of C have been multiplied by."""
    _scales: Scales | None = None

    def _set_up(self, request: Request, null: Array, near_null: Array) -> None:
        if request.given.patches is not None and request.settings.correcting:
            raise InputError(f"patches need the gram form, but the form is {self.name}")
        smoother = self._smoother
        self.preconditioner = self._first_preconditioner(
            request, smoother, smoother.diagonal > 0, null, near_null
        )
        self._work = blocks.Scratch(self._smoother.size)

    def _lifted(self, r: Array, z: Array) -> None:
        """z = C^H B r"""
        kak(self._smoother, self.preconditioner.cycle.apply, r, self._work(r.shape[1]), z)
        if self._stretch is not None:
            z *= self._stretch

    def _lowered(self, v: Array, z: Array) -> None:
        """z = B C v"""
        work = self._work(v.shape[1])
        self._smoother.multiply_matrix(v if self._stretch is None else v * self._stretch, work)
        self.preconditioner.cycle.apply(work, z)

    def _least_norm(self, operator: Operator) -> System:
        defects = blocks.reciprocal(self._smoother.diagonal)
        scales = self._scales or Scales.by_rows(defects)
        tracker = self._smoother if operator.exact else None
        return RowsSystem(
            operator, scales, Gram.of(self.preconditioner, operator), tracker, self._stretch
        )

    def _least_squares(self, operator: Operator) -> System:
        smoother = self._smoother
        probes = blocks.random(smoother.comm, smoother.size, _PROBES, seed=0)
        smoother.multiply(probes, images := blocks.like(probes))
        lengths = np.maximum(abs(images).mean(axis=1), smoother.diagonal)
        inverse = blocks.reciprocal(smoother.diagonal)
        scales = Scales(blocks.reciprocal(lengths) ** 2, smoother.diagonal, inverse)
        return ColumnsSystem(
            operator, scales, Gram.of(self.preconditioner, operator), self._stretch
        )


class RowsForm(_KaczmarzForm):
    """The paper's form, with G = A A^H: the minimum-norm solution of a consistent system."""

    name = "rows"
    operand = "rows"

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        given = request.given
        square = self._scales is None and A.getSize()[0] == A.getSize()[1]
        if square and (stretch := column_stretch(A)) is not None:
            self._scales = _evened_scales(A, stretch, _LENIENCE)
        self._smoother = KaczmarzSmoother(A, request.settings.omega, request.own)
        left = self._smoother.layout
        # The near-null space is A's on the right, which is a fair guess on the left if A is square.
        near_null = null_vectors(given.near_null if is_square(A) else None, left, A.comm)
        null = null_vectors(given.transpose_null, left, A.comm).conj()
        self._set_up(request, null, near_null)
        self.advice = _saddle_advice(A, request.settings)

    def apply(self, r: Array, z: Array) -> None:
        self._lifted(r, z)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        self._lowered(v, z)

    def system(self, operator: Operator, transposed: bool) -> System:
        return self._least_squares(operator) if transposed else self._least_norm(operator)


class EquilibratedRowsForm(RowsForm):
    """The rows form of a square matrix with its columns evened out.

    That changes which solution has the least norm, so it holds only while there is just one.
    """

    as_given = False
    assumes_regular = True

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        if (stretch := column_stretch(A)) is None:
            raise UnsuitableError("the columns need no scaling")
        self._stretch, self._scales = stretch[:, None], _evened_scales(A, stretch)
        with Owner() as temporary:
            scaled, factors = temporary(A.duplicate(copy=True)), temporary(A.createVecRight())
            factors.setArray(stretch)
            scaled.diagonalScale(R=factors)
            super().__init__(scaled, request)
        self.reason = f"{request.reason}, and its columns are evened out"

    def examine(self, A: PETSc.Mat, interrupt: Interrupt) -> Forecast | None:
        forecast = super().examine(A, interrupt)
        if self.preconditioner.is_singular:
            raise UnsuitableError("the matrix is singular")
        return forecast


class ColumnsForm(_KaczmarzForm):
    """G = A^H A: a least-squares solution."""

    name = "columns"
    operand = "columns"

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        given, settings = request.given, request.settings
        if given.dependent_rows is not None and settings.uses_given_kernel:
            raise InputError("dependent rows need the rows form, but the form is columns")
        with Owner() as temporary:
            self._smoother = KaczmarzSmoother(temporary(adjoint(A)), settings.omega, request.own)
            null, near_null = (
                null_vectors(space, self._smoother.layout, A.comm)
                for space in (given.null, given.near_null)
            )
            self._set_up(request, null, near_null)
        self._heavy = None if given.kernel or given.coarse_space else _heavy_rows(A)

    def loses_light_rows(self, A: PETSc.Mat, b: Array | None) -> bool:
        """Whether least squares is nearly singular only by its rows' weights, which b may not need.

        They do not matter if b is consistent, as it is in a transposed solve, for which it is None.
        """
        pc = self.preconditioner
        if self._heavy is None or not self._is_guess:
            return False
        if not pc.is_singular and min(pc.dense.smallest, pc.slowest**0.5) >= _NEARLY_SINGULAR:
            return False
        return b is None or not self._has_misfit(A, b, self._heavy)

    def _has_misfit(self, A: PETSc.Mat, b: Array, rows: Array) -> bool:
        """Whether some steps of least squares leave more in these rows than a slow mode would.

        A mode of B G with eigenvalue t leaves about t of b's square, and has t of that as energy.
        """
        smoother, comm = self._smoother, self._smoother.comm
        x, normal, r = blocks.zeros(smoother.size), blocks.zeros(smoother.size), blocks.like(b)
        smoother.multiply_matrix(b, normal)
        size = blocks.dots(comm, b, b * rows)[0]
        steps = conjugate_gradients(
            comm, smoother.multiply, self.preconditioner.cycle.apply, x, normal
        )
        with Owner() as own:
            product = Product(A, own)
            for (energy,), _ in islice(steps, _MISFIT_STEPS):
                product(x, r)
                r = (b - r) * rows
                left = blocks.dots(comm, r, r)[0]
                if not left > _MISFIT[0] ** 2 * size:
                    break
                if left**2 > _MISFIT[1] * abs(energy) * size:
                    return True
        return False

    def apply(self, r: Array, z: Array) -> None:
        self._lowered(r, z)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        self._lifted(v, z)

    def system(self, operator: Operator, transposed: bool) -> System:
        return self._least_norm(operator) if transposed else self._least_squares(operator)


def _evened_scales(A: PETSc.Mat, stretch: Array, lenience: float = 1) -> Scales:
    """The norms in which A's columns are multiplied by `stretch`.

    Nothing tells the units of an unknown that its own row fixes. It is left out, with that row,
    or it could hide the rest.
    """
    squares = blocks.zeros(A.getLocalSize()[0])
    with Owner() as own:
        squared_entries(A, own)(np.array(stretch**2, squares.dtype), squares)
        defects, unknowns = blocks.reciprocal(squares[:, 0].real), (lenience / stretch) ** 2
        if is_square(A):
            free = abs(own(A.getDiagonal()).array_r * stretch) ** 2 * defects < 1 - FIXED**2
            defects, unknowns = defects * free, unknowns * free
    return Scales(blocks.reciprocal(Csr.of(A).row_squares()), unknowns, defects)


def _heavy_rows(A: PETSc.Mat) -> Array | None:
    """1 for those that count in least squares, if too many do not."""
    squares, comm = Csr.of(A).row_squares(), A.comm.tompi4py()
    heavy = squares > _LIGHT_ROW * comm.allreduce(squares.max(initial=0), op=MPI.MAX)
    count, nonzero = blocks.allsum(comm, np.array([heavy.sum(), np.count_nonzero(squares)]))
    few = count < nonzero and (count < A.getSize()[1] or count < _MOSTLY_HEAVY * nonzero)
    return heavy[:, None] if few else None


def _saddle_advice(A: PETSc.Mat, settings: Settings) -> str | None:
    """For a matrix with a block of diagonal entries that are zero, or of the other sign."""
    if not is_square(A):
        return None
    with Owner() as own:
        diagonal = own(A.getDiagonal()).array_r.real.copy()
    signs = np.sign(diagonal).astype(int)
    rows = Csr.of(A)
    rows.indices[:] -= A.getOwnershipRange()[0]
    coupled = rows.off_diagonal() > _DIRICHLET * abs(diagonal)
    counts = blocks.allsum(A.comm.tompi4py(), np.bincount(signs[coupled] + 1, minlength=3))
    others = counts.sum() - max(counts[0], counts[2])
    if not max(_SADDLE[0] * counts.sum(), _BLOCK) <= others <= _SADDLE[1] * counts.sum():
        return None
    dash = "-" + settings.prefix.removesuffix("pc_kacd_")
    return (
        "the matrix looks like a saddle-point system, whose condition number this form squares: "
        f"use KaCG with {dash}pc_kacd_form saddle; if that fails, as when convection is too strong "
        f"for the mesh, allow a factor with {dash}pc_kacd_factor auto, or use {dash}ksp_type "
        f"fgmres {dash}pc_type fieldsplit with kakz_petsc.SymKaCD on the first block"
    )
