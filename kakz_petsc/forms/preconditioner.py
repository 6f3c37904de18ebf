"""SymKaCD's state: the options, and the form that is set up for them."""

from __future__ import annotations

from dataclasses import replace

from ..subspaces.given import Given
from ..support.deferred import PETSc
from ..support.logs import event
from ..support.options import Settings, read_settings
from .base import Form
from .choice import Leftovers, build


class Preconditioner:
    def __init__(self) -> None:
        self.settings = Settings()
        self.form: Form | None = None
        self._state: tuple[int, int] | None = None
        self._given: Given | None = None
        self._leftovers: Leftovers = {}

    def read_options(self, pc: PETSc.PC) -> None:
        before = replace(self.settings, inner=dict(self.settings.inner))
        read_settings(pc, self.settings)
        if self.settings != before:
            self.release()

    def build(self, pc: PETSc.PC, settings: Settings | None = None) -> Form:
        self.release()
        settings = settings or self.settings
        Amat, Pmat = pc.getOperators()
        settings.prefix = settings.prefix or f"{pc.getOptionsPrefix() or ''}pc_kacd_"
        given = Given.on(Pmat, Amat)
        with event("SetUp"):
            self.form = build(Pmat, given, settings, self._leftovers)
        self._given, self._state = given, (Pmat.handle, Pmat.stateGet())
        return self.form

    def ready(self, pc: PETSc.PC) -> Form:
        """The form for the matrix as it is now. Raises if there can be none."""
        pc.setUp()  # older PETSc skips it when a matrix has changed in place
        return self.form or self.build(pc)

    def fall_back(self, pc: PETSc.PC, reason: int) -> bool:
        """Change the form, if it was a guess and a solve that ended for this reason refutes it."""
        form = self.form
        if form is None or form.fallback is None:
            return False
        if reason not in [getattr(PETSc.KSP.ConvergedReason, name) for name in form.refuted_by]:
            return False
        changed = self.build(pc, replace(self.settings, form=form.fallback))
        changed.reason = f"the solve failed in the {form.name} form"
        return True

    def is_built_from(self, A: PETSc.Mat) -> bool:
        """Whether the form is that of this very matrix, with its present values."""
        return self._state == (A.handle, A.stateGet())

    def notice_attachments(self, pc: PETSc.PC) -> None:
        """Not every change of an attachment makes PETSc ask for a new set-up."""
        if self.form is not None and self._given != Given.on(*pc.getOperators()[::-1]):
            self.release()

    def release(self) -> None:
        if self.form is not None:
            self.form.destroy()
        self.form = self._given = None

    def reset(self) -> None:
        self.release()
        self._leftovers.clear()
