"""What the preconditioner and the solvers need of a form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ..subspaces.base import Scene
from ..subspaces.choice import choose
from ..subspaces.given import Given
from ..subspaces.plan import Plan
from ..support.decisions import Decision
from ..support.deferred import Array, PETSc
from ..support.matrices import Owner
from ..support.options import Settings
from ..sweeps.base import Sweep
from .systems import System


@dataclass(frozen=True)
class Request:
    """What a form is built from, beside the matrix."""

    given: Given
    settings: Settings
    previous: Mapping[str, Any]
    own: Owner

    def plan(self, sweep: Sweep, active: Array, null: Array, near_null: Array) -> Plan:
        with Owner() as temporary:
            shared = self.previous, self.own, temporary
            return choose(Scene(sweep, self.given, self.settings, active, null, near_null, *shared))


class Form(ABC):
    """A matrix A with the iterator B of its Gram operator."""

    name: ClassVar[str]
    system: ClassVar[type[System]]
    """How the solvers see A x = b."""
    adjoint_system: ClassVar[type[System]]
    """How they see A^H x = b, with the same B."""
    energy_power: ClassVar[int] = 1
    """A singular vector's energy norm to this power is its singular value."""
    refuted_by: ClassVar[tuple[str, ...]] = ("DIVERGED_BREAKDOWN", "DIVERGED_DTOL")
    """The converged reasons which show that the form does not suit the system."""
    plan: Plan
    reason: str
    """Why this form was chosen."""
    fallback: str | None = None
    """The form to change to, if this one was a guess and proves unsuitable in a solve."""

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        self._own = request.own

    @abstractmethod
    def apply(self, r: Array, z: Array) -> None:
        """z = M r, with M an approximate pseudoinverse of A."""

    @abstractmethod
    def apply_adjoint(self, v: Array, z: Array) -> None:
        """z = M^H v"""

    @property
    def kernel_dimension(self) -> int:
        return self.plan.chain.kernel_dimension

    @property
    def decisions(self) -> list[Decision]:
        return [Decision(self.name, self.reason), *self.plan.decisions]

    def view(self, viewer: PETSc.Viewer) -> None:
        self.plan.view(viewer)
        viewer.printfASCII("decisions:\n")
        for decision in self.decisions:
            viewer.printfASCII(f"  {decision}\n")

    def destroy(self) -> None:
        self._own.destroy()
