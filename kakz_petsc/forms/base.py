"""What the preconditioner and the solvers need of a form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from ..cost import NO_PRICES, Forecast, Interrupt, Prices
from ..direct.factorizer import Factorizer, Operand
from ..kernel.base import Context
from ..kernel.given import Given
from ..kernel.preconditioner import Evidence, Preconditioner
from ..kernel.sources import first_preconditioner
from ..smoothers.base import Smoother
from ..support.decisions import Decision
from ..support.deferred import Array, PETSc
from ..support.matrices import Owner, Product, is_square
from ..support.options import Settings
from .systems import Operator, System

Leftovers = Mapping[object, Mapping[str, Any]]
"""What the last set-up kept for the next, under its form and layout."""


@dataclass(frozen=True)
class Request:
    """What a form is built from, beside the matrix."""

    given: Given
    settings: Settings
    leftovers: Leftovers
    reason: str
    """Why the form is tried."""
    interrupt: Interrupt
    set_up: Callable[[PETSc.Mat, Given, Settings, Leftovers], Form]
    """For a block of the matrix."""
    factorizer: Factorizer | None = None
    """If the form is to be built around a factor."""
    wants_motions: str | None = None
    """Why a solid's rigid motions are to be recovered, if they have been paid for."""
    own: Owner = field(default_factory=Owner)
    """Takes what must live as long as the form."""


def construct(kind: Callable[..., Form], A: PETSc.Mat, request: Request, *more: object) -> Form:
    """Leaves nothing behind if it fails."""
    request = replace(request, own=Owner())
    try:
        return kind(A, request, *more)
    except BaseException:
        request.own.destroy()
        raise


class Form(ABC):
    """A matrix A with an approximate pseudoinverse M."""

    name: str
    operand: ClassVar[Operand] = "square"
    """What a factor for this form is made of."""
    energy_power: ClassVar[int] = 1
    """A singular vector's energy norm to this power is its singular value."""
    assumes_regular: ClassVar[bool] = False
    """Whether it would return the wrong one of many solutions."""
    preconditioner: Preconditioner | None = None
    """That of the Gram operator, if the form has one."""
    as_given = True
    """Whether that operator is made from A as it stands, and so has its singular values."""
    has_fixed = False
    """Whether `cg` needs some unknowns solved from their own rows first."""
    is_hermitian = False
    reason = ""
    """Why the matrix suits this form, if the form can tell."""
    advice: str | None = None
    least_error = 0.0
    """The relative error that a trial solve has left behind a tiny residual, as any solve may."""

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        self._own, self.size, self.rows = request.own, A.getSize(), A.getLocalSize()[0]
        self.is_factored = request.factorizer is not None
        self._is_guess, self._why_tried = request.settings.form == "auto", request.reason
        # A guess is of use only with the same form, and the same layout on every rank.
        layouts = A.getOwnershipRanges().tobytes(), A.getOwnershipRangesColumn().tobytes()
        self._key = type(self), *layouts
        self._previous = request.leftovers.get(self._key, {})

    @abstractmethod
    def apply(self, r: Array, z: Array) -> None:
        """z = M r"""

    @abstractmethod
    def apply_adjoint(self, v: Array, z: Array) -> None:
        """z = M^H v"""

    @abstractmethod
    def system(self, operator: Operator, transposed: bool) -> System:
        """How the solvers see A x = b or, if `transposed`, A^H x = b."""

    def examine(self, A: PETSc.Mat, interrupt: Interrupt) -> Forecast | None:
        """Run the trial solve that the form needs, unless it has. Raises `UnsuitableError`.

        Returns what a remedy could save, if anything.
        """
        return self.preconditioner.examine(interrupt) if self.preconditioner else None

    def prices(self, forecast: Forecast) -> Prices:
        """Of the remedies that extend this form."""
        if self.preconditioner is None:
            return NO_PRICES
        search = self.preconditioner.search_price(forecast.in_solve)
        return Prices(search=search, rigid_motions=self.preconditioner.motions_price)

    def search(self, allowance: float, forecast: Forecast) -> float:
        """Add slow modes to the kernel, for at most so much work. Returns the work."""
        assert self.preconditioner is not None
        return self.preconditioner.search(allowance, forecast)

    def serves(self, solver: str) -> bool:
        """Adapt to this solver. False if `auto` would not have picked the form for it."""
        return True

    def left_vectors(self, y: Array) -> Array:
        """The null vectors of A^H that belong to these of the Gram operator."""
        return y

    def solve_fixed(self, b: Array, x: Array) -> None:
        """Set the fixed unknowns of x."""
        raise NotImplementedError

    @property
    def leftovers(self) -> Leftovers:
        """For the matrix's next values."""
        return {self._key: self._kept()}

    @property
    def is_regular(self) -> bool:
        """Whether the set-up has looked for null vectors, and found none."""
        preconditioner = self.preconditioner
        if (
            preconditioner is None
            or not preconditioner.settings.searching
            or preconditioner.is_singular
        ):
            return False
        return not preconditioner.smoother.comm.allreduce(
            bool((preconditioner.smoother.diagonal == 0).any())
        )

    @property
    def lacks_null(self) -> bool:
        """Whether it is known that the matrix has null vectors which the form does not hold."""
        return bool(self.preconditioner and self.preconditioner.lacks_null)

    @property
    def slowest(self) -> float:
        """What the set-up has learnt of the least that B G shrinks a vector to."""
        return self.preconditioner.slowest if self.preconditioner else 1.0

    @property
    def evidence(self) -> Evidence:
        """For `slowest`."""
        return self.preconditioner.evidence if self.preconditioner else Evidence.PRESUMED

    @property
    def smallest(self) -> float:
        """About how far rounding in A x is magnified in x, inverted, if that may fail a solve."""
        return float(self.preconditioner.chain.smallest) if self.preconditioner else 1.0

    @property
    def kernel_dimension(self) -> int:
        return self.preconditioner.chain.kernel_dimension if self.preconditioner else 0

    @property
    def decisions(self) -> list[Decision]:
        reason = (self._is_guess and self.reason) or self._why_tried
        own = Decision(self.name, reason, self.advice)
        return [own, *(self.preconditioner.decisions if self.preconditioner else [])]

    def view(self, viewer: PETSc.Viewer) -> None:
        if self.preconditioner:
            self.preconditioner.view(viewer)
        viewer.printfASCII("decisions:\n")
        for decision in self.decisions:
            viewer.printfASCII(f"  {decision}\n")

    def destroy(self) -> None:
        self._own.destroy()

    def _kept(self) -> Mapping[str, Any]:
        return self.preconditioner.kept if self.preconditioner else {}

    def _first_preconditioner(
        self, request: Request, smoother: Smoother, active: Array, null: Array, near_null: Array
    ) -> Preconditioner:
        with Owner() as temporary:
            problem = smoother, request.given, request.settings, active, null, near_null
            rest = self._previous, request.interrupt, self._own, temporary, request.wants_motions
            context = Context(*problem, *rest)
            return first_preconditioner(context, request.factorizer)


def operator_of(A: PETSc.Mat, own: Owner) -> Operator:
    """For a trial solve with the matrix that a form was built from."""
    product, (rows, columns) = Product(A, own), A.getLocalSize()
    return Operator(A.comm.tompi4py(), rows, columns, product, product.adjoint, True)


def square_diagonal(A: PETSc.Mat, refusal: Callable[[str], Exception]) -> Array:
    """This rank's part of the diagonal. Raises `refusal(fault)` if there is no such thing."""
    if A.getSize()[0] != A.getSize()[1]:
        raise refusal("is not square")
    if not is_square(A):
        raise refusal("divides its rows and its columns differently among the ranks")
    with Owner() as own:
        return own(A.getDiagonal()).array_r.copy()
