"""KaACD, KaCD and KaCG, as contexts for KSPPYTHON."""

from __future__ import annotations

from .pc import SymKaCD, preconditioner_of
from .solvers import failures, methods, reasons
from .solvers.driver import Attempt, Method
from .solvers.host import Host
from .solvers.problem import Problem
from .support import lifetime
from .support.deferred import PETSc
from .support.errors import InputError, warn
from .support.matrices import Owner
from .support.options import KAACD_OPTIONS, read

_DEFAULT_PCS = ("ilu", "icc", "bjacobi")


class _Solver:
    """The callbacks that the three solvers share."""

    _description: str
    _method: Method

    def create(self, ksp: PETSc.KSP) -> None:
        lifetime.register(ksp, "preonly")
        pc = ksp.getPC()
        if not _user_chose(ksp, pc):
            _install(pc)

    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        pc = ksp.getPC()
        state = preconditioner_of(pc)
        if state is not None and not state.settings.prefix:
            state.read_options(pc)  # in older PETSc, the PC has had its turn

    def setUp(self, ksp: PETSc.KSP) -> None:
        # x is the iterate itself. PETSc would apply a right preconditioner to it in buildSolution.
        ksp.setPCSide(PETSc.PC.Side.LEFT)
        pc = ksp.getPC()
        rows, columns = ksp.getOperators()[1].getSize()
        if rows != columns and pc.getType() in _DEFAULT_PCS:  # cannot have been meant
            _install(pc).setFromOptions(pc)
        if state := preconditioner_of(pc):
            state.settings.own_solver = True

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
        host = Host(ksp, b, x, transposed)
        try:
            while True:
                with Owner() as own:
                    problem = Problem(ksp, transposed, own)
                    attempt = Attempt(host, problem, self._method)
                    reason = attempt.run()
                if not problem.fall_back(reason):
                    break
        except InputError as error:
            warn(str(error))
            reason = reasons.PC_FAILED
        else:
            if reason < 0 and (cause := failures.explanation(reason, attempt.stopping)):
                warn(cause)
        ksp.setConvergedReason(reason)


class KaCD(_Solver):
    """Ke and Luo's stationary method: a forward sweep and a kernel correction per iteration.

    Seen in x, it is their kernel-augmented Kaczmarz method, KaK.
    """

    _description = "kernel-augmented coordinate descent"

    def __init__(self) -> None:
        self._method = methods.Stationary()


class KaCG(_Solver):
    """Conjugate gradients on the Gram operator, preconditioned by SymKaCD. It has no parameter."""

    _description = "conjugate gradients on the Gram operator"

    def __init__(self) -> None:
        self._method = methods.ConjugateGradients()


class KaACD(_Solver):
    """Ke and Luo's kernel-augmented accelerated coordinate descent, their Algorithm 2."""

    _method: methods.Accelerated

    def __init__(self) -> None:
        self._method = methods.Accelerated()

    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        super().setFromOptions(ksp)
        read(ksp, "ksp_kaacd_", KAACD_OPTIONS, self._method)
        self._method.momentum = None

    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        method = self._method
        rho = method.momentum.rho if method.momentum else method.rho
        value = "not yet known" if rho is None else f"{rho:g}"
        origin = "estimated" if method.rho is None else "given"
        self._description = (
            f"kernel-augmented accelerated coordinate descent, rho: {value} ({origin}), "
            f"gamma0: {method.gamma0:g}"
        )
        super().view(ksp, viewer)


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
