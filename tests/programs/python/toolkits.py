"""TS, TAO or SLEPc on a floating body, with only the command line's options: prints the error."""

# ruff: noqa: E402
import sys

import petsc4py

petsc4py.init(sys.argv)

import numpy as np
import scipy.linalg as la
from petsc4py import PETSc

from demos.distribute import gather, matrix, vector
from demos.problems import floating

problem = floating(4, 1e-3)
dense, A = problem.A.toarray(), matrix(problem.A)
b, x = vector(A, problem.b), A.createVecRight()


def ts():
    """Three long steps of backward Euler for x' = -A x, from b."""
    step, rate = 1e3, -A
    solver = PETSc.TS().create()
    solver.setProblemType(solver.ProblemType.LINEAR)
    solver.setType("beuler")
    solver.setRHSFunction(lambda ts, t, u, f: rate.mult(u, f), A.createVecLeft())
    solver.setRHSJacobian(lambda ts, t, u, J, P: rate.copy(J), rate.copy())
    solver.setTimeStep(step)
    solver.setMaxSteps(3)
    solver.setMaxTime(10 * step)
    solver.setExactFinalTime(solver.ExactFinalTime.STEPOVER)
    solver.setFromOptions()
    solver.solve(b)
    return gather(b), np.linalg.matrix_power(np.eye(len(dense)) + step * dense, -3) @ problem.b


def tao():
    """Newton's method for the least of x.Ax / 2 - b.x."""

    def energy(tao, u, gradient):
        A.mult(u, gradient)
        value = u.dot(gradient) / 2 - u.dot(b)
        gradient.axpy(-1, b)
        return value

    solver = PETSc.TAO().create()
    solver.setType("nls")
    solver.setObjectiveGradient(energy, A.createVecLeft())
    solver.setHessian(lambda tao, u, H, P: None, A)
    solver.setFromOptions()
    solver.solve(x)
    return gather(x), la.solve(dense, problem.b)


def slepc():
    """The two lowest eigenvalues, each over its true value."""
    from slepc4py import SLEPc

    solver = SLEPc.EPS().create()
    solver.setOperators(A)
    solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
    solver.setDimensions(2)
    solver.setFromOptions()
    solver.solve()
    lowest = np.sort([solver.getEigenvalue(i).real for i in range(solver.getConverged())])[:2]
    return lowest / la.eigvalsh(dense)[:2], np.ones(2)


found, expected = globals()[sys.argv[1]]()
PETSc.Sys.Print(f"error {la.norm(found - expected) / la.norm(expected):.1e}")
