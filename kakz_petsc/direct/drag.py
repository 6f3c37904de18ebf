"""Tells when an iteration drags, and enters its work in the ledger."""

from __future__ import annotations

import math

from ..support.blocks import EPS
from ..support.deferred import PETSc
from .ledger import FactorDue, Ledger

_HEALTHY = 15  # iterations for a digit, up to which the paper's method is left alone
_PLATEAU = 18  # steps; a healthy iteration may pause for half of these, so only a halt tells sooner
_FEWEST_STEPS = 10  # fewer tell of nothing
_TRUST = 3  # times the steps taken: how far ahead a rate is believed
_TRUST_IF_FAILING = 20  # a solve that is about to fail has little to lose


class DragMeter:
    """Follows one iteration.

    Parameters
    ----------
    tolerance
        The share of its first norm that the iteration is to reach.
    patience
        How many steps of this method do the work of one of conjugate gradients.
    """

    def __init__(self, ledger: Ledger, tolerance: float = 1e-8, patience: float = 1) -> None:
        self._ledger, self._patience = ledger, patience
        self._digits = -math.log10(max(tolerance, EPS))
        self._logs: list[float] = []
        self._flops, self._billed, self._price = PETSc.Log.getFlops(), 0, 0.0
        self.ahead = 0.0
        """The steps still to go, at the present rate."""

    def drags(self, norm: float) -> bool:
        """Call it at every step, with a norm that tends to zero."""
        logs = self._logs
        log = math.log10(norm) if norm > 0 else -math.inf
        logs.append(logs[-1] if logs and logs[-1] < log else log)
        steps, window = len(logs) / self._patience, len(logs) // 2
        if steps < _FEWEST_STEPS or not math.isfinite(logs[-1]):
            return False
        per_digit = window / max(logs[-1 - window] - logs[-1], 1e-9)
        self.ahead = per_digit * max(self._digits - (logs[0] - logs[-1]), 1)
        if per_digit <= self._patience * _HEALTHY * max(_PLATEAU / steps, 1) ** 2:
            return False
        self.enter(len(logs), min(self.ahead, _TRUST * len(logs)))
        return True

    def leave_for_factor(self, norm: float) -> None:
        """For a step of the set-up. Raises `FactorDue` if it drags, and a factor is paid for."""
        ledger = self._ledger
        if ledger.setting_up and self.drags(norm) and ledger.buy_factor("a trial solve dragged"):
            raise FactorDue

    def has_dragged(self, steps: int, failed: bool) -> bool:
        """For an iteration that could not be followed, of which more are to come."""
        if dragged := steps >= _FEWEST_STEPS and (
            failed or steps > _HEALTHY * max(self._digits, 2)
        ):
            self.enter(steps, (_TRUST_IF_FAILING if failed else _TRUST) * steps)
        return dragged

    def fails(self) -> None:
        """The iteration will not arrive."""
        steps = len(self._logs)
        self.enter(steps, _TRUST_IF_FAILING * max(steps, _HEALTHY * self._digits))
        self._ledger.curable = self._ledger.foreseen

    def enter(self, steps: int, ahead: float) -> None:
        """Enter the work of so many steps in all, and foresee that of some more."""
        ledger = self._ledger
        if not self._price:  # all steps cost about the same
            products = ledger.comm.allreduce(PETSc.Log.getFlops() - self._flops) / 2
            self._price = ledger.least_step + products / max(steps, 1)
        ledger.spent += (steps - self._billed) * self._price
        ledger.foreseen, self._billed = ahead * self._price, steps
