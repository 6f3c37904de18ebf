"""What some of PETSc's solvers need beyond their options. Each is called before set-up."""

import ctypes

from petsc4py import PETSc

from demos import distribute
from demos.problems import Problem


def ams(ksp: PETSc.KSP, problem: Problem) -> None:
    gradient = distribute.matrix(problem.kernel)
    ksp.getPC().setHYPREDiscreteGradient(gradient)
    ksp.getPC().setCoordinates(distribute.own_rows(gradient, problem.coordinates, "right"))


def deflation(ksp: PETSc.KSP, problem: Problem) -> None:
    """petsc4py 3.18 does not wrap PCDeflationSetSpace."""
    kernel = distribute.matrix(problem.kernel)
    handles = (ctypes.c_void_p(thing.handle) for thing in (ksp.getPC(), kernel))
    if ctypes.CDLL(PETSc.__file__).PCDeflationSetSpace(*handles, 0):
        raise RuntimeError("PCDeflationSetSpace failed")


class _Stationary:
    """Richardson's iteration, which PETSc has for square matrices only."""

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        A, r, z = ksp.getOperators()[0], b.copy(), x.duplicate()
        for step in range(ksp.getTolerances()[3] + 1):
            ksp.setIterationNumber(step)
            if ksp.callConvergenceTest(step, r.norm()):
                break
            ksp.getPC().apply(r, z)
            x.axpy(1, z)
            A.mult(x, r)
            r.aypx(-1, b)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)


def stationary(ksp: PETSc.KSP, problem: Problem) -> None:
    ksp.setType("python")
    ksp.setPythonContext(_Stationary())


class _NormalEquations:
    """x = A^T (A A^T)^-1 b, as a preconditioner that is applied once."""

    def setUp(self, pc: PETSc.PC) -> None:
        A = pc.getOperators()[0]
        self.factor = PETSc.PC().create()
        self.factor.setOperators(A.matMult(A.transpose(PETSc.Mat())))
        self.factor.setType("cholesky")
        self.factor.setFactorSolverType("cholmod")
        self.factor.setUp()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        y = b.duplicate()
        self.factor.apply(b, y)
        pc.getOperators()[0].multTranspose(y, x)

    def destroy(self, pc: PETSc.PC) -> None:
        self.factor.destroy()


def normal_equations(ksp: PETSc.KSP, problem: Problem) -> None:
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(_NormalEquations())
