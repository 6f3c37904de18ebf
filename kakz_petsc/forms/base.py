"""What the preconditioner and the solvers need of a form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ..direct.ledger import Ledger, Operand
from ..kernel.base import Context
from ..kernel.given import Given
from ..kernel.preconditioner import Evidence, Preconditioner
from ..kernel.sources import gather_subspaces
from ..smoothers.base import Smoother
from ..support.decisions import Decision
from ..support.deferred import Array, PETSc
from ..support.errors import UnsuitableError
from ..support.matrices import Owner, is_square
from ..support.options import Settings
from .systems import Operator, System


@dataclass(frozen=True)
class Request:
    """What a form is built from, beside the matrix."""

    given: Given
    settings: Settings
    previous: Mapping[str, Any]
    own: Owner
    ledger: Ledger

    def preconditioner(
        self, smoother: Smoother, active: Array, null: Array, near_null: Array
    ) -> Preconditioner:
        with Owner() as temporary:
            shared = self.previous, self.ledger, self.own, temporary
            return gather_subspaces(
                Context(smoother, self.given, self.settings, active, null, near_null, *shared)
            )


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
    """The iterator of the Gram operator, if the form has one."""
    as_given = True
    """Whether that operator is made from A as it stands, and so has its singular values."""
    has_fixed = False
    """Whether `cg` needs some unknowns solved from their own rows first."""
    reason = ""
    """Why this form was chosen."""
    advice: str | None = None
    kept: Mapping[str, Any] = {}
    """For the matrix's next values, if there is no plan to keep it."""
    successors: tuple[type[Form], ...] = ()
    """The forms to try next, if this one was a guess and proves unsuitable in a solve."""

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        self._own, self.size, self.rows = request.own, A.getSize(), A.getLocalSize()[0]

    @abstractmethod
    def apply(self, r: Array, z: Array) -> None:
        """z = M r"""

    @abstractmethod
    def apply_adjoint(self, v: Array, z: Array) -> None:
        """z = M^H v"""

    @abstractmethod
    def system(self, operator: Operator, transposed: bool) -> System:
        """How the solvers see A x = b or, if `transposed`, A^H x = b."""

    def serves(self, solver: str) -> bool:
        """Adapt to this solver. False if `auto` would not have picked the form for it."""
        return True

    def left_vectors(self, y: Array) -> Array:
        """The null vectors of A^H that belong to these of the Gram operator."""
        return y

    def solve_fixed(self, b: Array, x: Array) -> None:
        """Set the fixed unknowns of x."""
        raise NotImplementedError

    def require_regular(self) -> None:
        if self.assumes_regular and self.preconditioner and self.preconditioner.is_singular:
            raise UnsuitableError("the matrix is singular")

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
        own = Decision(self.name, self.reason, self.advice)
        return [own, *(self.preconditioner.decisions if self.preconditioner else [])]

    def view(self, viewer: PETSc.Viewer) -> None:
        if self.preconditioner:
            self.preconditioner.view(viewer)
        viewer.printfASCII("decisions:\n")
        for decision in self.decisions:
            viewer.printfASCII(f"  {decision}\n")

    def destroy(self) -> None:
        self._own.destroy()


def square_diagonal(A: PETSc.Mat, refusal: Callable[[str], Exception]) -> Array:
    """This rank's part of the diagonal. Raises `refusal(fault)` if there is no such thing."""
    if A.getSize()[0] != A.getSize()[1]:
        raise refusal("is not square")
    if not is_square(A):
        raise refusal("divides its rows and its columns differently among the ranks")
    with Owner() as own:
        return own(A.getDiagonal()).array_r.copy()
