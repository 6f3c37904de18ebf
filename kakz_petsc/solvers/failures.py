"""What to tell the user when a solve has failed."""

from __future__ import annotations

from . import reasons
from .stopping import Stopping

_LEAST_SQUARES = "for a least-squares solution use -pc_kacd_form columns"


def explanation(reason: int, stopping: Stopping) -> str | None:
    """The cause, where the reason alone would not tell."""
    if reason == reasons.NAN_OR_INF:
        return "a norm is NaN or Inf: check b, the initial guess and the matrix"
    if stopping.uncertainty:
        return (
            "the matrix is too close to singular for double precision: the residual is small, "
            f"but x is uncertain by about {stopping.uncertainty:.0e}"
        )
    if cause := stopping.inconsistency():
        return f"the system is inconsistent: {cause}; {_LEAST_SQUARES}"
    if reason == reasons.INDEFINITE_MAT:
        return "the matrix is indefinite or singular; if indefinite, use -pc_kacd_form rows"
    if reason in (reasons.BREAKDOWN, reasons.DTOL):
        stuck = stopping.stuck_at
        what = f"the residual stays at {stuck:.1e} of b" if stuck else "the iteration diverges"
        return f"{what}: the system may be inconsistent; {_LEAST_SQUARES}"
    return None
