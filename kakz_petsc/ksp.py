"""KaACD, KaCD and KaCG, as contexts for KSPPYTHON."""

from __future__ import annotations

import math
from contextlib import suppress
from types import SimpleNamespace

from .pc import SymKaCD
from .solvers import attempts, iterations, reasons
from .solvers.columns import Columns
from .solvers.estimate import seek_evidence
from .solvers.host import Host, foreign_pc_advice
from .solvers.iterations import Method
from .solvers.problem import Problem
from .state import preconditioner_of
from .support import lifetime, native
from .support.deferred import MPI, PETSc
from .support.errors import InputError, callback, warn
from .support.matrices import Owner, state_of
from .support.options import KAACD_OPTIONS, KSP_OPTIONS, is_nested, read

ONE_OF_MANY = "x is one of many solutions, and need not have the least norm"

_DEFAULT_PCS = ("ilu", "icc", "bjacobi")
_LEFT_OVER_PCS = ("lu", "cholesky")  # they leave our solvers nothing to do, so are hardly meant
_ERROR_KEY = "kakz_error"


class _Solver:
    """The callbacks that the three solvers share."""

    _name: str
    _description: str
    _method: Method
    _side: int | None = None
    """The side that the user has asked for, if it had to be changed."""
    _error_tol = 0.0
    _outcome = attempts.Outcome()
    _last: tuple[object, bool] | None = None
    """The state of the last solve's matrices, and whether it was transposed."""
    _expects_our_pc = False

    def create(self, ksp: PETSc.KSP) -> None:
        lifetime.register(ksp, "preonly")
        native.prefer_left_side(ksp)
        pc = ksp.getPC()
        if not _user_chose(ksp, pc):
            _install(pc)

    @callback
    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        read(ksp, "ksp_kacd_", KSP_OPTIONS, chosen := SimpleNamespace(error_tol=self._error_tol))
        self._error_tol, database = chosen.error_tol, PETSc.Options(ksp.getOptionsPrefix())
        if database.hasName("ksp_python_type") or database.hasName("pc_type"):
            named = database.getString("pc_type", "")
            self._expects_our_pc = named in ("", *_LEFT_OVER_PCS) and not is_nested(ksp)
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
            state.serve(self._name, is_ours=True)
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
        state, stand_in = preconditioner_of(ksp.getPC()), self._method.stand_in
        if state and stand_in:
            viewer.printfASCII(
                f"  {stand_in}, which this form needs in place of {self._name}'s own\n"
            )
        else:
            viewer.printfASCII(f"  {self._description}\n")
        if self._error_tol:
            viewer.printfASCII(f"  stops at an estimated error of {self._error_tol:g}\n")
        if self._last:
            viewer.printfASCII(f"  estimated error: {describe_error(self._founded_error)}\n")
        if self._outcome.one_of_many:
            viewer.printfASCII(f"  {ONE_OF_MANY}\n")
        if state is None:
            viewer.printfASCII(f"  {foreign_pc_advice(ksp)}\n")

    def destroy(self, ksp: PETSc.KSP) -> None:
        if self._side is not None:
            ksp.setPCSide(self._side)
        lifetime.forget(ksp)

    def _solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self.setUp(ksp)
        if self._expects_our_pc and preconditioner_of(ksp.getPC()) is None:
            self._expects_our_pc = False
            warn(f"the program has set its own PC: {foreign_pc_advice(ksp)}", ksp.comm)
        if matrices := native.matrices_to_solve(ksp):
            with Owner() as own:
                self._solve_columns(ksp, own(matrices[0]), own(matrices[1]), transposed)
        else:
            host = Host(ksp, b, x, transposed, self._error_tol)
            self._conclude(ksp, attempts.solve(host, self._method), transposed)

    def _solve_columns(self, ksp: PETSc.KSP, B: PETSc.Mat, X: PETSc.Mat, transposed: bool) -> None:
        columns = Columns(ksp, B, X, transposed, self._error_tol)
        if not columns.fits:
            warn("the rows of B or X are not divided among the ranks as the matrix needs", ksp.comm)
            self._conclude(ksp, attempts.Outcome(reasons.PC_FAILED), transposed)
            return
        if isinstance(self._method, iterations.ConjugateGradients):
            columns.solve_together()
        columns.solve_the_rest(lambda: self._outcome)
        self._conclude(ksp, outcome := attempts.worst(columns.outcomes), transposed)
        if outcome.norms:
            ksp.setIterationNumber(len(outcome.norms) - 1)
            ksp.setResidualNorm(outcome.norms[-1])

    def _conclude(self, ksp: PETSc.KSP, outcome: attempts.Outcome, transposed: bool) -> None:
        self._outcome = outcome
        self._last = [state_of(A) for A in ksp.getOperators()], transposed
        self._publish(ksp)
        ksp.setConvergedReason(outcome.reason)

    def _estimate(self, ksp: PETSc.KSP) -> float:
        """With a trial solve if nothing has looked for slow modes yet, and the matrices allow."""
        error = self._outcome.error
        if error.is_founded or error.value == math.inf or self._last is None:
            return self._founded_error
        same = self._last[0] == [state_of(A) for A in ksp.getOperators()]
        if ksp.comm.tompi4py().allreduce(same, op=MPI.LAND):
            with Owner() as own, suppress(InputError):
                x, b = map(own, ksp.getOperators()[0].createVecs()[:: -1 if self._last[1] else 1])
                problem = Problem(Host(ksp, b, x, self._last[1]), own)
                seek_evidence(problem, asked=True)
                self._outcome = self._outcome._replace(error=error.given(problem.slowest))
                self._publish(ksp)
        return self._founded_error

    @property
    def _founded_error(self) -> float:
        error = self._outcome.error
        return error.value if error.is_founded else math.inf

    def _publish(self, ksp: PETSc.KSP) -> None:
        """For C and Fortran programs."""
        with Owner() as own:
            vector = own(PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF))
            vector.setArray([self._founded_error])
            ksp.compose(_ERROR_KEY, vector)


class KaCD(_Solver):
    """Ke and Luo's stationary method: a forward sweep and a kernel correction per iteration.

    Seen in x, it is their kernel-augmented Kaczmarz method, KaK.
    """

    _name = "KaCD"
    _description = "kernel-augmented coordinate descent"

    def __init__(self) -> None:
        self._method = iterations.Stationary()


class KaCG(_Solver):
    """Conjugate gradients on the Gram operator, preconditioned by SymKaCD. It has no parameter."""

    _name = "KaCG"
    _description = "conjugate gradients on the Gram operator"

    def __init__(self) -> None:
        self._method = iterations.ConjugateGradients()

    def create(self, ksp: PETSc.KSP) -> None:
        super().create(ksp)
        native.claim_mat_solve(ksp, True)

    def destroy(self, ksp: PETSc.KSP) -> None:
        native.claim_mat_solve(ksp, False)
        super().destroy(ksp)


class KaACD(_Solver):
    """Ke and Luo's kernel-augmented accelerated coordinate descent, their Algorithm 2."""

    _name = "KaACD"
    _method: iterations.Accelerated

    def __init__(self) -> None:
        self._method = iterations.Accelerated()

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


def get_error(ksp: PETSc.KSP) -> float:
    """An estimate of |x - x*| / |x| for the last solve by KaCG, KaACD or KaCD. Collective.

    It is infinite where nothing is known.
    """
    if not is_ours(ksp):
        raise InputError("only KaCG, KaACD and KaCD estimate their error")
    return float(ksp.getPythonContext()._estimate(ksp))


def solve_columns(ksp: PETSc.KSP, B: PETSc.Mat, X: PETSc.Mat) -> attempts.Outcome:
    """KSPMatSolve, with the worst of the columns' outcomes, whatever the KSP is."""
    if is_ours(ksp):
        ksp.setUp()
        ksp.getPythonContext()._solve_columns(ksp, B, X, False)
        outcome: attempts.Outcome = ksp.getPythonContext()._outcome
        return outcome
    (columns := Columns(ksp, B, X, False, 0.0)).solve_the_rest(
        lambda: attempts.Outcome(ksp.getConvergedReason(), norms=list(ksp.getConvergenceHistory()))
    )
    return attempts.worst(columns.outcomes)


def is_one_of_many(ksp: PETSc.KSP) -> bool:
    """Whether that is known of the last solution of KaCG, KaACD or KaCD."""
    return is_ours(ksp) and bool(ksp.getPythonContext()._outcome.one_of_many)


def is_ours(ksp: PETSc.KSP) -> bool:
    python = isinstance(ksp, PETSc.KSP) and ksp.getType() == "python"
    return python and isinstance(ksp.getPythonContext(), _Solver)


def describe_error(error: float) -> str:
    return f"{error:.1e}" if error < math.inf else "inf (unknown)"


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
