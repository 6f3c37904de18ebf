"""The one rule by which a search or a factor is bought.

An iteration that drags enters the work that it has spent, and that it is foreseen to need. The
cheaper of the two remedies is bought as soon as that outweighs its price. Work is counted, and not
timed, so that runs repeat. Its unit is a sparse multiply-add, which takes about a nanosecond.
"""

from __future__ import annotations

import copy
import math
from contextlib import suppress
from functools import cached_property
from typing import Literal

from ..support.conversion import as_aij
from ..support.deferred import Array, PETSc
from ..support.errors import InputError
from ..support.logs import event, progress
from ..support.matrices import Owner, adjoint, nonzeros
from ..support.memory import spare_memory
from ..support.options import Settings
from ..support.patterns import row_lengths
from .factor import Factor
from .packages import FactorError
from .separators import guess_size

CALL = 5e4
"""What Python spends on one step of an iteration, whatever its size."""

FREE = 3e7
"""A search that costs less is too little to notice."""

# A search may save nothing. With these, it and the solve take about four plain solves at most.
_STAKE = 0.7  # of the work spent, which may go to a search
_OVERRUN = 2  # a search that has begun may take this many times what has been entered
_PREFERENCE = 4  # for a sure search, whose price is an upper bound, and which needs less memory
_PRODUCT = 10  # the work of one term of a sparse product of matrices
_SET_UP = 60 * CALL  # what Python spends on a set-up with a factor

Operand = Literal["definite", "square", "rows", "columns"]
"""What is factored: A by Cholesky or by LU, or else the Gram matrix of its rows or columns."""


class FactorDue(Exception):
    """The set-up is to start again, with a factor. Raised on every rank."""


class Ledger:
    """The account of one matrix with one set of values, over all its forms and solves.

    Attributes
    ----------
    spent, foreseen
        The work of the iterations, which a factor would save.
    curable
        The part of what is foreseen that a search is likely to save.
    due
        Whether the form is to be made with a factor.
    reason
        Why there is a factor, or why there is none.
    advice
        How the user could allow one.
    dragged
        Whether a solve has asked for a further search.
    overdrawn
        Whether a search has been refused some work.
    """

    def __init__(self, A: PETSc.Mat, settings: Settings, factor: Factor) -> None:
        self._matrix, self._settings, self.factor = copy.copy(A), settings, factor
        self.comm, self._shape = A.comm.tompi4py(), A.getSize()
        self.spent = self.foreseen = self.curable = self._searched = 0.0
        self._quoted = math.inf
        self.operand: Operand = "definite"
        self._prices: dict[Operand, float] = {}
        self._entries: dict[Operand, tuple[float, float]] = {}
        self.dragged = self.overdrawn = False
        self.lu_may_serve = self.setting_up = True
        self.advice: str | None = None
        self.may_factor = settings.why_no_factor is None
        self.due = settings.factor == "always"
        self.reason = settings.why_no_factor or "no iteration has dragged"
        if self.due:
            self.reason = "-pc_kacd_factor is always"

    @cached_property
    def least_step(self) -> float:
        """The work of an iteration beside its logged flops: Python's, and the vector updates."""
        return self.comm.size * CALL + 8.0 * sum(self._shape)

    @cached_property
    def room(self) -> float:
        """The bytes that a factor may take on each rank."""
        megabytes = self._settings.factor_memory
        return spare_memory(self.comm) if megabytes is None else 1e6 * megabytes

    @property
    def left_to_search(self) -> float:
        """For a search that has begun."""
        return (
            math.inf if self._settings.forces_search else _OVERRUN * self._granted - self._searched
        )

    def affords_search(self, price: float) -> bool:
        left = math.inf if self._settings.forces_search else self._granted - self._searched
        return price <= left and price < math.inf

    def affords_further_search(self, price: float) -> bool:
        """It starts the set-up again, so it is neither free nor to be had by insisting."""
        return max(price, self._searched) <= self._granted - FREE - self._searched

    def pays(self, price: float) -> bool:
        """Spend this much on a search that has begun, if it is left.

        Raises `FactorDue` if the search has run over the price that it was preferred for.
        """
        if self._searched + price > self._quoted and self.buy_factor("a search ran over its price"):
            raise FactorDue
        if paid := price <= self.left_to_search:
            self._searched += price
        self.overdrawn |= not paid
        return paid

    def affords_factor(self) -> bool:
        return self._factor_price() <= self._drag

    def buy_factor(self, why: str, search_price: float = math.inf, sure: bool = False) -> bool:
        """Make a factor due if it is paid for, and a search that is paid for is not cheaper.

        A search is `sure` to help if a few modes lie below a gap.
        """
        rival = search_price if self.affords_search(search_price) else math.inf
        if rival < math.inf and not self._settings.forces_search:
            self._quoted = self._searched + _OVERRUN * max(rival, FREE)
        if rival <= FREE or (rival < math.inf and self._settings.forces_search):
            return False
        if sure and rival < math.inf and self.may_factor:
            rival = rival / _PREFERENCE - FREE
            if self.operand not in self._prices and self._guess_price() > rival:
                return False  # the analysis alone would add half to the search's time
        if not self.affords_factor() or self._factor_price() > rival:
            return False
        self.due, self.reason = True, why
        return True

    def buy_factor_instead(self, price: float) -> bool:
        """Before a search that is likely to fail."""
        self.foreseen = max(self.foreseen, price)
        return not self._settings.forces_search and self.buy_factor("a search would cost more")

    def analyse(self, A: PETSc.Mat, definite: bool, shift: Array | None = None) -> None:
        """Raises `FactorError` if the factor would take too much memory."""
        progress("set-up: sparse factorisation")
        with event("Factor"):
            self._require_room(self.factor.analyse(A, definite, shift).bytes, "about")

    def make(self, A: PETSc.Mat, definite: bool, shift: Array | None) -> bool:
        """Factor. False if a pivot is zero or, for a definite matrix, negative."""
        self.analyse(A, definite, shift)
        with event("Factor"):
            return self.factor.make(self.room)

    def refuse(self, why: str) -> None:
        """A factorisation that fails is no error, and is not tried again."""
        self.factor.destroy()
        self.may_factor, self.due, self.reason = False, False, why

    def give_up_lu(self) -> None:
        self.factor.destroy()
        self.lu_may_serve, self.due = False, self._settings.factor == "always"
        self._prices["square"] = math.inf

    def follow(self, earlier: Ledger) -> None:
        """Go straight to the rung that worked for the matrix's earlier values."""
        if not (earlier.due and self.may_factor and earlier._shape == self._shape):
            return
        self.operand = earlier.operand
        with suppress(InputError):  # the set-up will say what is wrong
            if self._count() != earlier._entries.get(self.operand):
                return  # it is another matrix
            self.lu_may_serve = earlier.lu_may_serve
            if not self.due:
                self.due, self.reason = True, earlier.reason
                if earlier.is_factored:
                    self.reason = "the matrix's earlier values needed one"

    def check_room(self) -> None:
        """Raises `FactorError` if not even the analysis would fit."""
        self._require_room(Factor.least_bytes(self._matrix, self._count()[0]), "at least")

    @property
    def is_factored(self) -> bool:
        return self.due and self.factor.is_made

    def describe(self) -> str:
        if self.due and not self.is_factored:
            return f"none, but the next solve gets one, as {self.reason}"
        if not self.due:
            return f"none, as {self.reason}"
        size = self.factor.size
        facts = f"{self.factor.description}, {size.entries:.3g} entries"
        if self.operand in ("rows", "columns"):
            facts += f", of the {self.operand}' Gram matrix"
        return f"{facts}, as {self.reason}"

    def destroy(self) -> None:
        self._matrix.destroy()

    @property
    def _granted(self) -> float:
        return FREE + _STAKE * self.spent + self.curable

    @property
    def _drag(self) -> float:
        return self.spent + self.foreseen + self._searched

    def _factor_price(self) -> float:
        """As far as known. The analysis is bought like anything else, and tells the rest."""
        if not self.may_factor or self.due:
            return math.inf
        if self.operand not in self._prices:
            entries, products = self._count()
            preparing = _PRODUCT * products + self.comm.size * _SET_UP
            price = Factor.analysis_price(self._matrix, entries) + preparing
            self.reason = "it would cost more than the iterations that it saves"
            if price > self._drag:
                return price
            try:
                self.check_room()
                with Owner() as own:
                    self.analyse(self._operand(own), self.operand != "square")
            except FactorError as error:
                self.refuse(str(error))
                return math.inf
            self._prices[self.operand] = self.factor.price + preparing
        return self._prices[self.operand]

    def _guess_price(self) -> float:
        self.reason = "a search is cheaper"
        with Owner() as own:
            A = as_aij(self._matrix, own, "the matrix")
            A = own(adjoint(A)) if self.operand == "columns" else A
            size = guess_size(A, squared=self.operand in ("rows", "columns"))
        return Factor.analysis_price(self._matrix, self._count()[0]) + Factor.price_of(size)

    def _require_room(self, needed: float, about: str) -> None:
        if needed == math.inf:
            self.advice = "a factor of so large a matrix on several ranks needs PETSc with MUMPS"
            raise FactorError("PETSc has no MUMPS, and the matrix is too large to gather")
        if needed > self.room:
            size = f"would take {about} {math.ceil(needed / 1e6)} MB on a rank"
            self.advice = f"a factor {size}: allow that with -{self._settings.prefix}factor_memory"
            raise FactorError(f"it {size}, and {self.room / 1e6:.4g} MB are allowed")

    def _count(self) -> tuple[float, float]:
        """A bound on the operand's entries, and the terms of the product that forms it."""
        if self.operand not in self._entries:
            with Owner() as own:
                A, products = as_aij(self._matrix, own, "the matrix"), 0.0
                entries = float(nonzeros(A))
                if self.operand in ("rows", "columns"):
                    A = own(adjoint(A)) if self.operand == "rows" else A
                    lengths = row_lengths(A).astype(float)
                    products = self.comm.allreduce(lengths @ lengths)
                    entries = min(products, float(A.getSize()[1]) ** 2)
            self._entries[self.operand] = entries, products
        return self._entries[self.operand]

    def _operand(self, own: Owner) -> PETSc.Mat:
        A = as_aij(self._matrix, own, "the matrix")
        if self.operand == "rows":
            return own(A.matMult(own(adjoint(A))))
        return own(own(adjoint(A)).matMult(A)) if self.operand == "columns" else A
