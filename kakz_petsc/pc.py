"""SymKaCD, as a context for PCPYTHON."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .corrections.inner import InnerSolveError
from .forms.base import Form
from .kernel import coordinates
from .solvers.foreign import ForeignSolve
from .state import State, preconditioner_of
from .support import lifetime, native
from .support.deferred import Array, PETSc
from .support.errors import InputError, callback, interruptible, warn
from .support.matrices import dense_matrix, dense_rows, from_local_rows, local_rows
from .support.options import is_nested

_FORMS = {
    "auto": "chosen at set-up",
    "gram": "for a positive semidefinite matrix",
    "saddle": "for a saddle-point matrix",
    "square": "for a nonsymmetric matrix",
    "rows": "Kaczmarz's method on the rows",
    "columns": "least squares",
}


class SymKaCD:
    """Ke and Luo's symmetric kernel-augmented sweep: forward, subspace corrections, backward.

    Use it with ``-pc_type python -pc_python_type kakz_petsc.SymKaCD``. The methods are PETSc's
    callbacks.
    """

    def __init__(self) -> None:
        self._state = State()
        self._solving = False
        self._foreign: ForeignSolve | None = None

    def create(self, pc: PETSc.PC) -> None:
        lifetime.register(pc, "none")
        coordinates.listen(pc)

    @callback
    def setFromOptions(self, pc: PETSc.PC) -> None:
        self._state.read_options(pc)

    @callback
    def setUp(self, pc: PETSc.PC) -> None:
        native.set_failed(pc, False)
        try:
            self._state.build(pc)
        except InputError as error:
            pc.getOperators()[1].stateIncrease()  # or PETSc would not ask again
            # A PC within another is set up inside the outer solve, perhaps on only some of the
            # ranks, and the others would wait for ever if it raised.
            if not (self._solving or is_nested(pc)):
                raise
            warn(str(error), pc.comm)

    @callback
    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        # An exception inside KSPSolve leaves b locked and the PC refusing further solves.
        self._solving = True
        native.set_failed(pc, False)
        ksp.setConvergedReason(0)  # PETSc's solvers would start from an earlier failure's Inf
        self._state.notice_changes(pc)
        if ksp.getType() != "python":
            self._state.serve(ksp.getType())
            self._prepare(pc)
            self._foreign = ForeignSolve(ksp, self._state, b, x)

    @callback
    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solving = False
        foreign, self._foreign = self._foreign, None
        if foreign is not None:
            foreign.finish(b, x)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with x.getBuffer(readonly=True) as r, y as z:
            self._guarded(pc, lambda form: form.apply(r[:, None], z[:, None]), z)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with x.getBuffer(readonly=True) as r, y as z:
            self._guarded(
                pc, lambda form: form.apply_adjoint(r.conj()[:, None], z[:, None]), z, True
            )
            np.conjugate(z, out=z)

    def matApply(self, pc: PETSc.PC, X: PETSc.Mat, Y: PETSc.Mat) -> None:
        r = dense_rows(X)
        z = np.empty((Y.getLocalSize()[0], r.shape[1]), r.dtype)
        if r.shape[1]:
            self._guarded(pc, lambda form: form.apply(r, z), z)
        if z.size:
            Y.getDenseArray()[:] = z
        Y.assemble()

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        settings, form = self._state.settings, self._state.form
        builder = self._state.builder
        viewer.pushASCIITab()
        name = form.name if form else settings.form
        viewer.printfASCII(f"form: {name} ({_FORMS[name]})\n")
        viewer.printfASCII(f"omega: {settings.omega:g}\n")
        if form is None or builder is None:
            viewer.printfASCII(f"kernel: {settings.kernel} (not set up)\n")
        else:
            viewer.printfASCII(f"factor: {builder.describe_factor()}\n")
            if source := self._state.coordinates:
                viewer.printfASCII(f"near-null space: rigid motions, from {source}\n")
            if form.lacks_null:
                viewer.printfASCII("the matrix has null vectors that are not held\n")
            form.view(viewer)
        viewer.popASCIITab()

    def reset(self, pc: PETSc.PC) -> None:
        self._state.reset()

    def destroy(self, pc: PETSc.PC) -> None:
        self.reset(pc)
        lifetime.forget(pc)

    def _prepare(self, pc: PETSc.PC) -> None:
        """Between solves, the PC may take the factor that the last one has paid for."""
        builder = self._state.builder
        if builder and builder.is_due and not native.is_reused(pc):
            self._state.release()
        pc.setUp()  # older PETSc would leave that to the first application
        self._current(pc)

    def _current(self, pc: PETSc.PC) -> Form | None:
        """The form, or None if a set-up inside a solve has failed.

        PETSc takes a context that replaces another for set up already.
        """
        if self._state.form is None:
            self.setUp(pc)
        return self._state.form

    def _guarded(
        self, pc: PETSc.PC, action: Callable[[Form], None], out: Array, transposed: bool = False
    ) -> None:
        """Report a failure as PETSc's own preconditioners do, with an infinite result."""
        form = self._current(pc)
        if self._foreign is not None:
            self._foreign.note_application(transposed)
        try:
            if form is not None:
                with interruptible(pc.comm):
                    action(form)
                if self._state.unit != 1:
                    out /= self._state.unit
                return None
        except InnerSolveError as error:
            warn(str(error), pc.comm)
        native.set_failed(pc, True)
        return out.fill(np.inf)


def form_of(solver: PETSc.KSP | PETSc.PC) -> Form:
    """The form that a solver's SymKaCD uses, after setting it up if need be."""
    if isinstance(solver, PETSc.KSP):
        solver.setUp()
        solver = solver.getPC()
    state = preconditioner_of(solver)
    if state is None:
        raise InputError("the preconditioner is not kakz_petsc.SymKaCD")
    return state.ready(solver)


def get_kernel(solver: PETSc.KSP | PETSc.PC) -> PETSc.Mat:
    """The kernel in use, exact null vectors included, as a new Mat that `set_kernel` accepts.

    Collective. The Mat is sparse if the kernel is large and sparse, and dense otherwise.
    """
    form = form_of(solver)
    if (preconditioner := form.preconditioner) is None:
        return dense_matrix(np.zeros((form.rows, 0)), solver.comm)
    dense = np.hstack([preconditioner.dense.null, preconditioner.dense.basis])
    sparse = [local_rows(space.basis) for space in preconditioner.spaces if space.is_kernel]
    sparse += (
        preconditioner.chain.multilevel.kernel_rows() if preconditioner.chain.multilevel else []
    )
    if not sparse:
        return dense_matrix(dense, solver.comm)
    return from_local_rows(sp.hstack([*sparse, sp.csr_matrix(dense)]), solver.comm)
