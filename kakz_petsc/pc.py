"""SymKaCD, as a context for PCPYTHON."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .corrections.inner import InnerSolveError
from .forms.base import Form
from .forms.preconditioner import Preconditioner
from .support import lifetime
from .support.deferred import Array, PETSc
from .support.errors import InputError, warn
from .support.matrices import Owner, dense_matrix, dense_rows, from_local_rows, local_rows

# PETSc's prefixes for a PC within another. It is set up inside the outer solve, perhaps on only
# some of the ranks, and the others would wait for ever if it raised.
_NESTED = re.compile(r"(^|_)(sub|redundant|telescope|fieldsplit|mg)_")

_MISLED = 1e3  # the two norms may differ by this much without harm


class SymKaCD:
    """Ke and Luo's symmetric kernel-augmented sweep: forward, subspace corrections, backward.

    Use it with ``-pc_type python -pc_python_type kakz_petsc.SymKaCD``. The methods are PETSc's
    callbacks.
    """

    def __init__(self) -> None:
        self._state = Preconditioner()
        self._solving = False

    def create(self, pc: PETSc.PC) -> None:
        lifetime.register(pc, "none")

    def setFromOptions(self, pc: PETSc.PC) -> None:
        self._state.read_options(pc)

    def setUp(self, pc: PETSc.PC) -> None:
        try:
            self._state.build(pc)
        except InputError as error:
            pc.getOperators()[1].stateIncrease()  # or PETSc would not ask again
            if not (self._solving or _NESTED.search(pc.getOptionsPrefix() or "")):
                raise
            warn(str(error))

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        # An exception inside KSPSolve leaves b locked and the PC refusing further solves.
        self._solving = True
        self._state.notice_attachments(pc)

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solving = False
        _warn_if_misled(ksp, b, x)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with x.getBuffer(readonly=True) as r, y as z:
            self._guarded(pc, lambda form: form.apply(r[:, None], z[:, None]), z)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with x.getBuffer(readonly=True) as r, y as z:
            self._guarded(pc, lambda form: form.apply_adjoint(r.conj()[:, None], z[:, None]), z)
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
        viewer.pushASCIITab()
        viewer.printfASCII(f"form: {form.name if form else settings.form}\n")
        viewer.printfASCII(f"omega: {settings.omega:g}\n")
        if form is None:
            viewer.printfASCII(f"kernel: {settings.kernel} (not set up)\n")
        else:
            form.view(viewer)
        viewer.popASCIITab()

    def reset(self, pc: PETSc.PC) -> None:
        self._state.reset()

    def destroy(self, pc: PETSc.PC) -> None:
        self.reset(pc)
        lifetime.forget(pc)

    def _current(self, pc: PETSc.PC) -> Form | None:
        """The form, or None if a set-up inside a solve has failed.

        PETSc takes a context that replaces another for set up already.
        """
        if self._state.form is None:
            self.setUp(pc)
        return self._state.form

    def _guarded(self, pc: PETSc.PC, action: Callable[[Form], None], out: Array) -> None:
        """Report a failure as PETSc's own preconditioners do, with an infinite result."""
        form = self._current(pc)
        try:
            if form is not None:
                return action(form)
        except InnerSolveError as error:
            warn(str(error))
        return out.fill(np.inf)


def _warn_if_misled(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """PETSc's own solvers test one norm, and a huge kernel component of x can satisfy it alone."""
    A = ksp.getOperators()[0]
    if (
        ksp.getType() != "cg"
        or ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.CONVERGED_RTOL
        or ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        or A.getTransposeNullSpace()
    ):
        return
    with Owner() as own:
        r, residual = own(b.duplicate()), np.inf
        # There is no telling whether the solve was transposed, which matters if A is complex.
        for multiply in (A.mult, A.multTranspose)[: 1 + np.iscomplexobj(PETSc.ScalarType(0))]:
            multiply(x, r)
            r.axpy(-1, b)
            residual = min(residual, r.norm() / (b.norm() or np.inf))
            if residual <= max(_MISLED * ksp.getTolerances()[0], 1 / _MISLED):
                return
    warn(
        f"cg met its tolerance, but the true residual is {residual:.1e} of b: use "
        "-ksp_norm_type unpreconditioned, or kakz_petsc.KaCG, which tests both norms"
    )


def preconditioner_of(pc: PETSc.PC) -> Preconditioner | None:
    """The state of a PC that is SymKaCD."""
    context = pc.getPythonContext() if pc.getType() == "python" else None
    return context._state if isinstance(context, SymKaCD) else None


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
    plan = form_of(solver).plan
    dense = np.hstack([plan.dense.null, plan.dense.basis])
    sparse = [local_rows(space.basis) for space in plan.spaces if space.is_kernel]
    if not sparse:
        return dense_matrix(dense, solver.comm)
    return from_local_rows(sp.hstack([*sparse, sp.csr_matrix(dense)]), solver.comm)
