"""SymKaCD on sub-communicators: two groups of ranks share a list of curl-curl problems.

    mpiexec -n 2 python -m demos.hosts.subcommunicator [-g 6] [-eps 1e-2,1e-6] [PETSc options]

The plugin communicates only among the ranks of the matrix, so neither group waits for the other.
"""

# ruff: noqa: E402
import sys

import petsc4py

OPTIONS = """
    -ksp_type cg -pc_type python -pc_python_type kakz_petsc.SymKaCD -pc_kacd_factor never
    -ksp_norm_type unpreconditioned -ksp_rtol 1e-8 -ksp_error_if_not_converged
"""
petsc4py.init([sys.argv[0], *OPTIONS.split(), *sys.argv[1:]])

from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

import kakz_petsc
from demos.distribute import gather, matrix, own_rows, vector
from demos.hosts.report import epsilons, summary
from demos.problems import curl_curl


def solve(g: int, eps: float, comm: MPI.Comm) -> str:
    problem = curl_curl(g, eps)
    A = matrix(problem.A, comm=comm)
    kakz_petsc.set_kernel(A, own_rows(A, problem.kernel))

    ksp = PETSc.KSP().create(comm)
    ksp.setOperators(A)
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(vector(A, problem.b), x)
    return summary(ksp.getIterationNumber(), gather(x), spsolve(problem.A, problem.b))


if __name__ == "__main__":
    world, g = MPI.COMM_WORLD, PETSc.Options().getInt("g", 6)
    groups = min(2, world.size)
    group = world.rank % groups
    comm = world.Split(group)
    where = f"group {group} with {comm.size} of {world.size} ranks"
    lines = [f"eps {eps:.0e}: {solve(g, eps, comm)}, {where}" for eps in epsilons()[group::groups]]
    PETSc.Sys.Print(*sum(world.allgather(lines)[:groups], []), sep="\n")
