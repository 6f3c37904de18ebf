"""A factor of one matrix: its price, and its making within the memory that is allowed."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Literal

from ..cost import CALL, step_overhead
from ..support.conversion import as_aij
from ..support.deferred import Array, PETSc
from ..support.logs import event, progress
from ..support.matrices import Owner, adjoint, nonzeros
from ..support.memory import spare_memory
from ..support.options import Settings
from ..support.patterns import row_lengths
from .factor import Factor, failing_together
from .packages import FactorError

_PRODUCT = 10  # the work of one term of a sparse product of matrices
_SET_UP = 60 * CALL  # what Python spends on a set-up with a factor

Operand = Literal["definite", "square", "rows", "columns"]
"""What is factored: A by Cholesky or by LU, or else the Gram matrix of its rows or columns."""


class TooLargeError(FactorError):
    """With `advice` on how the user could allow the factor."""

    def __init__(self, message: str, advice: str) -> None:
        super().__init__(message)
        self.advice = advice


def gram_matrix(C: PETSc.Mat, own: Owner) -> PETSc.Mat:
    """C C^H. Raises `FactorError` if it cannot be formed."""
    with failing_together(C.comm.tompi4py()):
        return own(C.matMult(own(adjoint(C))))


class Factorizer:
    """For one operand, with one set of values. The `factor` outlives it, with its analysis."""

    def __init__(self, A: PETSc.Mat, operand: Operand, settings: Settings, factor: Factor) -> None:
        self._matrix, self._settings = A, settings
        self.operand, self.factor, self.comm = operand, factor, A.comm.tompi4py()
        self.least_step = step_overhead(self.comm, A.getSize())
        self._numeric_price: float | None = None
        self._has_made = False

    @cached_property
    def room(self) -> float:
        """The bytes that a factor may take on each rank."""
        megabytes = self._settings.factor_memory
        return spare_memory(self.comm) if megabytes is None else 1e6 * megabytes

    @cached_property
    def counts(self) -> tuple[float, float]:
        """A bound on the operand's entries, and the terms of the product that forms it."""
        with Owner() as own:
            A = as_aij(self._matrix, own, "the matrix")
            if self.operand not in ("rows", "columns"):
                return float(nonzeros(A)), 0.0
            A = own(adjoint(A)) if self.operand == "rows" else A
            lengths = row_lengths(A).astype(float)
            products = self.comm.allreduce(lengths @ lengths)
            return min(products, float(A.getSize()[1]) ** 2), products

    @property
    def price(self) -> float:
        """That of the analysis, until `appraise` has paid for that and so learnt the rest."""
        entries, products = self.counts
        preparing = _PRODUCT * products + self.comm.size * _SET_UP
        if self._numeric_price is None:
            return preparing + Factor.analysis_price(self._matrix, entries)
        return preparing + self._numeric_price

    def appraise(self) -> None:
        """Raises `FactorError` if there can be no factor."""
        if self._numeric_price is not None:
            return
        self.check_room()
        with Owner() as own:
            A = as_aij(self._matrix, own, "the matrix")
            if self.operand in ("rows", "columns"):
                A = gram_matrix(own(adjoint(A)) if self.operand == "columns" else A, own)
            self._analyse(A)
        self._numeric_price = self.factor.price

    def check_room(self) -> None:
        """Raises `TooLargeError` if not even the analysis would fit."""
        self._require_room(Factor.least_bytes(self._matrix, self.counts[0]), "at least")

    def make(self, operand: PETSc.Mat, shift: Array | None) -> bool:
        """Factor. False if a pivot is zero or, for a definite matrix, negative."""
        self._analyse(operand, shift)
        self._has_made = True
        with event("Factor"):
            return self.factor.make(self.room)

    def describe(self) -> str:
        """The factor that is in use."""
        facts = f"{self.factor.description}, {self.factor.size.entries:.3g} entries"
        if self.operand in ("rows", "columns"):
            facts += f", of the {self.operand}' Gram matrix"
        return facts if self._has_made else f"{facts}, of earlier values, which still serves"

    def _analyse(self, operand: PETSc.Mat, shift: Array | None = None) -> None:
        progress("set-up: sparse factorisation")
        with event("Factor"):
            size = self.factor.analyse(operand, self.operand != "square", shift)
        self._require_room(size.bytes, "about")

    def _require_room(self, needed: float, about: str) -> None:
        if needed == math.inf:
            raise TooLargeError(
                "PETSc has no MUMPS, and the matrix is too large to gather",
                "a factor of so large a matrix on several ranks needs PETSc with MUMPS",
            )
        if needed > self.room:
            size = f"would take {about} {math.ceil(needed / 1e6)} MB on a rank"
            raise TooLargeError(
                f"it {size}, and {self.room / 1e6:.4g} MB are allowed",
                f"a factor {size}: allow that with -{self._settings.prefix}factor_memory",
            )
