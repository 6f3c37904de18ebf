"""The choice among the forms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..subspaces.given import Given
from ..support.deferred import MPI, PETSc
from ..support.errors import IndefiniteError, InputError, require
from ..support.matrices import Csr, Owner, as_aij
from ..support.options import Settings
from .base import Form, Request
from .gram import GramForm, NotGramError
from .kaczmarz import ColumnsForm, RowsForm

_PMAT = "the matrix (Pmat)"
_NEARLY_SINGULAR = 1e-5  # least squares then has lost ten digits
_LIGHT_ROW = 1e-12  # of the heaviest row's square: such a row drowns in the normal equations
_MOSTLY_HEAVY = 0.75

FORMS: dict[str, type[Form]] = {form.name: form for form in (GramForm, RowsForm, ColumnsForm)}

Leftovers = dict[object, Mapping[str, Any]]
"""What the last set-up kept for the next, under its form and layout."""


def build(Pmat: PETSc.Mat, given: Given, settings: Settings, leftovers: Leftovers) -> Form:
    """Set up the form that the options ask for, or the first that suits the Pmat."""
    if np.finfo(PETSc.RealType).bits != 64:
        raise InputError("this PETSc is not built for double precision, which the method needs")
    (*tried, last), reason = _candidates(Pmat, given, settings)
    for name in tried:
        try:
            form = _build(FORMS[name], Pmat, given, settings, leftovers)
        except (NotGramError, IndefiniteError) as refusal:
            reason = refusal.fault
            continue
        form.reason, form.fallback = reason, last
        return form
    form = _build(FORMS[last], Pmat, given, settings, leftovers)
    if settings.form == "auto" and settings.own_solver and _loses_light_rows(form, Pmat, given):
        form.destroy()  # if b is consistent, the rows' weights do not matter
        form = _build(RowsForm, Pmat, given, settings, leftovers)
        form.fallback, reason = last, "least squares would lose the light rows"
    form.reason = reason
    return form


def _candidates(A: PETSc.Mat, given: Given, settings: Settings) -> tuple[list[str], str]:
    """The forms to try in turn, and the reason for the first."""
    rows, columns = A.getSize()
    if settings.form != "auto":
        return [settings.form], "-pc_kacd_form asks for it"
    if given.dependent_rows is not None:
        return ["rows"], "dependent rows are attached"
    if rows < columns:
        return ["rows"], "the matrix is wide"
    if given.patches is not None and settings.correcting:
        return ["gram"], "patches are attached"
    if rows > columns:
        return ["columns"], "the matrix is tall"
    return ["gram", "rows"], "the matrix is Hermitian and shows no negative energy"


def _loses_light_rows(form: Form, A: PETSc.Mat, given: Given) -> bool:
    """Whether least squares is nearly singular, and may be so only by the scaling of the rows."""
    plan = form.plan
    smallest = min(plan.dense.smallest, plan.slowest**0.5)
    singular = plan.dense.null.shape[1] or smallest < _NEARLY_SINGULAR
    if not (isinstance(form, ColumnsForm) and singular) or given.kernel or given.coarse_space:
        return False
    with Owner() as own:
        squares = Csr.of(as_aij(A, own, _PMAT)).row_squares()
    comm = plan.sweep.comm
    bar = _LIGHT_ROW * comm.allreduce(squares.max(initial=0), op=MPI.MAX)
    heavy, nonzero = (comm.allreduce(np.count_nonzero(squares > least)) for least in (bar, 0))
    return heavy < nonzero and (heavy < A.getSize()[1] or heavy < _MOSTLY_HEAVY * nonzero)


def _build(
    kind: type[Form], Pmat: PETSc.Mat, given: Given, settings: Settings, leftovers: Leftovers
) -> Form:
    own = Owner()
    try:
        with Owner() as temporary:
            A = as_aij(Pmat, temporary, _PMAT)
            comm = A.comm.tompi4py()
            finite = np.isfinite(A.norm(PETSc.NormType.FROBENIUS))
            require(comm, finite, "the matrix has a NaN or Inf entry, or one too large to square")
            # A guess is of use only with the same form, and the same layout on every rank.
            key = kind, A.getOwnershipRanges().tobytes(), A.getOwnershipRangesColumn().tobytes()
            form = kind(A, Request(given, settings, leftovers.get(key, {}), own))
    except BaseException:
        own.destroy()
        raise
    leftovers.clear()
    leftovers[key] = form.plan.kept
    return form
