"""Low-frequency eddy currents, curl curl + i omega, on a PETSc built for complex numbers.

    export PETSC_DIR=/usr/lib/petscdir/petsc3.18/x86_64-linux-gnu-complex  # on Debian 12
    mpiexec -n 2 python -m demos.hosts.eddy_currents [-g 6] [-omega 1e-2,1e-6] [PETSc options]

The operator is not Hermitian. GMRES solves it, and SymKaCD is built from the Hermitian
curl curl + omega as Pmat, which is as good for every omega.
"""

# ruff: noqa: E402
import sys

import petsc4py

OPTIONS = """
    -ksp_type gmres -pc_type python -pc_python_type kakz_petsc.SymKaCD -pc_kacd_factor never
    -ksp_gmres_restart 200 -ksp_gmres_modifiedgramschmidt
    -ksp_rtol 1e-9 -ksp_error_if_not_converged
"""
petsc4py.init([sys.argv[0], *OPTIONS.split(), *sys.argv[1:]])

import numpy as np
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

import kakz_petsc
from demos.distribute import gather, matrix, own_rows, vector
from demos.hosts.report import epsilons, summary
from demos.problems import curl_curl


def solve(g: int, omega: float) -> str:
    static = curl_curl(g, 0.0)
    mass = curl_curl(g, 1.0).A - static.A
    operator = static.A + 1j * omega * mass
    # A divergence-free current, and a small part that drives a gradient of order one.
    current = static.A @ static.b / static.A.diagonal().mean() + omega * static.b
    A, P = matrix(operator), matrix(static.A + omega * mass)
    kakz_petsc.set_kernel(P, own_rows(P, static.kernel))  # the discrete gradient
    kakz_petsc.set_coarse_space(P, own_rows(P, static.coarse_space))

    ksp = PETSc.KSP().create()
    ksp.setOperators(A, P)
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(vector(A, current), x)
    return summary(ksp.getIterationNumber(), gather(x), spsolve(operator, current))


if __name__ == "__main__":
    if not np.issubdtype(PETSc.ScalarType, np.complexfloating):
        sys.exit("This demo needs a PETSc built for complex numbers: set PETSC_DIR.")
    for omega in epsilons("omega"):
        PETSc.Sys.Print(f"omega {omega:.0e}: {solve(PETSc.Options().getInt('g', 6), omega)}")
