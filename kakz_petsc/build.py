"""All policy: which form is set up, and when a remedy is worth its price.

An iteration that is slow, in a trial solve or a real one, makes a `Forecast`. `choose` weighs that
against the prices of the remedies, and `Builder._improve` applies the one that it names.
"""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

from .cost import FREE, NO_PRICES, Forecast, Prices
from .direct.factor import Factor
from .forms.base import Form, Leftovers, Request, construct
from .forms.choice import Candidates, candidate_forms, checked_aij
from .forms.factoring import Factored, Factoring
from .kernel.given import Given
from .support.deferred import PETSc
from .support.errors import IndefiniteError, UnsuitableError
from .support.matrices import Owner
from .support.options import Settings

# A search may save nothing. With these, it and the solve take about four plain solves at most.
_STAKE = 0.7  # of the work spent, which may go to a search
_OVERRUN = 2  # a search that has begun may take this many times what it was granted


class Remedy(Enum):
    SEARCH = auto()
    FACTOR = auto()
    RIGID_MOTIONS = auto()


_NEW_FORM = Remedy.FACTOR, Remedy.RIGID_MOTIONS  # after these, a trial solve need not finish


class Work(NamedTuple):
    """What has been spent on one matrix with one set of values, over all its forms and solves."""

    iterating: float = 0.0
    searching: float = 0.0


def choose(forecast: Forecast, work: Work, prices: Prices, settings: Settings) -> Remedy | None:
    """The cheaper remedy, as soon as the work spent and foreseen outweighs its price."""
    if forecast.ahead and prices.rigid_motions <= sum(work) + forecast.ahead:
        return Remedy.RIGID_MOTIONS  # what a solid lacks, on every aggregate
    if settings.forces_search and prices.search < math.inf and not forecast.in_solve:
        return Remedy.SEARCH
    affordable = max(prices.search, work.searching) <= _search_budget(forecast, work)
    if affordable and (prices.search <= FREE or forecast.has_gap):
        return Remedy.SEARCH
    is_cheaper = not affordable or prices.factor <= prices.search
    if forecast.ahead and is_cheaper and prices.factor <= sum(work) + forecast.ahead:
        return Remedy.FACTOR
    return Remedy.SEARCH if affordable else None


def _search_budget(forecast: Forecast, work: Work) -> float:
    return FREE + _STAKE * work.iterating + forecast.search_saves - work.searching


class History(NamedTuple):
    """What a set-up leaves for the matrix's next values."""

    leftovers: Leftovers = {}
    factored: tuple[Factored, Candidates | None] | None = None
    """If a factor was made or is due. LU is followed with its form, to keep its analysis."""


def set_up(A: PETSc.Mat, given: Given, settings: Settings, leftovers: Leftovers) -> Form:
    """For a block of a larger matrix. `settings` must rule out a factor."""
    return Builder(A, given, settings, Factor(), History(leftovers)).set_up()


class Builder:
    """Sets up a form for one matrix, and improves it for as long as the values stay."""

    def __init__(
        self, A: PETSc.Mat, given: Given, settings: Settings, factor: Factor, history: History
    ) -> None:
        self._matrix, self._given, self._settings = A, given, settings
        self.form: Form | None = None
        self.factoring = Factoring(A, settings, factor)
        self._leftovers, self._work = history.leftovers, Work()
        self._candidates, self.is_first_choice = Candidates(), True
        self._chosen: tuple[Remedy, Forecast] | None = None
        self._factor_reason = "no iteration has stagnated"
        self._wants_motions: str | None = None
        if history.factored and self.factoring.follows(history.factored[0]):
            self._candidates = history.factored[1] or self._candidates
            self._chosen = Remedy.FACTOR, Forecast("the matrix's earlier values needed one")
        if settings.factor == "always":
            self._chosen = Remedy.FACTOR, Forecast("-pc_kacd_factor is always")

    def set_up(self) -> Form:
        """The first form that suits, with each remedy that pays. It goes on from where it was."""
        with Owner() as temporary:
            A = checked_aij(self._matrix, temporary)
            if not self._candidates.kinds:
                self._candidates = candidate_forms(A, self._given, self._settings)
            while True:
                try:
                    return self._improved(A)
                except UnsuitableError as refusal:
                    if not self.leave_form(refusal.fault, isinstance(refusal, IndefiniteError)):
                        self.destroy()
                        raise

    def decide(self, forecast: Forecast, prices: Prices = NO_PRICES) -> Remedy | None:
        """Count the forecast's work, and choose. The next `set_up` applies the remedy."""
        if remedy := self._weigh(forecast, prices):
            self._chosen = remedy, forecast
        return remedy

    def leave_form(self, reason: str, indefinite: bool = False) -> bool:
        """Have the next `set_up` take the next form. False if there is none."""
        if self.factoring.lu_fails and self._settings.factor != "always":
            self._chosen = None  # another factor must be paid for anew
        rest = self._candidates.after(reason, indefinite, self.is_factor_due)
        if rest.kinds:
            self.start_again(rest)
        return bool(rest.kinds)

    def start_again(self, candidates: Candidates) -> None:
        """Have the next `set_up` try these forms."""
        self._replace_form(None)
        self.is_first_choice = False
        self._candidates, self._chosen = candidates, self._chosen if self.is_factor_due else None

    def _improved(self, A: PETSc.Mat) -> Form:
        while True:
            if self._chosen:
                self._improve(A, *self._chosen)
                self._chosen = None
            elif self.form is None:
                self.form = construct(self._kind, A, self._request())
            else:
                forecast = self.form.examine(A, self._interrupt)
                if forecast and not self._chosen:
                    self.decide(forecast, self.form.prices(forecast))
                if not self._chosen:
                    break
        if not self.form.is_factored:
            self.factoring.drop_old_factor()
        return self.form

    def _improve(self, A: PETSc.Mat, remedy: Remedy, forecast: Forecast) -> None:
        match remedy:
            case Remedy.SEARCH:
                assert self.form is not None
                work = self.form.search(self._allowance(self.form, forecast), forecast)
                self._work = self._work._replace(searching=self._work.searching + work)
            case Remedy.FACTOR:
                if factored := self.factoring.form(self._kind, A, self._request()):
                    self._replace_form(factored)
                    self._factor_reason = forecast.reason
            case Remedy.RIGID_MOTIONS:  # the next form is constructed with them
                self._wants_motions = forecast.reason
                self._replace_form(None)

    def _weigh(self, forecast: Forecast, prices: Prices) -> Remedy | None:
        """A factor's analysis is bought like anything else, and tells the rest of its price."""
        self._work = work = self._work._replace(iterating=self._work.iterating + forecast.spent)
        if not forecast.ahead or (self.form and self.form.is_factored):
            return choose(forecast, work, prices, self._settings)

        def at_known_price() -> Remedy | None:
            factor = self.factoring.price(self._kind)
            return choose(forecast, work, prices._replace(factor=factor), self._settings)

        if at_known_price() is Remedy.FACTOR:
            self.factoring.appraise(self._kind)
        remedy = at_known_price()
        self._factor_reason = "another remedy is cheaper" if remedy else "it would not pay"
        return remedy

    def _interrupt(self, forecast: Forecast, prices: Prices = NO_PRICES) -> bool:
        if not self.is_due and (remedy := self._weigh(forecast, prices)) in _NEW_FORM:
            self._chosen = remedy, forecast
        return self.is_due

    def _allowance(self, form: Form, forecast: Forecast) -> float:
        """For a search. Where a factor could take over, it may not run far over its price."""
        if self._settings.forces_search:
            return math.inf
        granted = _search_budget(forecast, self._work)
        if forecast.ahead and not self.factoring.refusal:
            granted = min(granted, max(form.prices(forecast).search, FREE))
        return _OVERRUN * granted

    @property
    def is_due(self) -> bool:
        """Whether the next `set_up` replaces the form."""
        return self._chosen is not None and self._chosen[0] in _NEW_FORM

    @property
    def is_factor_due(self) -> bool:
        return self._chosen is not None and self._chosen[0] is Remedy.FACTOR

    @property
    def factor_reason(self) -> str:
        """Why there is a factor, or why there is none."""
        if self._chosen and self.is_factor_due:
            return self._chosen[1].reason
        return self.factoring.refusal or self._factor_reason

    def describe_factor(self) -> str:
        facts = "none, but the next solve gets one" if self.is_factor_due else "none"
        if self.form and self.form.is_factored:
            facts = self.factoring.describe(self._kind)
        return f"{facts}, as {self.factor_reason}"

    def history(self) -> History:
        form = self.form
        if form is None or not (form.is_factored or self.is_factor_due):
            return History(form.leftovers if form else self._leftovers)
        record = self.factoring.record(self._kind)
        by_lu = form.is_factored and record.operand == "square"
        return History(form.leftovers, (record, self._candidates if by_lu else None))

    def destroy(self) -> None:
        self._replace_form(None)

    def _replace_form(self, form: Form | None) -> None:
        if self.form is not None:
            self.form.destroy()
        self.form = form

    def _request(self) -> Request:
        reason = self._candidates.reason
        problem = self._given, self._settings, self._leftovers
        return Request(*problem, reason, self._interrupt, set_up, wants_motions=self._wants_motions)

    @property
    def _kind(self) -> type[Form]:
        return self._candidates.kinds[0]
