"""Times one entrant on one system, in the worker's process."""

import math
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from demos import distribute
from demos.problems import Problem
from kakz_petsc.direct.packages import has_package

from . import harness, specials
from .systems import load

_MOST_RUNS = 3
_REPEAT_WITHIN = 1.2  # seconds in all, after which the best so far stands
_MARGIN = 1.1  # a further setting may take this much of the best one's time, for the noise
_SLACK = (
    10  # a solver that stops itself has only an estimate, and may miss its error by this factor
)


@dataclass(frozen=True)
class _Goal:
    error: float
    limit: float
    """After these seconds a run ends, with the error that it then has."""
    own_stop: bool = False
    """The solver's own test stops it, at the tolerance in its options."""
    most_iterations: int = 10**6
    repeat: bool = True


def run(path: str, entrant: dict[str, Any], **goal: Any) -> Iterator[dict[str, Any]]:
    """Each setting's best time, with set-up. Yields nothing if PETSc lacks the solver."""
    if entrant["needs"] and not has_package(entrant["needs"]):
        return
    problem, aim = load(path), _Goal(**goal)
    A = harness.operator(problem, entrant["attach"])
    for options in entrant["settings"].values():
        # A set-up cannot be interrupted: the alarm ends the process.
        signal.setitimer(signal.ITIMER_REAL, 1.2 * aim.limit + 0.5)
        best = first = _once(A, problem, options, entrant, aim)
        signal.setitimer(signal.ITIMER_REAL, 0)
        if first["reached"] and aim.repeat:
            for _ in range(min(_MOST_RUNS - 1, int(_REPEAT_WITHIN / first["seconds"]))):
                again = _once(A, problem, options, entrant, aim)
                best = again if again["reached"] and again["seconds"] < best["seconds"] else best
        if best["reached"]:
            aim = replace(aim, limit=min(aim.limit, _MARGIN * best["seconds"]))
        yield best | {"memory": first["memory"], "limit": aim.limit}


def _once(
    A: PETSc.Mat, problem: Problem, options: dict[str, Any], entrant: dict[str, Any], goal: _Goal
) -> dict[str, Any]:
    b, exact = distribute.vector(A, problem.b), distribute.vector(A, problem.x, "right")
    x, work, built = exact.copy(), exact.copy(), exact.copy()
    x.set(0)
    paused = 0.0
    # PETSc's own solvers may return any of a singular system's solutions.
    free = problem.null_space is not None and options["ksp_type"] != "python"
    null = distribute.null_space(A, problem.null_space) if free else None

    def error(iterate: PETSc.Vec) -> float:
        work.waxpy(-1, exact, iterate)
        if null:
            null.remove(work)
        return work.norm() / exact.norm()

    @contextmanager
    def stopped_clock() -> Iterator[float]:
        """Yields the seconds so far."""
        nonlocal paused
        now = perf_counter()
        yield now - start - paused
        paused += perf_counter() - now

    def oracle(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        """Stops at the first iterate that is good enough."""
        with stopped_clock() as seconds:
            signal.setitimer(signal.ITIMER_REAL, 0)  # the set-up is over
            iterate = ksp.buildSolution(built) if ksp.getType() == "gmres" else x
            done = error(iterate) <= goal.error or seconds > goal.limit
        return PETSc.KSP.ConvergedReason.CONVERGED_ITS * done

    memory = harness.Memory()
    ksp = harness.solver(A, options)
    if special := entrant["special"]:
        getattr(specials, special)(ksp, problem)
    ksp.setTolerances(max_it=goal.most_iterations)
    if not goal.own_stop:
        ksp.setTolerances(rtol=1e-3 * goal.error)
        ksp.setConvergenceTest(oracle)
    systems = [(None, problem.b, problem.x), *getattr(problem, "later", [])]
    iterations, errors = 0, []
    A.comm.barrier()
    start = perf_counter()
    for values, rhs, solution in systems:
        with stopped_clock():
            _refill(A, problem, values)
            b.setArray(distribute.own_rows(A, rhs))
            exact.setArray(distribute.own_rows(A, solution, "right"))
        try:
            ksp.solve(b, x)
        except PETSc.Error:  # a factorisation has broken down
            x.set(math.inf)
        with stopped_clock():
            iterations += ksp.getIterationNumber()
            errors.append(error(x) if math.isfinite(x.norm()) else math.inf)
        if errors[-1] > _SLACK * goal.error:
            break
    seconds = MPI.COMM_WORLD.allreduce(perf_counter() - start - paused, MPI.MAX)
    found = {"seconds": seconds, "iterations": iterations, "memory": memory.peak()}
    found["error"] = max(errors)
    found["reached"] = found["error"] <= goal.error * (_SLACK if goal.own_stop else 1)
    found["reason"], found["factored"] = ksp.getConvergedReason(), harness.factored(ksp)
    found["late"] = seconds > goal.limit
    ksp.destroy()
    if any(values is not None for values, _, _ in systems):
        _refill(A, problem, problem.A.data)
    return found


def _refill(A: PETSc.Mat, problem: Problem, values: np.ndarray | None) -> None:
    if values is not None:
        pattern = problem.A.indices, problem.A.indptr
        mine = distribute.own_rows(A, sp.csr_matrix((values, *pattern), problem.A.shape))
        A.setValuesCSR(*(v.astype(PETSc.IntType) for v in (mine.indptr, mine.indices)), mine.data)
        A.assemble()
