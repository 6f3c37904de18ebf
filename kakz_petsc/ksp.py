"""KaACD, KaCD and KaCG, as contexts for KSPPYTHON."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

from .forms.systems import Measure
from .pc import SymKaCD, symkacd_of
from .solvers import recurrences
from .solvers.driver import Run
from .solvers.problem import Operators
from .support import blocks, lifetime
from .support.deferred import Array, PETSc
from .support.errors import InputError, warn
from .support.matrices import Owner
from .support.options import KAACD_OPTIONS, read


class _Solver(ABC):
    """The callbacks that the three solvers share."""

    _description: str

    def create(self, ksp: PETSc.KSP) -> None:
        lifetime.register(ksp, "preonly")
        pc = ksp.getPC()
        if not _user_chose(ksp, pc):
            _install(pc)

    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        pc = ksp.getPC()
        context = symkacd_of(pc)
        if context is not None and not context._settings.prefix:
            context.setFromOptions(pc)  # in older PETSc, the PC has had its turn

    def setUp(self, ksp: PETSc.KSP) -> None:
        # x is the iterate itself. PETSc would apply a right preconditioner to it in buildSolution.
        ksp.setPCSide(PETSc.PC.Side.LEFT)
        pc = ksp.getPC()
        rows, columns = ksp.getOperators()[1].getSize()
        if rows != columns and pc.getType() in _DEFAULT_PCS:  # cannot have been meant
            _install(pc).setFromOptions(pc)
        if context := symkacd_of(pc):
            context._settings.may_change_form = True

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(ksp, b, x, transposed=False)

    def solveTranspose(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(ksp, b, x, transposed=True)

    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"  {self._description}\n")

    def destroy(self, ksp: PETSc.KSP) -> None:
        lifetime.forget(ksp)

    def _solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self.setUp(ksp)
        run = Run(ksp, b, x, transposed)
        try:
            while True:
                with Owner() as own:
                    operators = Operators(ksp, transposed, own)
                    reason = run.iterate(operators, self._steps, self._slowest)
                if not operators.fall_back(reason):
                    break
        except InputError as error:
            warn(str(error))
            reason = _PC_FAILED
        else:
            run.explain(reason)
        ksp.setConvergedReason(reason)

    @abstractmethod
    def _steps(self, operators: Operators, x: Array, r: Array) -> Iterator[Measure]: ...

    def _slowest(self) -> float:
        """What the iteration itself has learnt of lambda_min(B G)."""
        return 1.0


_PC_FAILED = -11  # petsc4py's name for it differs between versions
_DEFAULT_PCS = ("ilu", "icc", "bjacobi")


class KaCD(_Solver):
    """Ke and Luo's stationary method: a forward sweep and a kernel correction per iteration.

    Seen in x, it is their kernel-augmented Kaczmarz method, KaK.
    """

    _description = "kernel-augmented coordinate descent"

    def _steps(self, operators: Operators, x: Array, r: Array) -> Iterator[Measure]:
        return recurrences.stationary(operators.system, x, r)


class KaCG(_Solver):
    """Conjugate gradients on the Gram operator, preconditioned by SymKaCD. It has no parameter."""

    _description = "conjugate gradients on the Gram operator"

    def _steps(self, operators: Operators, x: Array, r: Array) -> Iterator[Measure]:
        self._lanczos = recurrences.Lanczos()
        return recurrences.conjugate_gradients(operators.system, x, r, self._lanczos)

    def _slowest(self) -> float:
        return self._lanczos.eigenvalue(0)


class KaACD(_Solver):
    """Ke and Luo's kernel-augmented accelerated coordinate descent, their Algorithm 2."""

    def __init__(self) -> None:
        self._options = _Parameters()
        self._momentum: recurrences.Momentum | None = None
        self._identity: object = None

    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        super().setFromOptions(ksp)
        read(ksp, "ksp_kaacd_", KAACD_OPTIONS, self._options)
        self._momentum = None

    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        rho = self._momentum.rho if self._momentum else self._options.rho
        value = "not yet known" if rho is None else f"{rho:g}"
        origin = "estimated" if self._options.rho is None else "given"
        self._description = (
            f"kernel-augmented accelerated coordinate descent, rho: {value} ({origin}), "
            f"gamma0: {self._options.gamma0:g}"
        )
        super().view(ksp, viewer)

    def _steps(self, operators: Operators, x: Array, r: Array) -> Iterator[Measure]:
        if self._momentum is None or self._identity != operators.identity:
            rho, scale = self._options.rho, 1.0
            if rho is None or not operators.bounded:
                lowest, highest = recurrences.estimate_spectrum(operators.system, 300)
                if not operators.bounded and highest > 1:
                    scale = 1 / (1.05 * highest)
                rho = max(0.9 * lowest * scale, blocks.EPS) if rho is None else rho
            self._momentum = recurrences.Momentum(
                rho, self._options.gamma0, self._options.rho is None, scale
            )
            self._identity = operators.identity
        self._running = replace(self._momentum)
        yield from recurrences.accelerated(operators.system, x, r, self._running)

    def _slowest(self) -> float:
        return self._running.rho if self._running.adaptive else 1.0


class _Parameters:
    rho: float | None = None
    gamma0 = 1.0


def _install(pc: PETSc.PC) -> SymKaCD:
    pc.setType("python")
    pc.setPythonContext(SymKaCD())
    return pc.getPythonContext()


def _user_chose(ksp: PETSc.KSP, pc: PETSc.PC) -> bool:
    """Whether the PC's type is the user's choice, and not one that PETSc filled in."""
    kind = pc.getType()
    if kind is None or (kind == "python" and pc.getPythonContext() is None):
        return False
    database = PETSc.Options(ksp.getOptionsPrefix())
    if database.hasName("pc_type") or not database.hasName("ksp_python_type"):
        return True
    if kind == "none":  # the default for all other matrices
        return (pc.getOperators()[1].getType() or "").endswith(("aij", "dense"))
    return kind not in _DEFAULT_PCS
