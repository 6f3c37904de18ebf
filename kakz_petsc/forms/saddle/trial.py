"""A solve of A y = 0 from a random y, where the set-up has to know more than its parts tell."""

from __future__ import annotations

import numpy as np

from ...direct.drag import DragMeter
from ...direct.ledger import FactorDue, Ledger
from ...support import blocks
from ...support.krylov import minimal_residual
from .fields import refusal
from .system import SaddleSystem

_GLANCE = 20  # steps, after which a solve that does not drag is left alone
_MOST_STEPS = 300
_GONE = 3e-4  # a null vector keeps its share of about 1


def try_out(system: SaddleSystem, ledger: Ledger, to_the_end: bool) -> None:
    """Raises `FactorDue` if it drags. `to_the_end`, it refuses a matrix of which some y is left."""
    comm, meter = system.comm, DragMeter(ledger)
    y = blocks.random(comm, system.columns, 1, seed=0) / np.sqrt(system.weights)[:, None]
    system.remove_null(y)
    y[system.zero_rows] = 0
    system.multiply(-y, r := blocks.like(y))
    arguments = system.multiply, system.precondition, y, r, (z := blocks.like(y)), system.weigh
    for step, _ in enumerate(minimal_residual(comm, *arguments, system.restart)):
        sizes = system.norms(y, r, z).weighted
        drags = meter.drags(float(np.sqrt(blocks.dots(comm, z, system.weigh(z))[0])))
        if drags and ledger.buy_factor("a trial solve dragged"):
            raise FactorDue
        if sizes.solution < _GONE or (step >= _GLANCE and not (drags or to_the_end)):
            return
        if step >= _MOST_STEPS:
            break
    if to_the_end:
        raise refusal("may have null vectors that the set-up has not found")
