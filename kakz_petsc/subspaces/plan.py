"""What a set-up ends with."""

from __future__ import annotations

import math

from ..support.blocks import EPS
from ..support.decisions import Decision
from ..support.deferred import PETSc
from .base import Known

_WANTED_ACCURACY = 1e-7  # of x, which the magnified rounding of a correction must not spoil
_SLOW_MODE = 1e-3  # an eigenvalue of B G above this magnifies nothing worth the memory


class Plan:
    """The iterator, and what is known of it. Nothing that only the set-up needed stays alive."""

    def __init__(self, known: Known, decisions: list[Decision]) -> None:
        self.sweep, self.settings = known.scene.sweep, known.scene.settings
        self.chain = known.chain
        self.iterator, self.dense = self.chain.iterator, self.chain.dense
        self.spaces, self.sources, self.kept = known.spaces, known.sources, known.kept
        self.slowest = known.slowest
        self.decisions = decisions
        magnified = _WANTED_ACCURACY * self.dense.smallest * math.sqrt(self.slowest) < EPS
        if magnified and self.slowest < _SLOW_MODE and self.dense.basis.shape[1]:
            self.dense.steady(self.sweep)

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"sweep: {self.sweep.description}\n")
        sources = " + ".join(self.sources) or "none"
        viewer.printfASCII(f"kernel: {sources}, dimension {self.chain.kernel_dimension}\n")
        self.chain.view(viewer)
