"""What some of PETSc's solvers need beyond their options. Each is called before set-up."""

import ctypes

import numpy as np
from petsc4py import PETSc

from demos import distribute
from demos.problems import Problem

from .systems import EdgeProblem, FaceProblem, SaddleProblem


def ams(ksp: PETSc.KSP, problem: Problem) -> None:
    ksp.getPC().setHYPREDiscreteGradient(distribute.matrix(problem.kernel))
    if not isinstance(problem, EdgeProblem):
        ksp.getPC().setCoordinates(problem.coordinates)
        return
    nodal = distribute.matrix(problem.interpolation)
    pc, full = (ctypes.c_void_p(thing.handle) for thing in (ksp.getPC(), nodal))
    # petsc4py 3.25's own wrapper of this function crashes.
    if code := ctypes.PyDLL(PETSc.__file__).PCHYPRESetInterpolations(pc, 3, None, None, full, None):
        raise PETSc.Error(code)


def ads(ksp: PETSc.KSP, problem: FaceProblem) -> None:
    ksp.getPC().setHYPREDiscreteCurl(distribute.matrix(problem.kernel.sign()))
    ksp.getPC().setHYPREDiscreteGradient(distribute.matrix(problem.gradient))
    ksp.getPC().setCoordinates(problem.coordinates)


def fieldsplit(ksp: PETSc.KSP, problem: SaddleProblem) -> None:
    """The fields, with the first one's modes and block size. The modes are zero on multipliers."""
    modes = problem.near_null[: np.flatnonzero(problem.near_null.any(axis=1))[-1] + 1]
    first, total = len(modes), len(problem.b)
    u, p = PETSc.IS().createStride(first, 0, 1), PETSc.IS().createStride(total - first, first, 1)
    u.setBlockSize(problem.field_block)
    vectors = [PETSc.Vec().createWithArray(v.copy()) for v in np.linalg.qr(modes)[0].T]
    u.compose("nearnullspace", PETSc.NullSpace().create(vectors=vectors))
    ksp.getPC().setFieldSplitIS(("u", u), ("p", p))


def normal_pmat(ksp: PETSc.KSP, problem: Problem) -> None:
    """LSQR's preconditioner is one for A^T A."""
    A = ksp.getOperators()[0]
    ksp.setOperators(A, PETSc.Mat().createNormal(A))


class _NormalEquations:
    """A factor of A A^T or A^T A, with the prefix ``normal_``, as a PC that is applied once."""

    def setUp(self, pc: PETSc.PC) -> None:
        A = pc.getOperators()[0]
        self.wide, transposed = A.getSize()[0] < A.getSize()[1], A.transpose(PETSc.Mat())
        self.factor = PETSc.PC().create()
        self.factor.setOptionsPrefix(f"{pc.getOptionsPrefix()}normal_")
        self.factor.setOperators(A.matMult(transposed) if self.wide else transposed.matMult(A))
        self.factor.setFromOptions()
        self.factor.setUp()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        steps = [self.factor.apply, pc.getOperators()[0].multTranspose]
        first, second = steps if self.wide else reversed(steps)
        between = (b if self.wide else x).duplicate()
        first(b, between)
        second(between, x)

    def destroy(self, pc: PETSc.PC) -> None:
        self.factor.destroy()


def normal_equations(ksp: PETSc.KSP, problem: Problem) -> None:
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(_NormalEquations())


class _Presb:
    """For [K -M; M K] with its parts paired: the inverse of [K -M; M K + 2M], by AMS on K + M."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.K = problem, problem.A[::2, ::2]
        self.sum = distribute.matrix(self.K + problem.A[1::2, ::2])
        self.inner = PETSc.KSP().create()

    def setUp(self, pc: PETSc.PC) -> None:
        self.inner.setOperators(self.sum)
        self.inner.setType("preonly")
        self.inner.getPC().setType("hypre")
        self.inner.getPC().setHYPREType("ams")
        ams(self.inner, self.problem)
        self.inner.setUp()
        self.vectors = self.sum.createVecs()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        f, g = b.array_r[::2], b.array_r[1::2]
        both = self._cycle(f + g)
        x.array[1::2] = second = self._cycle(self.K @ both - f)
        x.array[::2] = both - second

    def destroy(self, pc: PETSc.PC) -> None:
        self.inner.destroy()

    def _cycle(self, values: np.ndarray) -> np.ndarray:
        self.vectors[0].setArray(values)
        self.inner.solve(*self.vectors)
        return self.vectors[1].array_r.copy()


def presb(ksp: PETSc.KSP, problem: Problem) -> None:
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(_Presb(problem))
