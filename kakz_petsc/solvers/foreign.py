"""Looks after a solve by one of PETSc's own KSPs, which know nothing of near kernels."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np

from ..cost import Monitor
from ..state import State
from ..support import blocks, native
from ..support.deferred import Array, PETSc
from ..support.errors import InputError, warn
from ..support.matrices import Owner, is_square
from ..support.options import is_nested
from . import reasons
from .driver import advise_if_slow
from .estimate import Estimator, seek_evidence
from .failures import zero_row
from .host import MANY, Host
from .iterations import ConjugateGradients
from .problem import Problem
from .recurrences import Breakdown, stationary
from .rounding import BELOW_MEANING, UNSOLVED

_WRONG_X = 100, 1e-4  # an error beyond so many times the tolerance, and beyond the second number
_LARGE_RESIDUAL = 1e-3  # of b, beside a kernel
_HUGE_RESIDUAL = 10  # times b; a small error in a slender body leaves a residual as large as b
_CHECK = 2  # times the solve's own: the steps that look for an error, if that is more than MANY
_UNCHECKED = "cgne", "preonly"  # the first applies the PC to another operator


class ForeignSolve:
    def __init__(self, ksp: PETSc.KSP, state: State, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Before the solve. `cg` needs the fixed unknowns right, or its matrix is nonsymmetric."""
        self._ksp, self._state, self._guessed = ksp, state, False
        self._transposed: bool | None = None
        form = state.form
        size = ksp.getOperators()[1].getSize()
        self._monitor = Monitor(ksp.comm.tompi4py(), size, ksp.getTolerances()[0])
        if native.scales_diagonally(ksp) and form and not state.rescaling.applied:
            warn(
                "-ksp_diagonal_scale has parted the matrix from its attachments and its near-null "
                "vectors: leave it out, since SymKaCD does not need it",
                ksp.comm,
            )
        if form is None or ksp.getType() not in ("cg", "minres") or not form.has_fixed:
            return
        self._guessed = not ksp.getInitialGuessNonzero()
        if self._guessed:
            x.set(0)
            ksp.setInitialGuessNonzero(True)
        with b.getBuffer(readonly=True) as load, x as values:
            form.solve_fixed(load[:, None] / state.unit, values[:, None])

    def note_application(self, transposed: bool) -> None:
        """The first tells whether the solve is transposed, which PETSc does not."""
        if self._transposed is None:
            self._transposed = transposed

    def finish(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Warn of a wrong x, and buy a factor for the next solve if this one has stagnated."""
        ksp, state = self._ksp, self._state
        if self._guessed:
            ksp.setInitialGuessNonzero(False)
        if state.form is None or is_nested(ksp):  # its PC must not change within the outer solve
            return
        reason, steps, fault = ksp.getConvergedReason(), ksp.getIterationNumber(), None
        advise_if_slow(ksp, state.form, steps)
        checkable = ksp.getType() not in _UNCHECKED and ksp.getOperators()[0].getType() != "mffd"
        # A preconditioned residual of exactly zero meets any atol.
        by_rtol = reason in (reasons.RTOL, reasons.RTOL_NORMAL)
        if (by_rtol or (reason == reasons.ATOL and not ksp.getResidualNorm())) and checkable:
            with suppress(InputError), Owner() as own:
                fault = _fault(Host(ksp, b, x, self._was_transposed(b, x, own)), own)
        if fault:
            warn(f"{ksp.getType()} met its tolerance{fault}", ksp.comm)
        failed = reason < 0 or bool(fault)
        if self._monitor.has_stagnated(steps, failed) and state.is_current(ksp.getPC()):
            forecast = self._monitor.forecast("an earlier solve stagnated", failed, steps)
            state.decide(forecast, may_search=False)
            if reason < 0 and state.builder and (advice := state.builder.factoring.advice):
                warn(f"{ksp.getType()} has failed; {advice}", ksp.comm)

    def _was_transposed(self, b: PETSc.Vec, x: PETSc.Vec, own: Owner) -> bool:
        ksp = self._ksp
        A, is_lsqr = ksp.getOperators()[0], ksp.getType() == "lsqr"
        if not is_square(A):
            return not np.array_equal(b.getOwnershipRanges(), A.getOwnershipRanges())
        if self._transposed is not None and not is_lsqr:  # whose PC is for A^H A, either way
            return self._transposed

        def residual(multiply: Callable[[PETSc.Vec, PETSc.Vec], None]) -> float:
            multiply(x, r := own(b.duplicate()))
            r.axpy(-1, b)
            return float(r.norm())

        # A solve that has needed no preconditioner has reported its guess's true residual.
        other = residual(A.multTranspose) if is_lsqr else ksp.getResidualNorm()
        return other < residual(A.mult) / 2


def _fault(host: Host, own: Owner) -> str | None:
    """PETSc's own solvers test one norm, which a part of x or of b can satisfy alone.

    A slow mode or a huge kernel component does so in the preconditioned norm, and a huge row in
    the other. After -ksp_diagonal_scale, a huge row does so in both.
    """
    problem, x = Problem(host, own), host.solution()
    system, state = problem.system, problem.state
    assert state is not None
    system.true_multiply(x, r := np.empty_like(host.b))
    np.subtract(host.b, r, out=r)
    if problem.left_null_space:
        host.project(problem.left_null_space, r, left=True)
    true, load = system.residual_norms(x, r), system.residual_norms(0 * x, host.b)
    unsolved = host.far_above(UNSOLVED)
    if system.needs_consistency and system.on_zero_rows(r) > unsolved * load.residual:
        return f", but the system is inconsistent: {zero_row(host, system)}"
    if not (true.solution and load.residual):
        return None
    if (roots := state.rescaling.roots) is not None and host.is_square:
        defect, size = (blocks.dots(system.comm, v / roots, v / roots)[0] for v in (r, x))
        if defect > unsolved**2 * size:
            return " in huge rows alone: leave out -ksp_diagonal_scale, which SymKaCD does not need"
    share = true.residual / load.residual
    evened = true.plain.residual / (load.plain.residual or math.inf)
    # Beside a kernel, the rest of x can be wrong without that showing in x's norm.
    beside_kernel = (
        host.ksp.getType() == "cg"
        and problem.preconditioner
        and problem.preconditioner.dense.basis.shape[1]
    )
    most = host.far_above(_LARGE_RESIDUAL if beside_kernel else _HUGE_RESIDUAL)
    if true.backward > unsolved:
        symptom = f"the backward error is {true.backward:.1e}"
    elif min(share, evened) > most and true.backward > blocks.NEAR_FLOOR:
        symptom = f"the true residual is {share:.1e} of b"
    elif error := _error_beyond(max(_WRONG_X[0] * host.rtol, _WRONG_X[1]), host, problem, x, r):
        symptom = f"x is off by {error:.0e} or more"
    else:
        return None
    norm = "preconditioned" if host.by_residual else "unpreconditioned"
    return (
        f", but {symptom}: use kakz_petsc.KaCG, which estimates the error, or a lower "
        f"{host.dash}ksp_rtol, or {host.dash}ksp_norm_type {norm}"
    )


def _error_beyond(bar: float, host: Host, problem: Problem, x: Array, r: Array) -> float:
    """Go on with a copy of x, until it has moved by more than the bar, or is known not to."""
    system, start, method = problem.system, x.copy(), ConjugateGradients()
    size = blocks.norm(system.comm, x)
    seek_evidence(problem, asked=False)
    estimator = Estimator(problem, method)
    done = host.ksp.getIterationNumber()
    # A nonsymmetric error can hide from the first step.
    fewest = 0 if system.symmetric else 2
    if system.has_fixed:
        system.settle(x, r)
    # So many steps tell of a slow mode, which neither the set-up nor this short run need have seen.
    slowest = (math.log(2 / max(host.rtol, blocks.EPS)) / (2 * done + 1)) ** 2
    bound = bar * min(1, slowest / max(problem.slowest, blocks.EPS))
    steps = islice(method.steps(problem, x, r), max(MANY, _CHECK * done))
    with suppress(Breakdown):
        for step, measure in enumerate(steps):
            if (moved := blocks.norm(system.comm, x - start)) > bar * size:
                return moved / size
            is_right = step >= fewest and estimator.is_below(measure, bound, wary=False)
            if is_right or measure.backward < BELOW_MEANING:
                return 0.0
    if system.symmetric:
        return 0.0
    # Minimal residuals stall on such an error too, but the second of two plain steps shows it.
    second = next(islice(stationary(system, x, r), 1, None)).step
    return second / size if second > bar * size else 0.0
