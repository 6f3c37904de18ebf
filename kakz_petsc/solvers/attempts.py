"""One solve: attempts, with a factor, a larger kernel or another form after each that fails."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..support.errors import InputError, warn
from ..support.matrices import Owner
from . import failures, reasons
from .driver import Attempt
from .estimate import Error, seek_evidence
from .host import Host
from .iterations import Method
from .problem import Problem

# The failures that put the blame on a form.
_REFUTING = {
    # A complex factor by MUMPS is LU, which takes negative pivots without a word.
    "gram": (reasons.INDEFINITE_MAT, reasons.INDEFINITE_PC, reasons.NAN_OR_INF),
    "square": (reasons.BREAKDOWN, reasons.DTOL, reasons.NAN_OR_INF),
    "rows": (reasons.BREAKDOWN, reasons.DTOL),
}
# A deeper kernel vector may be a null vector that is not yet clean. Steps along it leave
# rounding in x that no residual shows, so the next attempt starts afresh.
_DEEP = 1e-5


class Outcome(NamedTuple):
    reason: int = reasons.ITERATING
    error: Error = Error()
    one_of_many: bool = False
    """Whether x is known to be one of many solutions, and not that of least norm."""
    norms: Sequence[float] = ()
    """The monitored norm of each iterate."""


def solve(host: Host, method: Method) -> Outcome:
    """Returns it after saying what to do about a failure."""
    try:
        while True:
            with Owner() as own:
                problem = Problem(host, own)
                if _changes_form(host, problem):
                    continue
                prepare(host, problem)
                attempt = Attempt(host, problem, method)
                if found := outcome(host, problem, attempt, attempt.run()):
                    return found
    except InputError as error:
        warn(str(error), host.ksp.comm)
        return Outcome(reasons.PC_FAILED)


def prepare(host: Host, problem: Problem) -> None:
    """Learn what the stopping test needs to know."""
    if not (host.by_residual or host.only_approximates) or host.error_tol:
        seek_evidence(problem, asked=bool(host.error_tol))


def outcome(host: Host, problem: Problem, attempt: Attempt, reason: int) -> Outcome | None:
    """None if the preconditioner has been changed, for another attempt."""
    if _try_again(host, problem, attempt, reason):
        return None
    return _verdict(host, problem, attempt, reason)


def worst(outcomes: list[Outcome]) -> Outcome:
    """The first failure, the largest error and the longest history."""
    if not outcomes:
        return Outcome(reasons.ATOL, Error(0.0))
    reason = next((each.reason for each in outcomes if each.reason < 0), outcomes[-1].reason)
    error = max((each.error for each in outcomes), key=lambda error: error.value)
    norms = max((each.norms for each in outcomes), key=len)
    return Outcome(reason, error, any(each.one_of_many for each in outcomes), norms)


def _changes_form(host: Host, problem: Problem) -> bool:
    state, b = problem.state, None if host.transposed else host.b
    return state is not None and problem.bounded and state.suit(problem.pc, b)


def _verdict(host: Host, problem: Problem, attempt: Attempt, reason: int) -> Outcome:
    error = attempt.stopping.error
    if reason < 0:
        remark = failures.explanation(reason, host, problem, attempt)
    elif remark := failures.least_squares_only(host, problem, attempt):
        reason, error = reasons.BREAKDOWN, Error()
    else:
        remark = failures.null_motions(host, problem, attempt)
        remark = remark or failures.large_error(reason, host, attempt)
    if remark:
        warn(remark, host.ksp.comm)
    return Outcome(reason, error, reason > 0 and problem.has_many_solutions, host.norms)


def _why_a_factor_knows_better(
    host: Host, problem: Problem, attempt: Attempt, reason: int
) -> str | None:
    """Where it is not a matter of speed, but of which x is right."""
    stopping, system = attempt.stopping, problem.system
    if system.has_doubts and system.is_lifted and host.is_square:  # LU resolves them
        matters = stopping.unreachable or stopping.error.dropped > host.rtol
        return "b has a part along a mode that only seems null" if matters else None
    if reason > 0 and failures.is_magnified(host, problem, attempt):
        return "the sweeps have magnified the null space"
    return None


def _try_again(host: Host, problem: Problem, attempt: Attempt, reason: int) -> bool:
    """Change the preconditioner, if the attempt has shown how."""
    state, form, pc = problem.state, problem.form, problem.pc
    host.progress = None
    if state is None or form is None or attempt.ended_by_user:
        return False
    why = _why_a_factor_knows_better(host, problem, attempt, reason)
    if why and attempt.is_rescued(why):
        state.update(pc)
        return True
    if reason > 0:
        return not state.confirm(pc, host.probe_steps)
    if reason == reasons.ITERATING:
        if state.update(pc).name == form.name and problem.smallest > _DEEP:
            host.progress = attempt.x.copy()
        return True
    if attempt.stopping.stuck_at and failures.inexact_null_space(host, problem):
        return False
    if attempt.stopping.uncertainty and (host.error_tol or form.operand != "square"):
        return False  # no factor would know x any better
    broken = reason in (reasons.BREAKDOWN, reasons.DTOL)
    if broken and not attempt.stopping.unreachable and attempt.is_rescued("a solve broke down"):
        state.update(pc)
        return True
    if attempt.stopping.uncertainty and form.assumes_regular:
        return False  # the plain form would know x no better
    if attempt.stopping.unreachable and form.name == "saddle":
        return False  # no other form could reach it
    refuted = reason in _REFUTING.get(form.name, ())
    if not problem.system.symmetric and problem.bounded:
        refuted = refuted or broken  # the minimal-residual iteration cannot tell the cause
    return refuted and host.is_finite and state.fall_back(pc, "the solve failed")
