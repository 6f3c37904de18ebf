"""SymKaCD's state: the options, and the form that is set up for them."""

from __future__ import annotations

from dataclasses import replace

from ..subspaces.given import Given
from ..support import native
from ..support.deferred import PETSc
from ..support.logs import event
from ..support.matrices import Owner
from ..support.options import Settings, read_settings
from .base import Form
from .choice import Kinds, Leftovers, build
from .normal import swept_matrix
from .rescaling import Rescaling


class Preconditioner:
    """
    Attributes
    ----------
    spent
        The work of the solves that have dragged since the set-up.
    """

    def __init__(self) -> None:
        self.settings = Settings()
        self.form: Form | None = None
        self.spent = 0.0
        self.rescaling = Rescaling()
        self._state: tuple[int, int] | None = None
        self._given: Given | None = None
        self._leftovers: Leftovers = {}
        self._grown_size = 0

    def read_options(self, pc: PETSc.PC) -> None:
        before = replace(self.settings, inner=dict(self.settings.inner))
        read_settings(pc, self.settings)
        self.rescaling.expect(pc)
        if replace(self.settings, named=before.named) != before:
            self.release()

    def build(
        self, pc: PETSc.PC, start: tuple[Kinds, str] | None = None, effort: float = 0
    ) -> Form:
        self.release()
        Amat, Pmat = pc.getOperators()
        self.settings.prefix = self.settings.prefix or f"{pc.getOptionsPrefix() or ''}pc_kacd_"
        settings = replace(self.settings, effort=effort)
        if "kernel_size" not in settings.named:
            settings.kernel_size = max(settings.kernel_size, self._grown_size)
        given = Given.on(Pmat, Amat)
        with event("SetUp", pc), Owner() as own:
            A = swept_matrix(Amat, Pmat, own) if settings.own_solver else Pmat
            scaled = self.rescaling.attachments(A, given, own)
            self.form = build(A, scaled, settings, self._leftovers, start)
            self._state = A.handle, A.stateGet()
        self._given, self.spent = given, 0.0
        return self.form

    def ready(self, pc: PETSc.PC) -> Form:
        """The form for the matrix as it is now. Raises if there can be none."""
        pc.setUp()  # older PETSc skips it when a matrix has changed in place
        if not (self.is_current(pc) or native.is_reused(pc)):
            self.release()  # PETSc watches only the Pmat
        return self.form or self.build(pc)

    def fall_back(self, pc: PETSc.PC, why: str) -> bool:
        """Change to the next form, if this one was a guess."""
        if self.form is None or not self.form.successors:
            return False
        self.build(pc, (self.form.successors, f"{why} in the {self.form.name} form"))
        return True

    def search_further(self, pc: PETSc.PC, effort: float) -> bool:
        """Set up again with more work for the search. False if that has changed the form."""
        form = self.form
        assert form is not None and form.plan is not None and form.plan.further is not None
        self._grown_size = form.plan.further.size
        return type(self.build(pc, ((type(form), *form.successors), form.reason), effort)) is type(
            form
        )

    def confirm(self, pc: PETSc.PC, steps: int) -> bool:
        """Whether a form that assumed the matrix to be regular was right. If not, it is changed."""
        form = self.form
        if form is None or form.plan is None or not form.assumes_regular:
            return True
        if not (form.plan.is_regular or form.plan.is_singular):
            form.plan.survey_again(steps)
        return form.plan.is_regular or not self.fall_back(pc, "the matrix may be singular")

    def is_built_from(self, A: PETSc.Mat) -> bool:
        """Whether the form is that of this very matrix, with its present values."""
        return self._state == (A.handle, A.stateGet())

    def is_current(self, pc: PETSc.PC) -> bool:
        """False if the swept matrix has changed since, as it may when the PC is reused."""
        swept = [A for A in pc.getOperators() if self._state and A.handle == self._state[0]]
        return all(map(self.is_built_from, swept)) and bool(swept or not native.is_reused(pc))

    def notice_attachments(self, pc: PETSc.PC) -> None:
        """Not every change of an attachment makes PETSc ask for a new set-up."""
        if self.form is None or native.is_reused(pc):
            return
        if self._given != Given.on(*pc.getOperators()[::-1]):
            self.release()

    def release(self) -> None:
        if self.form is not None:
            self.form.destroy()
        self.form = self._given = None

    def reset(self) -> None:
        self.release()
        self._leftovers.clear()
        self._grown_size = 0
