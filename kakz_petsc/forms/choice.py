"""The choice among the forms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernel.given import Given
from ..support.conversion import as_aij
from ..support.deferred import PETSc
from ..support.errors import InputError, require
from ..support.matrices import Owner
from ..support.options import Settings
from .base import Form
from .gram import GramForm
from .kaczmarz import ColumnsForm, EquilibratedRowsForm, RowsForm
from .saddle.form import SaddleForm
from .square import SquareForm
from .surrogate.form import SurrogateForm

FORMS: dict[str, tuple[type[Form], ...]] = {
    "gram": (GramForm,),
    "saddle": (SaddleForm,),
    "square": (SurrogateForm, SquareForm),
    "rows": (RowsForm,),
    "columns": (ColumnsForm,),
}


class Candidates(NamedTuple):
    """The forms to try in turn, and the reason for the first."""

    kinds: tuple[type[Form], ...] = ()
    reason: str = ""

    def after(self, reason: str, indefinite: bool, factoring: bool) -> Candidates:
        """Those that are left when the first has proved unsuitable."""
        # Gauss-Seidel diverges on an indefinite matrix. LU would take the saddle form's name,
        # whatever the matrix.
        excluded = (SquareForm,) * indefinite + (SaddleForm,) * factoring
        kinds = tuple(kind for kind in self.kinds[1:] if kind not in excluded)
        return Candidates(kinds, reason or self.reason)


FOR_LIGHT_ROWS = Candidates((RowsForm, ColumnsForm), "least squares would lose the light rows")
"""If b is consistent, the rows' weights do not matter."""


def checked_aij(matrix: PETSc.Mat, own: Owner) -> PETSc.Mat:
    """Refuses a matrix that no form can take."""
    if np.finfo(PETSc.RealType).bits != 64:
        raise InputError("this PETSc is not built for double precision, which the method needs")
    A = as_aij(matrix, own, "the matrix (Pmat)")
    finite = np.isfinite(A.norm(PETSc.NormType.FROBENIUS))
    require(
        A.comm.tompi4py(), finite, "the matrix has a NaN or Inf entry, or one too large to square"
    )
    return A


def candidate_forms(A: PETSc.Mat, given: Given, settings: Settings) -> Candidates:
    rows, columns = A.getSize()
    if settings.form != "auto":
        return Candidates(FORMS[settings.form], "-pc_kacd_form asks for it")
    if given.dependent_rows is not None:
        return Candidates((RowsForm,), "dependent rows are attached")
    if rows < columns:
        return Candidates((RowsForm,), "the matrix is wide")
    if given.patches is not None and settings.correcting:
        return Candidates((GramForm,), "patches are attached")
    if rows > columns:
        return Candidates((ColumnsForm,), "the matrix is tall")
    # Without a search, nothing would tell a singular matrix, whose solution only `rows` picks.
    if not settings.searching:
        return Candidates((GramForm, RowsForm))
    # A search and an attached subspace are about a Gram operator, or a surrogate.
    if settings.forces_search:
        return Candidates((GramForm, EquilibratedRowsForm, RowsForm))
    if given.has_subspace:
        return Candidates((GramForm, SurrogateForm, EquilibratedRowsForm, RowsForm))
    saddle = (SaddleForm,) if SaddleForm.is_worth_trying(A, settings) else ()
    return Candidates((GramForm, *saddle, *FORMS["square"], EquilibratedRowsForm, RowsForm))
