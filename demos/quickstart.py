"""KaCG beside PETSc's algebraic multigrid, on an elastic body with ever stiffer inclusions.

    mpiexec -n 2 python -m demos.quickstart [-g 20] [-eps 1e-2,1e-4,1e-6] [PETSc options]

Both solvers are told only the six rigid motions of the whole body. Their options have the
prefixes ``-kacg_`` and ``-stock_``. GAMG has its default settings; tuned to this problem with
``-stock_pc_gamg_threshold 0.02``, it too takes few iterations.
"""

# ruff: noqa: E402
import sys
from time import perf_counter

import petsc4py

OPTIONS = """
    -kacg_ksp_type python -kacg_ksp_python_type kakz_petsc.KaCG
    -stock_ksp_type cg -stock_pc_type gamg -stock_ksp_norm_type unpreconditioned
"""
petsc4py.init([sys.argv[0], *OPTIONS.split(), *sys.argv[1:]])

import numpy as np
from petsc4py import PETSc

from demos.distribute import gather, matrix, null_space, vector
from demos.problems import Problem, inclusions
from demos.problems.assembly import body_force

RTOL = 1e-8


def known_solution(problem: Problem) -> np.ndarray:
    """A smooth displacement that is zero at the clamp and moves each inclusion rigidly."""
    points, rigid = problem.coordinates, problem.kernel
    smooth = np.repeat(points[:, 0], 3) * body_force(points.T, 3)
    return np.where(rigid.getnnz(axis=1), rigid @ (rigid.T @ smooth), smooth)


def measure(prefix: str, problem: Problem, exact: np.ndarray) -> str:
    """One solver's iterations, seconds with set-up, and relative error."""
    A = matrix(problem.A, problem.block_size)
    A.setNearNullSpace(null_space(A, problem.near_null))
    b, x = vector(A, problem.A @ exact), A.createVecRight()
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(A)
    ksp.setTolerances(rtol=RTOL, max_it=1000)
    ksp.setFromOptions()

    A.comm.barrier()
    start = perf_counter()
    ksp.solve(b, x)
    seconds = perf_counter() - start

    error = np.linalg.norm(gather(x) - exact) / np.linalg.norm(exact)
    count = f"{'' if ksp.getConvergedReason() > 0 else 'failed '}{ksp.getIterationNumber()}"
    ksp.destroy()
    A.destroy()
    return f"{count:>12}{seconds:9.2f}{error:9.1e}"


def main() -> None:
    options, say = PETSc.Options(), PETSc.Sys.Print
    g = options.getInt("g", 20)
    q = max(1, g // 6)
    say(f"Elasticity with {q**3} inclusions that are 1/eps times stiffer than their surroundings")
    say(
        f"{3 * (g + 1) ** 3} unknowns, {PETSc.COMM_WORLD.size} ranks, rtol {RTOL:g}, set-up timed\n"
    )
    say(f"{'':7}{'kakz_petsc.KaCG':>30}{'PETSc cg + gamg':>30}")
    say(f"{'eps':>7}" + 2 * f"{'iterations':>12}{'seconds':>9}{'error':>9}")
    for eps in map(float, options.getString("eps", "1e-2,1e-4,1e-6").split(",")):
        problem = inclusions(g, eps, q)
        exact = known_solution(problem)
        say(f"{eps:7.0e}{measure('kacg_', problem, exact)}{measure('stock_', problem, exact)}")
        sys.stdout.flush()
    say("\nBoth are untuned by default. To tune GAMG, add -stock_pc_gamg_threshold 0.02")


if __name__ == "__main__":
    main()
