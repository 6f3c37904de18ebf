"""What the preconditioner and the solvers need of a form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from ..subspaces.given import Given
from ..subspaces.plan import Memory, Plan
from ..support.deferred import Array, PETSc
from ..support.matrices import Owner
from ..support.options import Settings
from ..sweeps.iterator import Iterator
from .systems import System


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
    iterator: Iterator
    fallback: str | None = None
    """The form to change to, if this one was a guess and proves unsuitable in a solve."""

    @abstractmethod
    def __init__(
        self, A: PETSc.Mat, given: Given, settings: Settings, memory: Memory, own: Owner
    ) -> None: ...

    @abstractmethod
    def apply(self, r: Array, z: Array) -> None:
        """z = M r, with M an approximate pseudoinverse of A."""

    @abstractmethod
    def apply_adjoint(self, v: Array, z: Array) -> None:
        """z = M^H v"""

    @property
    def kernel_dimension(self) -> int:
        """The number of kernel vectors in use, without exact null vectors."""
        levels = self.plan.sparse.levels if self.plan.sparse else []
        sparse = sum(level.solver.dimension for level in levels if level.space.role == "kernel")
        return self.plan.dense.basis.shape[1] + sparse

    def view(self, viewer: PETSc.Viewer) -> None:
        plan = self.plan
        viewer.printfASCII(f"sweep: {plan.sweep.description}\n")
        sources = " + ".join(plan.sources) or "none"
        viewer.printfASCII(f"kernel: {sources}, dimension {self.kernel_dimension}\n")
        if plan.dense.null.shape[1]:
            viewer.printfASCII(f"exact null space: dimension {plan.dense.null.shape[1]}\n")
        for level in plan.sparse.levels if plan.sparse else []:
            space = level.space
            columns = space.basis.getSize()[1]
            viewer.printfASCII(f"sparse {space.role} space: {space.source}, {columns} columns\n")
            viewer.pushASCIITab()
            level.solver.view(viewer)
            viewer.popASCIITab()

    def destroy(self) -> None:
        self.plan.own.destroy()
