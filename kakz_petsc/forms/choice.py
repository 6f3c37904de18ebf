"""The choice among the forms."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..direct.ledger import FactorDue, Ledger, Operand
from ..direct.packages import FactorError
from ..kernel.given import Given
from ..support.blocks import allsum
from ..support.conversion import as_aij
from ..support.deferred import MPI, PETSc
from ..support.errors import IndefiniteError, InputError, UnsuitableError, require
from ..support.matrices import Csr, Owner, is_square
from ..support.options import Settings
from .base import Form, Request
from .gram import GramForm
from .kaczmarz import ColumnsForm, EquilibratedRowsForm, RowsForm
from .lu import LuForm
from .saddle.form import SaddleForm
from .square import SquareForm

_PMAT = "the matrix (Pmat)"
_NEARLY_SINGULAR = 1e-5  # least squares then has lost ten digits
_LIGHT_ROW = 1e-12  # of the heaviest row's square: such a row drowns in the normal equations
_MOSTLY_HEAVY = 0.75
_EVENED = ", and its columns are evened out"
_SADDLE = 0.02, 0.6  # the share of constraints; Taylor-Hood pressures are 4% in three dimensions
_DIRICHLET = 1e-3  # a row with weaker couplings than this is a boundary condition
_BLOCK = 8  # fewer constraints than this are not what slows a solve

FORMS: dict[str, type[Form]] = {
    form.name: form for form in (GramForm, SaddleForm, SquareForm, RowsForm, ColumnsForm)
}

Kinds = tuple[type[Form], ...]

Leftovers = dict[object, Mapping[str, Any]]
"""What the last set-up kept for the next, under its form and layout."""


def build(
    matrix: PETSc.Mat,
    given: Given,
    settings: Settings,
    leftovers: Leftovers,
    ledger: Ledger,
    start: tuple[Kinds, str] | None = None,
) -> Form:
    """Set up the first form that suits the matrix.

    `start` has the forms to try in turn and the reason for the first, if not the usual ones.
    """
    if np.finfo(PETSc.RealType).bits != 64:
        raise InputError("this PETSc is not built for double precision, which the method needs")
    with Owner() as temporary:
        A = as_aij(matrix, temporary, _PMAT)
        finite = np.isfinite(A.norm(PETSc.NormType.FROBENIUS))
        fault = "the matrix has a NaN or Inf entry, or one too large to square"
        require(A.comm.tompi4py(), finite, fault)
        kinds, reason = start or _candidates(A, given, settings)
        while True:
            kind, kinds = kinds[0], kinds[1:]
            if kind is SaddleForm and kinds and ledger.due and not start:
                continue  # LU would take its name, whatever the matrix
            try:
                form = _build(kind, A, given, settings, leftovers, ledger)
                break
            except UnsuitableError as refusal:
                if not kinds:
                    raise
                if isinstance(refusal, IndefiniteError):
                    kinds = _without_square(kinds)
                reason = refusal.fault or reason
        may_guess = settings.form == "auto" and settings.own_solver and not start
        if may_guess and _loses_light_rows(form, A, given):
            form.destroy()  # if b is consistent, the rows' weights do not matter
            form = _build(RowsForm, A, given, settings, leftovers, ledger)
            kinds, reason = (ColumnsForm,), "least squares would lose the light rows"
        form.advice = _saddle_advice(A, settings) if isinstance(form, RowsForm) else None
    if settings.form != "auto" or start or not form.reason:
        form.reason = reason
    if isinstance(form, EquilibratedRowsForm) and _EVENED not in form.reason:
        form.reason += _EVENED
    hermitian = isinstance(form, GramForm) and not form.is_rough
    form.successors = _without_square(kinds) if hermitian else kinds
    return form


def _candidates(A: PETSc.Mat, given: Given, settings: Settings) -> tuple[Kinds, str]:
    """The forms to try in turn, and the reason for the first unless it gives its own."""
    rows, columns = A.getSize()
    if settings.form != "auto":
        return (FORMS[settings.form],), "-pc_kacd_form asks for it"
    if given.dependent_rows is not None:
        return (RowsForm,), "dependent rows are attached"
    if rows < columns:
        return (RowsForm,), "the matrix is wide"
    if given.patches is not None and settings.correcting:
        return (GramForm,), "patches are attached"
    if rows > columns:
        return (ColumnsForm,), "the matrix is tall"
    # Without a search, nothing would tell a singular matrix, whose solution only `rows` picks.
    if not settings.searching:
        return (GramForm, RowsForm), ""
    # A search and an attached subspace are about a Gram operator, which `square` lacks.
    subspaces = [S for S in (given.kernel, given.coarse_space) if S is not None]
    if settings.forces_search or any(
        not isinstance(S, PETSc.Mat) or S.getSize()[1] for S in subspaces
    ):
        return (GramForm, EquilibratedRowsForm, RowsForm), ""
    saddle = (SaddleForm,) if SaddleForm.is_worth_trying(A, settings) else ()
    return (GramForm, *saddle, SquareForm, EquilibratedRowsForm, RowsForm), ""


def _without_square(kinds: Kinds) -> Kinds:
    """Gauss-Seidel diverges on an indefinite matrix."""
    return tuple(kind for kind in kinds if kind is not SquareForm)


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
    counts = allsum(A.comm.tompi4py(), np.bincount(signs[coupled] + 1, minlength=3))
    others = counts.sum() - max(counts[0], counts[2])
    if not max(_SADDLE[0] * counts.sum(), _BLOCK) <= others <= _SADDLE[1] * counts.sum():
        return None
    dash = "-" + settings.prefix.removesuffix("pc_kacd_")
    return (
        "the matrix looks like a saddle-point system, whose condition number this form squares: "
        f"use KaCG with {dash}pc_kacd_form saddle or, if that refuses it, {dash}ksp_type fgmres "
        f"{dash}pc_type fieldsplit with kakz_petsc.SymKaCD on the first block"
    )


def _loses_light_rows(form: Form, A: PETSc.Mat, given: Given) -> bool:
    """Whether least squares is nearly singular, and may be so only by the scaling of the rows."""
    if not isinstance(form, ColumnsForm) or given.kernel or given.coarse_space:
        return False
    preconditioner = form.preconditioner
    if (
        not preconditioner.is_singular
        and min(preconditioner.dense.smallest, preconditioner.slowest**0.5) >= _NEARLY_SINGULAR
    ):
        return False
    squares = Csr.of(A).row_squares()
    comm = preconditioner.smoother.comm
    bar = _LIGHT_ROW * comm.allreduce(squares.max(initial=0), op=MPI.MAX)
    heavy, nonzero = (comm.allreduce(np.count_nonzero(squares > least)) for least in (bar, 0))
    return heavy < nonzero and (heavy < A.getSize()[1] or heavy < _MOSTLY_HEAVY * nonzero)


def _build(
    kind: type[Form],
    A: PETSc.Mat,
    given: Given,
    settings: Settings,
    leftovers: Leftovers,
    ledger: Ledger,
) -> Form:
    """The form by sweeps or, as soon as the ledger has bought one, with a factor."""
    ledger.setting_up = True
    # A guess is of use only with the same form, and the same layout on every rank.
    key = kind, A.getOwnershipRanges().tobytes(), A.getOwnershipRangesColumn().tobytes()
    while True:
        ledger.operand, own = _operand(kind, A, ledger), Owner()
        request = Request(given, settings, leftovers.get(key, {}), own, ledger)
        try:
            by_lu = ledger.due and ledger.operand == "square"
            form = _by_lu(kind, A, request) if by_lu else kind(A, request)
            break
        except FactorDue:
            own.destroy()
        except FactorError as error:
            own.destroy()
            ledger.refuse(str(error))
        except BaseException:
            own.destroy()
            raise
    ledger.setting_up = False
    if not ledger.due and ledger.factor.is_made:
        ledger.factor.destroy()
    leftovers.clear()
    leftovers[key] = form.preconditioner.kept if form.preconditioner else form.kept
    return form


def _operand(kind: type[Form], A: PETSc.Mat, ledger: Ledger) -> Operand:
    """A square matrix gets LU, which squares nothing, in place of a factor of A A^H."""
    by_lu = kind.operand == "rows" and is_square(A) and ledger.lu_may_serve
    return "square" if by_lu else kind.operand


def _by_lu(kind: type[Form], A: PETSc.Mat, request: Request) -> Form:
    """If LU does not serve, the rows form takes over. Any factor of its own must be paid anew."""
    ledger, forced = request.ledger, request.settings.form
    if ledger.lu_may_serve and is_square(A):
        with suppress(UnsuitableError):
            form = LuForm(A, request)
            if form.is_regular or forced != "rows":  # whose transpose solves least squares
                form.name = kind.name
                return form
    ledger.give_up_lu()
    if kind.operand == "rows":
        raise FactorDue
    if forced != "auto":
        raise FactorError("LU does not resolve the matrix")
    raise UnsuitableError("LU does not resolve the matrix", "the matrix is singular")
