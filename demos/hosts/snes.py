"""SymKaCD under SNES, for -laplace(u) + eps (u + u**3) = f with Neumann conditions.

    mpiexec -n 2 python -m demos.hosts.snes [-g 10] [-eps 1e-2,1e-6] [PETSc options]

The kernel is attached once, and stays while each Newton step changes the Jacobian. The residual
hardly sees an error in the mean of u, so Newton's method stops on the size of its step.
"""

# ruff: noqa: E402
import sys

import petsc4py

OPTIONS = """
    -snes_rtol 0 -snes_stol 1e-6 -snes_error_if_not_converged
    -ksp_type cg -pc_type python -pc_python_type kakz_petsc.SymKaCD -pc_kacd_factor never
    -ksp_norm_type unpreconditioned -ksp_rtol 1e-8
"""
petsc4py.init([sys.argv[0], *OPTIONS.split(), *sys.argv[1:]])

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

import kakz_petsc
from demos.distribute import gather, matrix, own_rows, vector
from demos.hosts.report import epsilons, summary
from demos.problems import floating


def direct_newton(K: sp.csr_matrix, weights: np.ndarray, f: np.ndarray) -> np.ndarray:
    u = np.zeros(len(f))
    for _ in range(12):
        u -= spsolve(K + sp.diags(weights * (1 + 3 * u**2)), K @ u + weights * (u + u**3) - f)
    return u


def solve(g: int, eps: float) -> str:
    neumann = floating(g, 0.0)
    weights = eps * floating(g, 1.0).A.sum(axis=1).A1  # eps times the lumped mass
    f = neumann.b + 3 * weights
    K, J = matrix(neumann.A), matrix(neumann.A)
    w, u = vector(K, weights), K.createVecRight()
    kakz_petsc.set_kernel(J, own_rows(J, neumann.near_null))

    def residual(snes: PETSc.SNES, u: PETSc.Vec, F: PETSc.Vec) -> None:
        K.mult(u, F)
        F.array[:] += w.array_r * (u.array_r + u.array_r**3)

    def jacobian(snes: PETSc.SNES, u: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
        J.setDiagonal(K.getDiagonal() + w * (1 + 3 * u * u))

    snes = PETSc.SNES().create()
    snes.setFunction(residual, K.createVecLeft())
    snes.setJacobian(jacobian, J)
    snes.setFromOptions()
    snes.solve(vector(K, f), u)

    steps, total = snes.getIterationNumber(), snes.getLinearSolveIterations()
    reference = direct_newton(neumann.A, weights, f)
    return f"{summary(total, gather(u), reference)}, {steps} Newton steps"


if __name__ == "__main__":
    for eps in epsilons():
        PETSc.Sys.Print(f"eps {eps:.0e}: {solve(PETSc.Options().getInt('g', 10), eps)}")
