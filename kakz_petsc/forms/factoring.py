"""Each form's factored counterpart: what is factored, at what price, and what if that fails."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..direct.factor import Factor
from ..direct.factorizer import Factorizer, Operand, TooLargeError
from ..direct.packages import FactorError
from ..support.deferred import PETSc
from ..support.errors import InputError, UnsuitableError
from ..support.matrices import is_square
from ..support.options import Settings
from .base import Form, Request, construct
from .lu import LuForm


class Factored(NamedTuple):
    """By which to know a matrix that needed a factor again, when it has other values."""

    operand: Operand
    sizes: object
    lu_fails: bool


class Factoring:
    """For one matrix with one set of values. A factor that fails is no error, and is not retried.

    Attributes
    ----------
    refusal, advice
        Why there can be no factor, if there cannot; and how the user could allow one.
    lu_fails
        Whether LU has left errors that are no null vectors of the matrix.
    """

    def __init__(self, A: PETSc.Mat, settings: Settings, factor: Factor) -> None:
        self._matrix, self._settings, self._factor = A, settings, factor
        self._shape = A.getSize()
        self._factorizers: dict[Operand, Factorizer] = {}
        self.refusal, self.lu_fails = settings.why_no_factor, False
        self.advice: str | None = None

    def price(self, kind: type[Form]) -> float:
        """Only that of the analysis, until `appraise` has been called."""
        if self.refusal or (self.lu_fails and self._operand(kind) == "square"):
            return math.inf
        return self._factorizer(self._operand(kind)).price

    def appraise(self, kind: type[Form]) -> None:
        try:
            self._factorizer(self._operand(kind)).appraise()
        except FactorError as error:
            self._refuse(error)

    def form(self, kind: type[Form], A: PETSc.Mat, request: Request) -> Form | None:
        """None if it has to do without. Raises `UnsuitableError` if another must take over."""
        try:
            if self._operand(kind) != "square":
                return construct(kind, A, self._with_factor(request, self._operand(kind)))
            if is_square(A) and not self.lu_fails:
                with suppress(UnsuitableError):
                    return construct(LuForm, A, self._with_factor(request, "square"), kind.name)
            self._factor.destroy()
            self.lu_fails = True
            if kind.operand == "rows":  # a factor of A A^H must be paid for anew
                return self.form(kind, A, request) if self._settings.factor == "always" else None
            if self._settings.form != "auto":
                raise FactorError("LU does not resolve the matrix")
        except FactorError as error:
            self._refuse(error)
            return None
        raise UnsuitableError("LU does not resolve the matrix", "the matrix is singular")

    def describe(self, kind: type[Form]) -> str:
        return self._factorizer(self._operand(kind)).describe()

    def record(self, kind: type[Form]) -> Factored:
        """It does not look at the matrix, which may have changed since it was priced."""
        operand = self._operand(kind)
        return Factored(operand, self._sizes(operand), self.lu_fails)

    def follows(self, earlier: Factored) -> bool:
        """Whether this is that matrix with other values. If so, what was learnt of it holds."""
        with suppress(InputError):  # the set-up will say what is wrong
            if not self.refusal and self._sizes(earlier.operand) == earlier.sizes:
                self.lu_fails = earlier.lu_fails
                return True
        return False

    def drop_old_factor(self) -> None:
        """Once it is clear that these values need none."""
        if self._factor.is_made:
            self._factor.destroy()

    def _operand(self, kind: type[Form]) -> Operand:
        """A square matrix gets LU, which squares nothing, in place of a factor of A A^H."""
        by_lu = kind.operand == "rows" and is_square(self._matrix) and not self.lu_fails
        return "square" if by_lu else kind.operand

    def _factorizer(self, operand: Operand) -> Factorizer:
        if operand not in self._factorizers:
            arguments = self._matrix, operand, self._settings, self._factor
            self._factorizers[operand] = Factorizer(*arguments)
        return self._factorizers[operand]

    def _with_factor(self, request: Request, operand: Operand) -> Request:
        return replace(request, factorizer=self._factorizer(operand))

    def _sizes(self, operand: Operand) -> object:
        return self._shape, self._factorizer(operand).counts

    def _refuse(self, error: FactorError) -> None:
        self._factor.destroy()
        self.refusal = str(error)
        self.advice = error.advice if isinstance(error, TooLargeError) else None
