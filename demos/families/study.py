"""Run a family's solver for falling eps, and report in a table and a picture."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from demos.distribute import gather, vector
from demos.families.picture import Count, Shade, draw
from demos.problems import Problem

LEGEND = """
residual: |b - A x| / |b|, recomputed. rounding: about the least that double precision allows.
no kernel: the iterations of the same sweeps with -pc_kacd_kernel none. >: not converged."""


def study(
    name: str,
    generate: Callable[[int, float], Problem],
    operator: Callable[[Problem], PETSc.Mat],
    shade: Shade,
    g: int,
) -> None:
    """``operator`` gives the matrix with its attachments. The picture shows the last solution.

    Exits with status 1 if a solve with the kernel has failed.
    """
    options, say = PETSc.Options(), PETSc.Sys.Print
    g = options.getInt("g", g)
    epsilons = [float(eps) for eps in options.getString("eps", "1,1e-2,1e-4,1e-6").split(",")]
    path = Path(options.getString("picture", f"out/{name}.png"))

    say(f"{'eps':>7}{'unknowns':>10}{'iterations':>12}{'residual':>10}{'rounding':>10}  no kernel")
    counts, plain = [], []
    for eps in epsilons:
        problem = generate(g, eps)
        ksp, solution = _solve(operator(problem), problem.b)
        counts.append(_count(ksp))
        plain.append(_without_kernel(ksp))
        ksp.destroy()
        A, b, x = problem.A, problem.b, gather(solution).real
        residual = np.linalg.norm(b - A @ x) / np.linalg.norm(b)
        rounding = 1e-16 * np.linalg.norm(abs(A) @ abs(x)) / np.linalg.norm(b)
        say(f"{eps:7.0e}{len(x):10}{counts[-1]!s:>12}{residual:10.1e}{rounding:10.1e}", end="")
        say(f"{plain[-1]!s:>11}")
    say(LEGEND)

    if PETSc.COMM_WORLD.rank == 0:
        draw(path, name, problem, x, shade, epsilons, {"with kernel": counts, "no kernel": plain})
    say(f"Wrote {path}")
    if not all(count.converged for count in counts):
        raise SystemExit(1)


def _solve(A: PETSc.Mat, b: np.ndarray) -> tuple[PETSc.KSP, PETSc.Vec]:
    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setFromOptions()
    x = A.createVecRight()
    ksp.solve(vector(A, b), x)
    return ksp, x


def _count(ksp: PETSc.KSP) -> Count:
    return Count(ksp.getIterationNumber(), ksp.getConvergedReason() > 0)


def _without_kernel(solved: PETSc.KSP) -> Count:
    A = solved.getOperators()[0]
    PETSc.Options().insertString(
        "-plain_ksp_type cg -plain_ksp_norm_type unpreconditioned -plain_pc_type python "
        "-plain_pc_python_type kakz_petsc.SymKaCD -plain_pc_kacd_kernel none"
    )
    ksp = PETSc.KSP().create(A.comm)
    ksp.setOptionsPrefix("plain_")
    ksp.setOperators(A)
    ksp.setTolerances(rtol=solved.getTolerances()[0], divtol=1e30, max_it=1000)
    ksp.setFromOptions()
    ksp.solve(solved.getRhs(), A.createVecRight())
    count = _count(ksp)
    ksp.destroy()
    return count
