"""What some of PETSc's solvers need beyond their options. Each is called before set-up."""

from petsc4py import PETSc

from demos import distribute
from demos.problems import Problem

from .systems import FaceProblem


def ams(ksp: PETSc.KSP, problem: Problem) -> None:
    ksp.getPC().setHYPREDiscreteGradient(distribute.matrix(problem.kernel))
    ksp.getPC().setCoordinates(problem.coordinates)


def ads(ksp: PETSc.KSP, problem: FaceProblem) -> None:
    ksp.getPC().setHYPREDiscreteCurl(distribute.matrix(problem.kernel.sign()))
    ksp.getPC().setHYPREDiscreteGradient(distribute.matrix(problem.gradient))
    ksp.getPC().setCoordinates(problem.coordinates)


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
