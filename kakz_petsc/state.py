"""SymKaCD's state: the options, and the form that is set up for them."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

from .build import Builder, History
from .cost import NO_PRICES, Forecast
from .direct.factor import Factor
from .forms.base import Form
from .forms.choice import FOR_LIGHT_ROWS
from .forms.kaczmarz import ColumnsForm
from .forms.normal import swept_matrix
from .forms.rescaling import Rescaling
from .kernel.coordinates import host_motions
from .kernel.given import Given
from .support import native
from .support.deferred import MPI, Array, PETSc
from .support.logs import event
from .support.matrices import Owner, state_of
from .support.options import Settings, is_monitored, is_nested, read_settings
from .support.scaling import in_range


class State:
    """The factor and the history outlive a form, for the sake of the matrix's next values."""

    def __init__(self) -> None:
        self.settings = Settings()
        self.builder: Builder | None = None
        self.rescaling = Rescaling()
        self.unit = 1.0
        """The form is that of the matrix divided by this."""
        self.trial: tuple[object, float] | None = None
        """A problem's identity, and the slowest mode that a trial solve has shown it to have."""
        self.coordinates = ""
        """Where the coordinates came from, if their rigid motions are the near-null space."""
        self._factor, self._history, self._own = Factor(), History(), Owner()
        self._state: tuple[object, ...] = ()
        self._given: Given | None = None
        self._attachments: object = None
        self._matrix: PETSc.Mat | None = None
        self._reports_factor = False

    @property
    def form(self) -> Form | None:
        return self.builder.form if self.builder else None

    def read_options(self, pc: PETSc.PC) -> None:
        before = replace(self.settings, inner=dict(self.settings.inner))
        read_settings(pc, self.settings)
        self.rescaling.expect(pc)
        self._reports_factor |= is_monitored(pc)
        if replace(self.settings, named=before.named) != before:
            self.release()
            self._forget_factor()

    def override(self, **settings: Any) -> None:
        """Change some settings, before the set-up."""
        self.settings = replace(self.settings, **settings)

    def serve(self, solver: str, is_ours: bool = False) -> None:
        """Before a solve. Not every form suits every iteration."""
        self.override(solver=solver, own_solver=self.settings.own_solver or is_ours)
        if self.form is not None and not self.form.serves(solver):
            self.release()

    def build(self, pc: PETSc.PC) -> Form:
        """Set up anew, for the matrix as it is now."""
        self.release()
        Amat, Pmat = pc.getOperators()
        self.override(prefix=self.settings.prefix or f"{pc.getOptionsPrefix() or ''}pc_kacd_")
        given, own = Given.on(Pmat, Amat), self._own
        A = swept_matrix(Amat, Pmat, own) if self.settings.own_solver else Pmat
        A = own(copy.copy(A))
        scaled = self.rescaling.attachments(A, self._with_motions(given, pc, A), own)
        self._matrix, self.unit = in_range(A, own)
        self.builder = own(
            Builder(self._matrix, scaled, replace(self.settings), self._factor, self._history)
        )
        form = self.update(pc)
        self._state, self._given, self._attachments = state_of(A), given, given.state
        return form

    def update(self, pc: PETSc.PC) -> Form:
        """Carry out what has been decided."""
        assert self.builder is not None
        try:
            with event("SetUp", pc):
                form = self.builder.set_up()
        except BaseException:
            self.builder.destroy()
            raise
        if form.is_factored and self._reports_factor:  # or one iteration is all that they would see
            PETSc.Sys.Print(f"  SymKaCD factor: {self.builder.describe_factor()}", comm=pc.comm)
        return form

    def ready(self, pc: PETSc.PC) -> Form:
        """The form for the matrix as it is now. Raises if there can be none."""
        pc.setUp()  # older PETSc skips it when a matrix has changed in place
        if not (self.is_current(pc) or native.is_reused(pc)):
            self.release()  # PETSc watches only the Pmat
        return self.form or self.build(pc)

    def decide(self, forecast: Forecast, may_search: bool) -> bool:
        """For a solve that is slow. Whether a remedy is paid for, which `update` then applies."""
        form, builder = self.form, self.builder
        if form is None or builder is None or form.is_factored:
            return False
        forecast = forecast._replace(in_solve=True)
        prices = form.prices(forecast)
        prices = prices if may_search else prices._replace(search=NO_PRICES.search)
        return bool(builder.decide(forecast, prices))

    def fall_back(self, pc: PETSc.PC, why: str) -> bool:
        """Change to the next form, if this one was a guess."""
        form, builder = self.form, self.builder
        if form is None or builder is None or (form.is_factored and form.operand == "square"):
            return False
        if left := builder.leave_form(f"{why} in the {form.name} form", form.is_hermitian):
            self.update(pc)
        return left

    def suit(self, pc: PETSc.PC, b: Array | None) -> bool:
        """Whether it has changed to a better form for this b, which is None if transposed."""
        form, builder = self.form, self.builder
        if not (isinstance(form, ColumnsForm) and builder and builder.is_first_choice):
            return False
        if changes := form.loses_light_rows(self._matrix, b):
            builder.start_again(FOR_LIGHT_ROWS)
            self.update(pc)
        return changes

    def confirm(self, pc: PETSc.PC, steps: int) -> bool:
        """Whether a form that assumed the matrix to be regular was right. If not, it is changed."""
        form = self.form
        if form is None or (known := form.preconditioner) is None or not form.assumes_regular:
            return True
        if not (known.is_regular or known.is_singular):
            known.probe(steps)
        return known.is_regular or not self.fall_back(pc, "the matrix may be singular")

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
        swept = (A for A in pc.getOperators() if self._state[:1] == (A.handle,))
        same = same and all(self._state == state_of(A) for A in swept)
        # Within another PC this runs in every iteration. Like PETSc, it trusts the ranks to agree.
        if not (same if is_nested(pc) else pc.comm.tompi4py().allreduce(same, op=MPI.LAND)):
            self.release()

    def release(self) -> None:
        if self.builder is not None and self.form is not None:
            self._history = self.builder.history()
        self._own.destroy()
        self.builder = self._given = self._matrix = None

    def reset(self) -> None:
        self.release()
        self._forget_factor()
        self._history = History()

    def _with_motions(self, given: Given, pc: PETSc.PC, A: PETSc.Mat) -> Given:
        """What the user has attached comes before the host's coordinates."""
        motions, self.coordinates = None, ""
        if self.settings.searching and not (given.near_null or given.first_block):
            motions, self.coordinates = host_motions(pc, A, self._own)
        return replace(given, near_null=motions) if motions else given

    def _forget_factor(self) -> None:
        self._factor.destroy()
        self._history = History(self._history.leftovers)


def preconditioner_of(pc: PETSc.PC) -> State | None:
    """The state of a PC that is SymKaCD."""
    context = pc.getPythonContext() if pc.getType() == "python" else None
    state = getattr(context, "_state", None)
    return state if isinstance(state, State) else None
