"""What to tell the user when a solve has failed: the cause as far as known, and what to do next."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ..forms.gram_systems import ColumnsSystem
from ..forms.systems import System
from ..kernel.given import Given
from ..kernel.preconditioner import Preconditioner
from ..probe import LONG_PROBE, Ending
from ..support import blocks
from ..support.deferred import MPI, Array
from ..support.errors import IndefiniteError
from . import reasons
from .driver import Attempt
from .estimate import LARGE
from .host import MANY, Host, foreign_pc_advice
from .problem import Problem
from .rounding import NEAR_ROUNDING, UNSOLVED


def explanation(reason: int, host: Host, problem: Problem, attempt: Attempt) -> str | None:
    """None where the failure is the user's own doing."""
    if attempt.ended_by_user or (reason == reasons.MAX_IT and host.only_approximates):
        return None
    dash, stopping = host.dash, attempt.stopping
    if reason == reasons.NAN_OR_INF:
        return "a norm is NaN or Inf: check b, the initial guess and the matrix"
    if stopping.uncertainty and host.error_tol:
        digits = max(math.floor(-math.log10(min(stopping.uncertainty, 1))), 0)
        return (
            f"rounding allows this system about {digits} digits: x is the best that was found, "
            f"with an estimated error of {stopping.uncertainty:.0e}, above {dash}ksp_kacd_error_tol"
        )
    if stopping.stuck_at and (defect := inexact_null_space(host, problem)):
        return (
            f"the attached null space is only nearly null: the matrix leaves {defect:.0e} of it, "
            "as after rounding to single precision, and so the residual stays at "
            f"{stopping.stuck_at:.1e} of b; accept that with a larger {dash}ksp_rtol, or make the "
            "matrix exactly singular in double precision"
        )
    if stopping.uncertainty:
        return (
            "the matrix is too close to singular for double precision: the residual is small, but "
            f"x is uncertain by about {stopping.uncertainty:.0e}; accept that with a larger "
            f"{dash}ksp_rtol, or regularise the system"
        )
    if cause := _inconsistency(reason, host, problem, stopping.unreachable):
        return (
            f"the system is inconsistent: {cause}; for a least-squares solution use "
            f"{dash}pc_kacd_form columns"
        )
    builder = problem.state.builder if problem.state else None
    remedies = [builder.factoring.advice] if builder and builder.factoring.advice else []
    remedies += _remedies(reason, host, problem)
    return "; ".join([_symptom(reason, host, stopping.stuck_at), *remedies])


def large_error(reason: int, host: Host, attempt: Attempt) -> str | None:
    """For a solve that has converged."""
    error = attempt.stopping.error.value
    if reason != reasons.RTOL or attempt.ended_by_user or host.only_approximates:
        return None
    if not host.far_above(LARGE) <= error < math.inf or attempt.stopping.is_zero:
        return None
    cure = f"stop on the error with {host.dash}ksp_kacd_error_tol"
    if attempt.stopping.is_limited_by_rounding:
        cure = "the matrix is too close to singular for double precision"
    return f"the solve has converged, but the estimated error of x is {error:.0e}: {cure}"


def is_magnified(host: Host, problem: Problem, attempt: Attempt) -> bool:
    """Whether x is mostly null motions, which sweeps have put there."""
    form = problem.form
    if form is None or form.is_factored or host.only_approximates or attempt.ended_by_user:
        return False
    return problem.has_many_solutions and problem.system.looks_magnified(attempt.x)


def null_motions(host: Host, problem: Problem, attempt: Attempt) -> str | None:
    """For a solve that has converged."""
    if not is_magnified(host, problem, attempt):
        return None
    builder = problem.state.builder if problem.state else None
    cure = (builder and builder.factoring.advice) or f"or use {host.dash}pc_kacd_factor always"
    return (
        "the matrix is singular, and x may be far larger than the solution of least norm: attach "
        f"the null space, or add a small diagonal; {cure}"
    )


def inexact_null_space(host: Host, problem: Problem) -> float:
    """The share of an attached null vector that the matrix leaves, if it is more than rounding."""
    if not problem.null_space:
        return 0.0
    system = problem.system
    null = blocks.random(system.comm, system.columns, 1, 0)
    host.project(problem.null_space, rest := null.copy())
    null -= rest
    sizes = []
    for v in null, null * blocks.random(system.comm, len(null), 1, 1):
        system.true_multiply(v, image := np.empty_like(host.b))
        sizes.append(blocks.norm(system.comm, image))
    return sizes[0] / sizes[1] if sizes[0] > blocks.NEAR_FLOOR * sizes[1] > 0 else 0.0


def least_squares_only(host: Host, problem: Problem, attempt: Attempt) -> str | None:
    """The transposed rows form solves least squares, which nobody has asked of a square matrix."""
    state, system = problem.state, problem.system
    guessed = state is not None and state.settings.form == "auto" and not attempt.ended_by_user
    if not (guessed and host.is_square and isinstance(system, ColumnsSystem)):
        return None
    if problem.preconditioner is None or problem.preconditioner.is_regular or host.by_residual:
        return None
    attempt.stopping.true_residual(attempt.x, r := np.empty_like(host.b))
    left, size = (blocks.norm(system.comm, v) for v in (r, host.b))
    if not left > host.far_above(UNSOLVED) * size or left * host.b_unit <= host.atol:
        return None
    return (
        f"the system is inconsistent: {left / size:.1e} of b lies outside the range of the "
        f"transposed matrix; x solves it in least squares, as {host.dash}pc_kacd_form rows accepts"
    )


def zero_row(host: Host, system: System) -> str | None:
    """Names the first that b has an entry in."""
    loaded = system.zero_rows[host.b[system.zero_rows, 0] != 0]
    first = host.first_row + loaded[0] if loaded.size else math.inf
    if (row := system.comm.allreduce(first, op=MPI.MIN)) < math.inf:
        return f"row {row} of the matrix is zero, but its entry of b is not"
    return None


def _symptom(reason: int, host: Host, stuck_at: float) -> str:
    if reason == reasons.MAX_IT:
        return f"no convergence in {host.max_it} iterations: raise {host.dash}ksp_max_it"
    if reason == reasons.INDEFINITE_MAT:
        return "the matrix is indefinite"
    if reason == reasons.INDEFINITE_PC:
        return "the preconditioner is not positive definite"
    return f"the residual stays at {stuck_at:.1e} of b" if stuck_at else "the iteration diverges"


def _remedies(reason: int, host: Host, problem: Problem) -> list[str]:
    form, state, dash = problem.form, problem.state, host.dash
    if form is None or state is None:
        return [foreign_pc_advice(host.ksp)]
    if advice := [decision.advice for decision in form.decisions if decision.advice]:
        return advice
    if reason == reasons.MAX_IT and host.max_it < MANY:
        return []
    settings = state.settings
    if reason == reasons.INDEFINITE_MAT or form.name == "square":
        return [f"use {dash}pc_kacd_form rows, which takes any matrix"]
    if not settings.searching:
        return [f"a kernel may be missing: use {dash}pc_kacd_kernel auto"]
    remedies = []
    if problem.preconditioner and problem.preconditioner.is_full:
        remedies.append(f"the kernel is full: raise {dash}pc_kacd_kernel_size")
    elif not settings.forces_search:
        remedies.append(f"search at any cost with {dash}pc_kacd_kernel detect")
    diagnose = "see `kakz-petsc diagnose`"
    if Given.on(*host.ksp.getOperators()).kernel is None:
        diagnose = f"attach a large kernel by set_kernel, or {diagnose}"
    return [*remedies, diagnose]


def _inconsistency(reason: int, host: Host, problem: Problem, unreachable: float) -> str | None:
    """Why no x can meet the tolerance. It takes a null vector to say so."""
    system, b = problem.system, host.b
    size = blocks.norm(system.comm, b)
    if unreachable and (cause := zero_row(host, system)):
        return cause
    form, preconditioner = problem.form, problem.preconditioner
    if unreachable and preconditioner is None:
        return f"{unreachable / size:.1e} of b lies outside the range of the matrix"
    if form is None or preconditioner is None or not problem.bounded or preconditioner.is_regular:
        return None
    if not system.needs_consistency or (reason == reasons.MAX_IT and host.max_it < MANY):
        return None
    null = preconditioner.dense.null if unreachable else _null_vector(host, preconditioner)
    null = blocks.orthonormal(system.comm, form.left_vectors(null))
    share = float(np.linalg.norm(blocks.inner(system.comm, null, b))) / size
    if share < max(NEAR_ROUNDING, host.rtol / 10):
        return None
    return f"at least {share:.1e} of b lies outside the range of the matrix"


def _null_vector(host: Host, preconditioner: Preconditioner) -> Array:
    """One that the set-up has not found, or no column."""
    with suppress(IndefiniteError):
        seen = preconditioner.probe(max(LONG_PROBE, min(host.probe_steps, host.max_it)))
        if seen.ending is Ending.NULL and seen.remainder is not None:
            return seen.remainder
    return preconditioner.dense.null
