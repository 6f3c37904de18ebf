"""KaACD, KaCD and KaCG, as contexts for KSPPYTHON."""

from __future__ import annotations

from .pc import SymKaCD, preconditioner_of
from .solvers import course, methods
from .solvers.driver import Method
from .solvers.host import Host, foreign_pc_advice
from .support import lifetime, native
from .support.deferred import PETSc
from .support.errors import callback
from .support.options import KAACD_OPTIONS, read

_DEFAULT_PCS = ("ilu", "icc", "bjacobi")


class _Solver:
    """The callbacks that the three solvers share."""

    _description: str
    _method: Method
    _side: int | None = None
    """The side that the user has asked for, if it had to be changed."""

    def create(self, ksp: PETSc.KSP) -> None:
        lifetime.register(ksp, "preonly")
        native.prefer_left_side(ksp)
        pc = ksp.getPC()
        if not _user_chose(ksp, pc):
            _install(pc)

    @callback
    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        pc = ksp.getPC()
        if state := preconditioner_of(pc):
            native.stop_scaling_diagonally(ksp)
            if not state.settings.prefix:
                state.read_options(pc)  # in older PETSc, the PC has had its turn

    @callback
    def setUp(self, ksp: PETSc.KSP) -> None:
        # x is the iterate itself. PETSc would apply a right preconditioner to it in buildSolution.
        if (side := ksp.getPCSide()) != PETSc.PC.Side.LEFT:
            self._side = side
            ksp.setPCSide(PETSc.PC.Side.LEFT)
        pc = ksp.getPC()
        rows, columns = ksp.getOperators()[0].getSize()
        if rows != columns and pc.getType() in _DEFAULT_PCS:  # cannot have been meant
            _install(pc).setFromOptions(pc)
        if state := preconditioner_of(pc):
            state.settings.own_solver = True
            # The methods ignore such a scaling, and it would leave the attachments behind.
            native.stop_scaling_diagonally(ksp)

    @callback
    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(ksp, b, x, transposed=False)

    @callback
    def solveTranspose(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(ksp, b, x, transposed=True)

    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        viewer.printfASCII(f"  {self._description}\n")
        state = preconditioner_of(ksp.getPC())
        if state is None:
            viewer.printfASCII(f"  {foreign_pc_advice(ksp)}\n")
        elif self._method.stand_in:
            viewer.printfASCII(
                f"  {self._method.stand_in} instead, as the system is nonsymmetric\n"
            )

    def destroy(self, ksp: PETSc.KSP) -> None:
        if self._side is not None:
            ksp.setPCSide(self._side)
        lifetime.forget(ksp)

    def _solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self.setUp(ksp)
        ksp.setConvergedReason(course.solve(Host(ksp, b, x, transposed), self._method))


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

    @callback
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
