"""The trial solve: A y = 0 from a random y. What the preconditioner cannot see remains of y."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple, Protocol

from .cost import Interrupt, Monitor
from .support.deferred import MPI, Array
from .support.logs import progress

UNKNOWN_DEPTH = 1e-12
"""Stands for a hidden eigenvalue, so that a solve goes on to rounding level."""
HIDDEN = 1e-7
"""The share of a remainder that a step removes, if no iteration would get rid of it."""
LONG_PROBE = 300
"""Steps. A preconditioner that needs more for a random error is of no use."""
STAGNATED = "a trial solve stagnated"

# Squared lengths. A hidden direction keeps its share of about 1, but has less than the first by
# chance once in 4,000 probes, and less than the second once in a million.
GONE, SURELY_GONE = 1e-7, 1e-12
_SMALL = 5000  # unknowns of a matrix that can afford to be sure


class Ending(Enum):
    """What remained of the random start."""

    CONVERGED = "a trial solve converged, though slowly"
    NULL = "a trial solve left a null vector"
    HIDDEN = "a trial solve left a vector that the preconditioner hardly sees"
    CUT = "a trial solve was cut short"


@dataclass(frozen=True)
class Spectrum:
    """What a probe has shown of the preconditioned operator."""

    slowest: float = 1.0
    """The smallest eigenvalue, from above."""
    edge: float = 0.25
    """Where the eigenvalues become too many, or too large, to correct."""
    outliers: float = 0.0
    """How many are far below the edge."""
    ending: Ending = Ending.CONVERGED
    steps: int = 0
    remainder: Array | None = None
    left: float = 0.0
    """Its squared length, which is about the number of directions in it."""

    @property
    def depth(self) -> float:
        """The smallest eigenvalue that a solve must reckon with."""
        return min(self.slowest, UNKNOWN_DEPTH) if self.ending is Ending.HIDDEN else self.slowest


class Trial(Protocol):
    """A Krylov method with an operator and a preconditioner. It serves one probe."""

    comm: MPI.Comm
    size: int
    look_every: int
    """Steps between two looks at what remains."""

    def random_start(self, seed: int) -> Array:
        """With a share of about 1 in every direction."""

    def iterate(self, y: Array, again: bool) -> Iterator[tuple[float, bool]]:
        """Improve y. Before each step, yield a residual norm and whether only rounding is left."""

    def length(self, y: Array) -> float:
        """Squared, after removing y's part along the vectors that are known."""

    def ending(self, y: Array, exhausted: bool) -> Ending | None:
        """Whether what remains is null, or hidden."""

    def spectrum(self, ending: Ending) -> Spectrum:
        """As far as the steps so far show it."""


class Progress(NamedTuple):
    steps: int
    norm: float
    left: float = math.inf


def probe(
    trial: Trial,
    steps: int,
    until: Callable[[Progress], bool] | None = None,
    start: Array | None = None,
    gone: float | None = None,
) -> Spectrum:
    """Iterate until nothing remains, or what remains will not go, or the steps are used up.

    Parameters
    ----------
    until
        Asked at each step whether to stop early.
    start, gone
        A vector to iterate on in place; and the squared length at which nothing remains.
    """
    y = trial.random_start(0) if start is None else start
    gone = gone or (SURELY_GONE if trial.size < _SMALL else GONE)
    count, left, ending = 0, float(trial.size), None
    for again in False, True:  # a recomputed residual sheds the rounding of the large start
        for norm, exhausted in trial.iterate(y, again):
            progress(f"set-up: trial solve, iteration {count}")
            count += 1
            cut = bool(until and until(Progress(count, norm, left))) or count > steps
            if not (exhausted or cut or count % trial.look_every == 0):
                continue
            if (left := trial.length(y)) < gone:
                return replace(trial.spectrum(Ending.CONVERGED), steps=count)
            ending = trial.ending(y, exhausted) or (Ending.CUT if cut else None)
            if ending or exhausted:
                break
        if ending:
            break
    ending = ending or Ending.HIDDEN
    if left < GONE and ending is not Ending.NULL:
        return replace(trial.spectrum(Ending.CONVERGED), steps=count)
    return replace(trial.spectrum(ending), ending=ending, steps=count, remainder=y, left=left)


class Watch:
    """An `until` for a probe: it ends one that stagnates, once a factor is the cheaper way."""

    def __init__(self, comm: MPI.Comm, size: int, interrupt: Interrupt) -> None:
        self._monitor, self._interrupt = Monitor(comm, (size, size)), interrupt
        self.stagnates = self.has_interrupted = False

    def __call__(self, now: Progress) -> bool:
        self.stagnates = self._monitor.stagnates(now.norm)
        if self.stagnates and self._interrupt(self._monitor.forecast(STAGNATED)):
            self.has_interrupted = True
        return self.has_interrupted
