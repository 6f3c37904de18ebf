"""SymKaCD's state: the options, and the form that is set up for them."""

from __future__ import annotations

import math
from dataclasses import replace

from .direct.factor import Factor
from .direct.ledger import Ledger
from .forms.base import Form
from .forms.choice import FORMS, Kinds, Leftovers, build
from .forms.lu import LuForm
from .forms.normal import swept_matrix
from .forms.rescaling import Rescaling
from .kernel.given import Given
from .support import native
from .support.deferred import MPI, PETSc
from .support.logs import event
from .support.matrices import Owner, state_of
from .support.options import Settings, read_settings


class State:
    """The factor and the leftovers outlive a form, for the sake of the matrix's next values."""

    def __init__(self) -> None:
        self.settings = Settings()
        self.form: Form | None = None
        self.ledger: Ledger | None = None
        self.rescaling = Rescaling()
        self.trial: tuple[object, float] | None = None
        """A problem's identity, and the slowest mode that a trial solve has shown it to have."""
        self._factor = Factor()
        self._state: tuple[object, ...] = ()
        self._given: Given | None = None
        self._attachments: object = None
        self._leftovers: Leftovers = {}
        self._lu_for: tuple[Kinds, str] | None = None
        self._grown_size = 0

    def read_options(self, pc: PETSc.PC) -> None:
        before = replace(self.settings, inner=dict(self.settings.inner))
        read_settings(pc, self.settings)
        self.rescaling.expect(pc)
        if replace(self.settings, named=before.named) != before:
            self.release()
            self._forget_factor()

    def build(self, pc: PETSc.PC, start: tuple[Kinds, str] | None = None) -> Form:
        """With a `start`, for the same values as before."""
        self.release()
        Amat, Pmat = pc.getOperators()
        self.settings.prefix = self.settings.prefix or f"{pc.getOptionsPrefix() or ''}pc_kacd_"
        settings = replace(self.settings)
        if "kernel_size" not in settings.named:
            settings.kernel_size = max(settings.kernel_size, self._grown_size)
        given = Given.on(Pmat, Amat)
        with event("SetUp", pc), Owner() as own:
            A = swept_matrix(Amat, Pmat, own) if settings.own_solver else Pmat
            if start is None or self.ledger is None:
                self.ledger = self._new_ledger(A, settings)
                # A Cholesky factor that fails again would cost LU its analysis.
                start = start or (self._lu_for if self.ledger.due else None)
            scaled = self.rescaling.attachments(A, given, own)
            self.form = form = build(A, scaled, settings, self._leftovers, self.ledger, start)
            self._state = state_of(A)
        by_lu = isinstance(form, LuForm)
        self._lu_for = ((FORMS[form.name], *form.successors), form.reason) if by_lu else None
        self._given, self._attachments = given, given.state
        return form

    def ready(self, pc: PETSc.PC) -> Form:
        """The form for the matrix as it is now. Raises if there can be none."""
        pc.setUp()  # older PETSc skips it when a matrix has changed in place
        if not (self.is_current(pc) or native.is_reused(pc)):
            self.release()  # PETSc watches only the Pmat
        return self.form or self.build(pc)

    def serve(self, solver: str) -> None:
        """Before a solve. Not every form suits every iteration."""
        self.settings.solver = solver
        if self.form is not None and not self.form.serves(solver):
            self.release()

    def fall_back(self, pc: PETSc.PC, why: str) -> bool:
        """Change to the next form, if this one was a guess."""
        if self.form is None or not self.form.successors or isinstance(self.form, LuForm):
            return False
        self.build(pc, (self.form.successors, f"{why} in the {self.form.name} form"))
        return True

    def buy_remedy(self, why: str, may_search: bool = True) -> bool:
        """Whether a factor or a further search is paid for, which `remedy` then makes."""
        form, ledger = self.form, self.ledger
        if form is None or ledger is None or ledger.due:
            return False
        price, size = (
            form.preconditioner.further if form.preconditioner and may_search else (math.inf, 0)
        )
        if ledger.buy_factor(why, price):
            return True
        if not ledger.affords_further_search(price):
            return False
        ledger.dragged, self._grown_size = True, size
        return True

    def remedy(self, pc: PETSc.PC) -> bool:
        """Set up again. False if that has changed the form."""
        form = self.form
        assert form is not None
        return self.build(pc, ((type(form), *form.successors), form.reason)).name == form.name

    def confirm(self, pc: PETSc.PC, steps: int) -> bool:
        """Whether a form that assumed the matrix to be regular was right. If not, it is changed."""
        form = self.form
        if form is None or form.preconditioner is None or not form.assumes_regular:
            return True
        if not (form.preconditioner.is_regular or form.preconditioner.is_singular):
            form.preconditioner.survey_again(steps)
        return form.preconditioner.is_regular or not self.fall_back(
            pc, "the matrix may be singular"
        )

    def is_built_from(self, A: PETSc.Mat) -> bool:
        """Whether the form is that of this very matrix, with its present values. Collective."""
        return bool(A.comm.tompi4py().allreduce(self._state == state_of(A), op=MPI.LAND))

    def is_current(self, pc: PETSc.PC) -> bool:
        """False if the swept matrix has changed since, as it may when the PC is reused."""
        swept = [A for A in pc.getOperators() if self._state[:1] == (A.handle,)]
        return self.is_built_from(swept[0]) if swept else not native.is_reused(pc)

    def notice_changes(self, pc: PETSc.PC) -> None:
        """PETSc asks for no new set-up when an attachment changes, or a block of a nest."""
        if self.form is None or native.is_reused(pc):
            return
        given = Given.on(*pc.getOperators()[::-1])
        same = self._given == given and self._attachments == given.state
        if not (pc.comm.tompi4py().allreduce(same, op=MPI.LAND) and self.is_current(pc)):
            self.release()

    def release(self) -> None:
        if self.form is not None:
            self.form.destroy()
        self.form = self._given = None

    def reset(self) -> None:
        self.release()
        self._forget_factor()
        self._leftovers.clear()
        self._grown_size = 0

    def _new_ledger(self, A: PETSc.Mat, settings: Settings) -> Ledger:
        ledger = Ledger(A, settings, self._factor)
        if self.ledger is not None:
            ledger.follow(self.ledger)
            self.ledger.destroy()
        return ledger

    def _forget_factor(self) -> None:
        self._factor.destroy()
        if self.ledger is not None:
            self.ledger.destroy()
        self.ledger = self._lu_for = None


def preconditioner_of(pc: PETSc.PC) -> State | None:
    """The state of a PC that is SymKaCD."""
    context = pc.getPythonContext() if pc.getType() == "python" else None
    state = getattr(context, "_state", None)
    return state if isinstance(state, State) else None
