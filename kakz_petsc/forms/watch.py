"""Looks after a solve by one of PETSc's own KSPs, which know nothing of kernels or disguises."""

from __future__ import annotations

import numpy as np

from ..support import blocks, native
from ..support.deferred import Array, PETSc
from ..support.errors import warn
from ..support.matrices import Owner, Product
from ..support.options import is_nested
from .base import Form
from .preconditioner import Preconditioner
from .systems import Operator

_MISLED = 1e3  # two norms of a residual may differ by this much without harm
_UNSTABLE = 1e-6  # a backward error that no tolerance near rounding level explains
_WRONG = 1e-4  # the same for the error itself
_DRAGGING = 200  # iterations; with its kernel in hand, a solve takes a fraction of these


class Watch:
    def __init__(self, ksp: PETSc.KSP, state: Preconditioner, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Before the solve. `cg` needs the fixed unknowns right, or its matrix is nonsymmetric."""
        self._guessed = False
        form = state.form
        if native.scales_diagonally(ksp) and form and not state.rescaling.applied:
            warn(
                "-ksp_diagonal_scale has parted the matrix from its attachments and its near-null "
                "vectors: leave it out, since SymKaCD does not need it",
                ksp.comm,
            )
        if form is None or ksp.getType() != "cg" or not form.has_fixed:
            return
        self._guessed = not ksp.getInitialGuessNonzero()
        if self._guessed:
            x.set(0)
            ksp.setInitialGuessNonzero(True)
        with b.getBuffer(readonly=True) as load, x as values:
            form.solve_fixed(load[:, None], values[:, None])

    def finish(self, ksp: PETSc.KSP, state: Preconditioner, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._guessed:
            ksp.setInitialGuessNonzero(False)
        if state.form is None or is_nested(ksp):
            return
        if ksp.getIterationNumber() >= _DRAGGING:
            for decision in state.form.decisions:
                if decision.advice:
                    warn(f"the solve drags: {decision.advice}", ksp.comm)
        if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_RTOL:
            _warn_if_misled(ksp, state.form, state.rescaling.roots, b, x)


def _warn_if_misled(
    ksp: PETSc.KSP, form: Form, roots: Array | None, b: PETSc.Vec, x: PETSc.Vec
) -> None:
    """PETSc's own solvers test one norm, which a part of x or of b can satisfy alone.

    A huge kernel component does so in the preconditioned norm, and a huge row in the other.
    After -ksp_diagonal_scale by these `roots`, a huge row does so in both.
    """
    A = ksp.getOperators()[0]
    if form.size != A.getSize() or form.size[0] != form.size[1] or form.name == "columns":
        return
    if A.getTransposeNullSpace() or A.getType() == "mffd" or ksp.getType() == "lsqr":
        return
    by_residual = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
    allowed = _MISLED * ksp.getTolerances()[0]
    with Owner() as own:
        r = own(b.duplicate())
        A.mult(x, r)
        r.aypx(-1, b)
        product = Product(A, own)
        rows, columns = A.getLocalSize()
        operator = Operator(A.comm.tompi4py(), rows, columns, product, product.adjoint, True)
        with x.getBuffer(readonly=True) as solution, r.getBuffer(readonly=True) as residual:
            measure = form.system(operator, False).residual_norms(
                solution[:, None], residual[:, None]
            )
            if roots is not None:
                unscaled = (values[:, None] / roots for values in (residual, solution))
                defect, size = (blocks.dots(operator.comm, v, v)[0] for v in unscaled)
                if defect > max(allowed, _UNSTABLE) ** 2 * size:
                    advice = "leave out -ksp_diagonal_scale, which SymKaCD does not need"
                    warn(
                        f"{ksp.getType()} met its tolerance in huge rows alone: {advice}", ksp.comm
                    )
                    return
        share = measure.residual / (b.norm() or np.inf)
        if measure.backward > max(allowed, _UNSTABLE) and measure.solution:
            symptom = f"the backward error is {measure.backward:.1e}"
        elif ksp.getType() == "cg" and not by_residual and share > max(allowed, 1 / _MISLED):
            symptom = f"the true residual is {share:.1e} of b"
        elif (
            form.name == "square"
            and share > allowed
            and (error := _error(form, product, x, r)) > max(allowed, _WRONG)
        ):
            symptom = f"x is off by about {error:.0e}"
        else:
            return
        if native.has_transpose(A):  # there is no telling whether the solve was transposed
            A.multTranspose(x, other := own(b.duplicate()))
            other.aypx(-1, b)
            if other.norm() < r.norm() / 2:
                return
    norm = "preconditioned" if by_residual else "unpreconditioned"
    warn(
        f"{ksp.getType()} met its tolerance, but {symptom}: use -ksp_norm_type {norm}, or "
        "kakz_petsc.KaCG, which tests both norms",
        ksp.comm,
    )


def _error(form: Form, multiply: Product, x: PETSc.Vec, r: PETSc.Vec) -> float:
    """The second of two more steps, relative to x. A nonsymmetric error can hide from the first."""
    with r.getBuffer(readonly=True) as values:
        residual = values[:, None].copy()
    form.apply(residual, step := blocks.like(residual))
    multiply(step, image := blocks.like(residual))
    form.apply(residual - image, step)
    return float(np.sqrt(blocks.dots(x.comm.tompi4py(), step, step)[0]) / (x.norm() or np.inf))
