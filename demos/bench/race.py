"""Times one entrant. A first, untimed solve finds how many iterations reach the target error."""

import atexit
import pickle
import time
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from demos import distribute

from . import harness, peers
from .cases import RACES


def race(name: str, number: int, stored: str, patience: float) -> dict[str, Any] | None:
    """After `patience` seconds of iterating, the entrant is reported with the error that it has."""
    target, entrant = RACES[name].error, RACES[name].entrants[number]
    if entrant.needs and not PETSc.Sys.hasExternalPackage(entrant.needs):
        return None
    problem = pickle.loads(Path(stored).read_bytes())
    A = harness.operator(problem, entrant.attach)
    b, exact = distribute.vector(A, problem.b), distribute.vector(A, problem.x, "right")
    x, difference = exact.duplicate(), exact.duplicate()
    for vector in x, difference:
        vector.array[:] = 0  # so that their pages are not counted as the solver's

    def error(solution: PETSc.Vec) -> float:
        difference.waxpy(-1, exact, solution)
        return difference.norm() / exact.norm()

    def set_up() -> tuple[PETSc.KSP, float]:
        ksp = harness.solver(A, entrant.options)
        atexit.register(ksp.destroy)  # petsc4py 3.18 cannot destroy a Python context later
        if entrant.special:
            getattr(peers, entrant.special)(ksp, problem)
        start = time.perf_counter()
        ksp.setUp()
        ksp.setUpOnBlocks()
        return ksp, time.perf_counter() - start

    memory = harness.Memory()
    try:
        ksp, first_set_up = set_up()
    except PETSc.Error:  # a factorisation has broken down
        return dict.fromkeys(("iterations", "error", "set_up", "solve", "again", "memory"), np.nan)
    deadline = time.perf_counter() + patience
    ksp.setTolerances(max_it=10**6)
    ksp.setConvergenceTest(lambda *_: 2 * (error(x) <= target or time.perf_counter() > deadline))
    ksp.solve(b, x)
    result = {"iterations": ksp.getIterationNumber(), "error": error(x), "memory": memory.peak()}
    if not result["error"] <= target:
        spent = time.perf_counter() - deadline + patience
        return result | {"set_up": first_set_up, "solve": spent, "again": spent}

    times = []
    while len(times) < 5 and np.sum(times) < 12:
        ksp.destroy()
        ksp, seconds = set_up()
        ksp.setConvergenceTest(lambda _, step, norm: 2 * (step >= result["iterations"]))
        ksp.setTolerances(max_it=10**6)
        times.append([seconds])
        for _ in range(2):
            x.set(0)  # PCDEFLATION takes x for a guess
            start = time.perf_counter()
            ksp.solve(b, x)
            times[-1].append(time.perf_counter() - start)
    ksp.destroy()
    return result | dict(zip(("set_up", "solve", "again"), np.min(times, axis=0), strict=True))
