"""KaCG beside a tuned algebraic multigrid, on a solid with ever stiffer grains at random.

    mpiexec -n 2 python -m demos.quickstart [-cell 0.05] [-eps 1e-2,1e-4,1e-6] [PETSc options]

KaCG is given the bare matrix; the multigrid is also told the body's rigid motions. Their options
have the prefixes ``-kacg_`` and ``-stock_``. The multigrid is hypre's BoomerAMG or else GAMG, with
the first of the settings that ``make bench`` tries. KaCG may not factor, so that its counts are the
iteration's own.
"""

# ruff: noqa: E402
import sys
from time import perf_counter

import petsc4py

petsc4py.init(sys.argv)

import numpy as np
from petsc4py import PETSc
from skfem import MeshTet

from demos import peers
from demos.distribute import gather, matrix, null_space, vector
from demos.partition import partitioned
from demos.problems import Problem
from demos.problems.assembly import unit_mesh
from demos.problems.heterogeneous import grain_coefficient
from demos.problems.meshes import perforated_box
from demos.problems.simplices import centres, solid

RTOL, MOST_ITERATIONS = 1e-6, 500
KACG = {"ksp_type": "python", "ksp_python_type": "kakz_petsc.KaCG", "pc_kacd_factor": "never"}

has_package = PETSc.Sys.hasExternalPackage


def solve(problem: Problem, prefix: str, options: dict) -> tuple[np.ndarray, str]:
    """The solution, and the iterations and seconds with set-up. The command line has precedence."""
    database = PETSc.Options(prefix)
    for key, value in options.items():
        if not database.hasName(key):
            database[key] = value
    if prefix == "stock_":
        A = matrix(problem.A, problem.block_size)
        A.setNearNullSpace(null_space(A, problem.near_null))
    else:
        A = matrix(problem.A)
    b, x = vector(A, problem.b), A.createVecRight()
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(A)
    ksp.setTolerances(rtol=RTOL, max_it=MOST_ITERATIONS)
    ksp.setFromOptions()

    A.comm.barrier()
    start = perf_counter()
    ksp.solve(b, x)
    seconds = perf_counter() - start

    count = f"{'' if ksp.getConvergedReason() > 0 else '>'}{ksp.getIterationNumber()}"
    ksp.destroy()
    A.destroy()
    return gather(x), f"{count:>12}{seconds:9.2f}"


def direct_options() -> dict:
    package = "cholmod" if any(map(has_package, ("cholmod", "suitesparse"))) else "petsc"
    inner = {"pc_type": "cholesky", "pc_factor_mat_solver_type": package}
    inner |= {"pc_factor_mat_ordering_type": "nd"} if package == "petsc" else {}
    outer = {"ksp_type": "preonly", "pc_type": "redundant"}
    return outer | {f"redundant_{key}": value for key, value in inner.items()}


def make_mesh(h: float) -> tuple[MeshTet, str]:
    try:
        return perforated_box(h), "a Gmsh mesh"
    except (ImportError, OSError):  # PyPI's Gmsh needs system libraries
        return unit_mesh(MeshTet, round(1 / h)), "a regular mesh (Gmsh cannot be loaded)"


def main() -> None:
    options, say = PETSc.Options(), PETSc.Sys.Print
    mesh, kind = make_mesh(options.getReal("cell", 0.05))
    if has_package("hypre"):
        peer, tuned = "BoomerAMG", peers.boomeramg(peers.CG, 0.5)
    else:
        peer, tuned = "GAMG", peers.gamg(0.0, sor=False)
    solvers = {"kacg_": KACG, "stock_": tuned}
    say(f"Elasticity on {kind}, with 300 grains that are 1/eps times stiffer than the rest")
    say(
        f"{3 * mesh.nvertices} unknowns, {PETSc.COMM_WORLD.size} ranks, rtol {RTOL:g}, set-up timed"
    )
    say(f"\n{'':7}{'kakz_petsc.KaCG':>30}{f'cg + tuned {peer}':>30}")
    say(f"{'eps':>7}" + 2 * f"{'iterations':>12}{'seconds':>9}{'error':>9}")
    for eps in map(float, options.getString("eps", "1e-2,1e-4,1e-6").split(",")):
        problem = partitioned(solid(mesh, grain_coefficient(centres(mesh), eps)), 16)
        exact, _ = solve(problem, "direct_", direct_options())
        line = f"{eps:7.0e}"
        for prefix, chosen in solvers.items():
            x, cost = solve(problem, prefix, chosen)
            line += f"{cost}{np.linalg.norm(x - exact) / np.linalg.norm(exact):9.1e}"
        say(line)
        sys.stdout.flush()
    say("\nErrors are against a direct solve. > marks a solver that had not converged.")


if __name__ == "__main__":
    main()
