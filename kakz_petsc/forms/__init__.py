"""The three ways to see an operator through a Gram operator, and the choice among them."""

from __future__ import annotations

import numpy as np

from ..subspaces.given import Given
from ..subspaces.plan import Memory
from ..support.deferred import MPI, PETSc
from ..support.errors import IndefiniteError, InputError, require
from ..support.matrices import Csr, Owner, as_aij
from ..support.options import Settings
from .base import Form
from .gram import GramForm, NotGramError
from .kaczmarz import ColumnsForm, RowsForm

_PMAT = "the matrix (Pmat)"

FORMS: dict[str, type[Form]] = {form.name: form for form in (GramForm, RowsForm, ColumnsForm)}


def build(
    Pmat: PETSc.Mat, given: Given, settings: Settings, memories: dict[object, Memory]
) -> Form:
    """Set up the form that the options ask for, or the first that suits the Pmat."""
    if np.finfo(PETSc.RealType).bits != 64:
        raise InputError("this PETSc is not built for double precision, which the method needs")
    *tried, last = _candidates(Pmat, given, settings)
    for name in tried:
        try:
            form = _build(FORMS[name], Pmat, given, settings, memories)
        except (NotGramError, IndefiniteError):
            continue
        form.fallback = last
        return form
    form = _build(FORMS[last], Pmat, given, settings, memories)
    if (
        settings.form == "auto"
        and settings.may_change_form
        and _loses_light_rows(form, Pmat, given)
    ):
        form.destroy()  # if b is consistent, the rows' weights do not matter
        form = _build(RowsForm, Pmat, given, settings, memories)
        form.fallback = last
    return form


def _candidates(A: PETSc.Mat, given: Given, settings: Settings) -> list[str]:
    rows, columns = A.getSize()
    if settings.form != "auto":
        return [settings.form]
    if given.dependent_rows is not None or rows < columns:
        return ["rows"]
    if given.patches is not None and settings.kernel != "none":
        return ["gram"]
    return ["gram", "rows"] if rows == columns else ["columns"]


def _loses_light_rows(form: Form, A: PETSc.Mat, given: Given) -> bool:
    """Whether least squares is nearly singular, and may be so only by the scaling of the rows."""
    plan = form.plan
    singular = plan.dense.null.shape[1] or min(plan.dense.smallest, plan.slowest**0.5) < 1e-5
    if not (isinstance(form, ColumnsForm) and singular) or given.kernel or given.coarse_space:
        return False
    with Owner() as own:
        squares = Csr.of(as_aij(A, own, _PMAT)).row_squares()
    comm = plan.sweep.comm
    bar = 1e-12 * comm.allreduce(squares.max(initial=0), op=MPI.MAX)
    heavy, nonzero = (comm.allreduce(np.count_nonzero(squares > least)) for least in (bar, 0))
    return heavy < nonzero and (heavy < A.getSize()[1] or heavy < 0.75 * nonzero)


def _build(
    kind: type[Form],
    Pmat: PETSc.Mat,
    given: Given,
    settings: Settings,
    memories: dict[object, Memory],
) -> Form:
    own = Owner()
    try:
        with Owner() as temporary:
            A = as_aij(Pmat, temporary, _PMAT)
            comm = A.comm.tompi4py()
            finite = np.isfinite(A.norm(PETSc.NormType.FROBENIUS))
            require(comm, finite, "the matrix has a NaN or Inf entry, or one too large to square")
            # A guess is of use only with the same form, and the same layout on every rank.
            key = (
                kind.name,
                A.getOwnershipRanges().tobytes(),
                A.getOwnershipRangesColumn().tobytes(),
            )
            memory = memories.get(key, Memory())
            form = kind(A, given, settings, memory, own)
    except BaseException:
        own.destroy()
        raise
    memories.clear()
    memories[key] = memory
    return form
