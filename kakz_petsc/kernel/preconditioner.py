"""A Gram operator's cycle, with what is known of its spectrum. A search extends it."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

from ..cost import Forecast, Interrupt, Monitor, Prices
from ..probe import STAGNATED, Ending, Progress, Spectrum, probe
from ..support.blocks import EPS
from ..support.decisions import Decision, Decisions, Verdict
from ..support.deferred import PETSc
from ..support.logs import event
from . import eigensolve, nullity, search
from .base import Subspaces
from .search import LONGEST_PROBE, SHORT_PROBE, SLOW_DESPITE_A_KERNEL, SPARE
from .trial import LOOK_EVERY, GramTrial

# The eigenvalues of B G that count as slow.
_SLOW = 5e-4
_SLOW_IF_TINY = 5e-3
_SLOW_IF_ASKED = 0.05

_NO_GAP = 60  # steps; a probe that still stagnates has no gap to show, and a search would do little
_FEW_LEFT = 4.0  # directions; so few cannot make a solve stagnate

# A plain solve's iterations.
_BULK_STEPS = 24  # over the root of the edge, if nothing lay below that
_STEPS_PER_OUTLIER = 0.7  # of those, for each eigenvalue below a gap
_LONGEST_PLAIN = 5000  # a longer solve is not taken on trust

_WANTED_ACCURACY = 1e-7  # of x, which the magnified rounding of a correction must not spoil
_MAGNIFYING = 1e-3  # an eigenvalue of B G above this magnifies nothing worth the memory


class Evidence(Enum):
    """That no mode is slower than is thought."""

    NONE = auto()
    PRESUMED = auto()
    """The subspaces are made to hold the slow modes of such a matrix."""
    TRIED = auto()
    """A trial solve has shown it."""


class ProbePlan(NamedTuple):
    """The steps of the set-up's probe, and why. A yes with none only tests for stagnation."""

    steps: int
    verdict: Verdict


class Preconditioner:
    """`cycle` applies it.

    Attributes
    ----------
    slowest
        An estimate of lambda_min(B G) from above, and 1 if nothing is known.
    motions_price
        Of recovering a solid's rigid motions, if that is still to be tried.
    """

    def __init__(
        self,
        known: Subspaces,
        decisions: Decisions,
        plan: ProbePlan | None = None,
        motions_price: float = math.inf,
    ) -> None:
        self.motions_price = motions_price
        self.settings, self._decisions, self._plan = known.settings, decisions, plan
        self.slowest, self._had_null = known.slowest, False
        self._size = self.settings.kernel_size
        if search.NAME in known.sources:  # it may have grown for earlier values
            self._size = max(self._size, len(known.ritz.sigma))
        self._seen: Spectrum | None = None
        self._ending = Ending.CUT
        self._search: search.Result | None = None
        self._searched_in_solve = False
        self._adopt(known, known.spectrum, known.slowest)

    @property
    def ending(self) -> Ending:
        """What the last probe left beside the kernel."""
        return self._ending

    @property
    def evidence(self) -> Evidence:
        if self._seen is None:
            return Evidence.PRESUMED if self.settings.searching else Evidence.NONE
        return Evidence.NONE if self._seen.ending is Ending.CUT else Evidence.TRIED

    @property
    def is_singular(self) -> bool:
        """Whether a null vector has been seen."""
        return self._had_null or self._ending is Ending.NULL

    @property
    def lacks_null(self) -> bool:
        """Whether there are known to be null vectors beyond those that it holds."""
        is_crowded = self.is_full and self.dense.null.shape[1] >= self._size
        if is_crowded and self._ending is not Ending.CONVERGED:
            return True
        return self._ending is Ending.NULL or self.chain.lacks_null

    @property
    def is_regular(self) -> bool:
        """Whether it is known that there is none."""
        return not self._had_null and self._ending is Ending.CONVERGED

    @property
    def is_full(self) -> bool:
        return 0 < self._size <= len(self._known.ritz.sigma) and not self._known.factor

    @property
    def decisions(self) -> list[Decision]:
        if self._seen is None or self._search or self._known.factor:
            return self._decisions
        reason = "too costly" if self._has_work_for_a_search() else "no slow mode is left"
        reason = reason if self._may_search else "the options rule it out"
        return [*self._decisions, Decision("no search", reason)]

    def examine(self, interrupt: Interrupt) -> Forecast | None:
        """Run the set-up's probe, if that is still due. None if no remedy has anything to gain."""
        spent = 0.0
        if self._plan and self._plan.verdict and self._seen is None:
            spent = self._probe_as_planned(self._plan.steps, interrupt)
        seen = self._seen
        if seen is None or self._known.factor or not self._has_work_for_a_search():
            return None
        if seen.slowest >= self._slow():
            return Forecast(seen.ending.value, spent)
        steps, few = float(seen.steps), False
        if search.has_gap(seen) and seen.ending is Ending.HIDDEN:
            bulk = _BULK_STEPS / math.sqrt(seen.edge)
            plain = bulk * (1 + _STEPS_PER_OUTLIER * (1 + seen.outliers))
            steps = max(steps, min(plain, _LONGEST_PLAIN))
            few = seen.outliers < self._limit  # a small part of a large kernel saves nothing
        ahead = steps * search.step_price(self._known)
        return Forecast("a trial solve has shown slow modes", spent, ahead, ahead * few, few)

    def probe(self, steps: int) -> Spectrum:
        """For a solver that needs to know more than the set-up has found out."""
        seen = probe(self._known.trial(), steps)
        self._ending = seen.ending
        return seen

    def search_price(self, in_solve: bool) -> float:
        """At set-up there is one search. A solve that stagnates can have it go on, or go wider."""
        known, seen, last = self._known, self._seen, self._search
        if not self._may_search or known.factor:
            return math.inf
        if not in_solve:
            return math.inf if last or seen is None else search.price(known, seen, self._limit)
        size = self._next_size()
        asked = self._searched_in_solve or self.settings.forces_search
        goes_on = last.is_truncated if last else not asked
        if known.has_sparse_kernel or not (goes_on or size > self._size):
            return math.inf
        return search.price(known, seen, size, size if last or size > self._size else None)

    def search(self, allowance: float, forecast: Forecast) -> float:
        """Add the slow modes to the kernel. Returns the work that it took."""
        self._decisions.append(Decision("search", forecast.reason))
        with event("Detect"):
            if forecast.in_solve:  # which has shown no more than that there are some
                self._size, self._searched_in_solve = self._next_size(), True
                seen = probe(self._trial(), LONGEST_PROBE)
                self._adopt(self._known, seen, seen.depth)
            assert self._seen is not None
            known, seen = self._known, self._seen
            if self._has_work_for_a_search():
                self._search = search.find(known, seen, self._limit, allowance)
            else:
                self._search = search.Result(known, seen, self.slowest, 0.0, False)
        self._had_null |= seen.ending is Ending.NULL
        self._adopt(*self._search[:3])
        return self._search.work

    def view(self, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"smoother: {self.smoother.description}\n")
        sources = " + ".join(self.sources) or "none"
        facts = f"{sources}, dimension {self.chain.kernel_dimension}"
        if self.chain.multilevel and not self.sources:
            facts = "none beside the coarse space, which holds the near-null vectors"
        viewer.printfASCII(f"kernel: {facts}\n")
        self.chain.view(viewer)

    def _adopt(self, known: Subspaces, seen: Spectrum | None, slowest: float) -> None:
        known = nullity.settled(known)
        self._known, self._seen, self.slowest = known, seen, slowest
        self.chain, self.smoother = known.chain, known.chain.smoother
        self.cycle, self.dense = self.chain.cycle, self.chain.dense
        self.spaces, self.sources, self.kept = known.spaces, known.sources, known.kept
        self._ending = seen.ending if seen else Ending.CUT
        self._had_null |= self.dense.dropped > 0
        magnified = _WANTED_ACCURACY * self.dense.smallest * math.sqrt(slowest) < EPS
        if magnified and slowest < _MAGNIFYING and self.dense.basis.shape[1]:
            self.dense.steady(self.smoother)

    def _probe_as_planned(self, steps: int, interrupt: Interrupt) -> float:
        """Returns its work. A bare PC has no later chance, so it goes on while a factor may pay."""
        trial, known, settings = self._trial(), self._known, self.settings
        monitor = Monitor(trial.comm, (trial.size,) * 2)
        interrupted = False
        # A sparse kernel may hold null vectors, which are left however long the probe runs.
        longest = SHORT_PROBE if known.has_sparse_kernel else LONGEST_PROBE
        longest *= settings.decides_at_set_up and settings.why_no_factor is None

        def until(now: Progress) -> bool:
            nonlocal interrupted
            if monitor.stagnates(now.norm) and now.steps % LOOK_EVERY == 0:
                rival = math.inf
                if now.steps < _NO_GAP and self._may_search:
                    rival = search.price(known, trial.spectrum(Ending.CONVERGED), self._limit)
                prices = Prices(search=rival, rigid_motions=self.motions_price)
                interrupted = interrupt(monitor.forecast(STAGNATED), prices)
            return interrupted or (now.steps > steps and now.left <= _FEW_LEFT)

        with event("Detect"):
            seen = probe(trial, max(steps, longest), until)
        if seen.ending is not Ending.CUT:
            self._adopt(known, seen, seen.depth)
        elif steps and not interrupted:  # it may know less than an earlier source
            self._adopt(known, seen, min(seen.slowest, self.slowest))
        else:
            self.slowest = min(seen.slowest, self.slowest)
        self._plan = self._plan if interrupted else None
        return monitor.forecast(STAGNATED).spent if self._has_work_for_a_search() else 0.0

    def _trial(self) -> GramTrial:
        return self._known.trial(self._limit + SPARE, slow=self._slow() * self.settings.searching)

    def _has_work_for_a_search(self) -> bool:
        seen = self._seen
        return seen is not None and (seen.ending is Ending.NULL or seen.slowest < self._slow())

    def _slow(self) -> float:
        if self.settings.forces_search or self._searched_in_solve:
            return _SLOW_IF_ASKED
        if self.sources:
            return SLOW_DESPITE_A_KERNEL
        return _SLOW_IF_TINY if self.smoother.layout[1] <= eigensolve.TINY else _SLOW

    def _next_size(self) -> int:
        seen, last, size = self._seen, self._search, self._size
        crowded = not last and seen and seen.outliers > size and seen.ending is not Ending.NULL
        full = len(self._known.ritz.sigma) >= size and not (last and last.is_truncated)
        return search.wider(self._known, size) if crowded or full else size

    @property
    def _limit(self) -> int:
        return search.limit(self._known, self._size)

    @property
    def _may_search(self) -> bool:
        return self.settings.searching and self.settings.kernel_size > 0
