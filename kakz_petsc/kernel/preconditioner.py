"""What a set-up ends with."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from ..support import blocks
from ..support.blocks import EPS
from ..support.decisions import Decision
from ..support.deferred import PETSc
from . import search
from .base import Subspaces
from .survey import Ending, Survey, survey

_WANTED_ACCURACY = 1e-7  # of x, which the magnified rounding of a correction must not spoil
_SLOW_MODE = 1e-3  # an eigenvalue of B G above this magnifies nothing worth the memory


class Evidence(Enum):
    """That no mode is slower than is thought."""

    NONE = auto()
    PRESUMED = auto()
    """The subspaces are made to hold the slow modes of such a matrix."""
    TRIED = auto()
    """A trial solve has shown it."""


class Preconditioner:
    """The iterator, and what is known of it. Nothing that only the set-up needed stays alive."""

    def __init__(self, known: Subspaces, decisions: list[Decision]) -> None:
        self.smoother, self.settings = known.chain.smoother, known.context.settings
        self.chain = known.chain
        self.cycle, self.dense = self.chain.cycle, self.chain.dense
        self.spaces, self.sources, self.kept = known.spaces, known.sources, known.kept
        self.slowest = known.slowest
        self.decisions = decisions
        self.further = search.further(known)
        self._ending = known.seen.ending if known.seen else Ending.CUT
        if known.is_complete:
            self._ending = Ending.CLEAR
        self.evidence = Evidence.NONE if self._ending is Ending.CUT else Evidence.TRIED
        if self.evidence is Evidence.NONE and known.seen is None:
            self.evidence = Evidence.PRESUMED if self.settings.searching else Evidence.NONE
        self._has_null = bool(np.any(known.ritz.sigma <= self.smoother.noise)) or known.had_null
        self._has_null |= self._ending is Ending.NULL
        self.is_full = 0 < self.settings.kernel_size <= len(known.ritz.sigma) and not known.factor
        magnified = _WANTED_ACCURACY * self.dense.smallest * math.sqrt(self.slowest) < EPS
        if magnified and self.slowest < _SLOW_MODE and self.dense.basis.shape[1]:
            self.dense.steady(self.smoother)

    @property
    def ending(self) -> Ending:
        """What the last survey left beside the kernel."""
        return self._ending

    @property
    def is_singular(self) -> bool:
        """Whether a null vector has been seen."""
        return self._has_null or self._ending is Ending.NULL

    @property
    def is_regular(self) -> bool:
        """Whether it is known that there is none."""
        return not self._has_null and self._ending is Ending.CLEAR

    def survey_again(self, steps: int) -> Survey:
        """For a solver that needs to know more than the set-up has found out."""
        kernel = np.hstack([self.dense.null, self.dense.basis])
        known = blocks.orthonormal(self.smoother.comm, kernel, self.smoother.diagonal)
        seen = survey(self.cycle, known, 1, steps)
        self._ending = seen.ending
        return seen

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"sweep: {self.smoother.description}\n")
        sources = " + ".join(self.sources) or "none"
        viewer.printfASCII(f"kernel: {sources}, dimension {self.chain.kernel_dimension}\n")
        self.chain.view(viewer)
