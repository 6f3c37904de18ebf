"""Measurements of KaCG alone, by its own stop, in the worker's process."""

import cProfile
import pstats
import signal
import warnings
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np
from petsc4py import PETSc

import kakz_petsc
from demos import distribute
from demos.partition import partitioned
from kakz_petsc.pc import form_of
from kakz_petsc.smoothers.base import Smoother
from kakz_petsc.solvers import estimate
from kakz_petsc.support.matrices import dense_matrix

from . import harness
from .entrants import KACG, UNFACTORED
from .systems import load

_SOLVER = UNFACTORED | {"ksp_rtol": 1e-6, "ksp_max_it": 2000}
_STOPS = [("error_tol", tolerance) for tolerance in (1e-3, 1e-5, 1e-6, 1e-8, 1e-10)]
_STOPS += [("rtol", 1e-4), ("rtol", 1e-8)]
_BEYOND_THE_CACHE = 2**30  # bytes
_MOST_SECONDS = 60  # for all the stops on one system


def whole(path: str, attach: list[str], parts: int, rounds: int) -> dict[str, float]:
    """A solve with its set-up, and a MatMult, in a numbering that suits `parts` ranks."""
    problem = partitioned(load(path), parts)
    A = harness.operator(problem, attach)
    b, x = distribute.vector(A, problem.b), A.createVecRight()
    found = {"unknowns": A.getSize()[1], "matrix": (12 * problem.A.nnz + 4 * A.getSize()[0]) / 1e6}
    times = []
    for _ in range(rounds):
        memory = harness.Memory()
        ksp = harness.solver(A, _SOLVER)
        times.append(_seconds(ksp.solve, b, x))
        found.setdefault("memory", memory.peak())
        found["iterations"] = _iterations(ksp)
        ksp.destroy()
    multiply = min(_seconds(lambda: [A.mult(x, b) for _ in range(20)]) for _ in range(rounds))
    return found | {"seconds": min(times), "multiply": multiply}


def again(path: str, changed: str, attach: list[str]) -> dict[str, float]:
    """Seconds for the first set-up, and for the one after new values."""
    problem, values = load(path), load(changed).A
    structure = [array.astype(PETSc.IntType) for array in (values.indptr, values.indices)]
    times = []
    for _ in range(3):
        A = harness.operator(problem, attach)
        ksp = harness.solver(A, _SOLVER)
        first = _seconds(ksp.setUp)
        A.setValuesCSR(*structure, values.data)
        A.assemble()
        times.append([first, _seconds(ksp.getPC().setUp)])
        ksp.destroy()
    return dict(zip(("first", "second"), np.min(times, axis=0), strict=True))


def sixteen(path: str) -> dict[str, float]:
    """Seconds for sixteen solves after the set-up: one by one, and by KSPMatSolve."""
    problem = load(path)
    A = harness.operator(problem, ["near_null"])
    loads = problem.b[:, None] * np.random.default_rng(0).normal(1, 1, (len(problem.b), 16))
    B, x = dense_matrix(loads, A.comm), A.createVecRight()
    X, columns = B.duplicate(), [distribute.vector(A, b) for b in loads.T]
    (ksp := harness.solver(A, _SOLVER)).setUp()
    jobs = lambda: [ksp.solve(b, x) for b in columns], lambda: ksp.matSolve(B, X)
    single, block = np.min([[_seconds(job) for job in jobs] for _ in range(2)], axis=0)
    return {"unknowns": len(loads), "single": single, "block": block, "its": _iterations(ksp)}


def blocks(path: str) -> dict[str, float]:
    """Seconds for an iteration's sweeps and product: by nodes as by default, and in scalar CSR."""
    problem, found = load(path), {}
    A = harness.operator(problem, ["near_null"])
    b, y, r = (np.ones((len(problem.b), 1), PETSc.ScalarType) for _ in range(3))

    def iteration(sweep: Smoother) -> None:
        sweep.forward(b, y, r)
        sweep.backward(b, y)
        sweep.multiply(y, r)

    for name, kernel in ("blocks", "auto"), ("scalar", "none"):
        ksp = harness.solver(A, UNFACTORED | {"pc_kacd_kernel": kernel})
        found[name] = min(
            _seconds(iteration, form_of(ksp).preconditioner.smoother) for _ in range(50)
        )
        ksp.destroy()
    return found


def traffic(path: str) -> dict[str, float]:
    """Bytes a second: of the finest level's two sweeps, and of reading two long arrays.

    The sweeps' bytes are the least that they could move: each entry that they multiply by, an index
    for each block of them, and b, y and r once a sweep.
    """
    problem = load(path)
    ksp = harness.solver(harness.operator(problem, ["near_null"]), UNFACTORED)
    sweep = form_of(ksp).preconditioner.smoother
    b, y, r = (np.ones((len(problem.b), 1), PETSc.ScalarType) for _ in range(3))

    def both() -> None:
        sweep.forward(b, y, r)
        sweep.backward(b, y)

    before = PETSc.Log.getFlops()
    both()
    entries = (PETSc.Log.getFlops() - before) / 2
    moved = entries * (b.itemsize + 4 / problem.block_size**2) + 5 * b.nbytes
    long = np.ones((2, _BEYOND_THE_CACHE // 16))
    return {
        "unknowns": len(b),
        "sweeps": moved / min(_seconds(both) for _ in range(10)),
        "memory": long.nbytes / min(_seconds(np.dot, *long) for _ in range(5)),
    }


def beside(path: str, options: dict[str, Any]) -> dict[str, float]:
    """Seconds for a new solver and a solve to rtol 1e-8: KaCG's, and those of the options."""
    problem = load(path)
    A = harness.operator(problem, ())
    b, x = distribute.vector(A, problem.b), A.createVecRight()

    factored = set()

    def solve(chosen: dict[str, Any]) -> None:
        ksp = harness.solver(A, chosen | {"ksp_rtol": 1e-8})
        ksp.solve(b, x)
        _iterations(ksp)
        factored.add(harness.factored(ksp))
        ksp.destroy()

    times = np.min([[_seconds(solve, o) for o in (KACG, options)] for _ in range(20)], axis=0)
    found = {"unknowns": A.getSize()[1], "factored": any(factored)}
    return found | {"ours": times[0], "theirs": times[1]}


def estimates(path: str, attach: list[str], options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """For each stop: the estimate, its cost, the true error, and when that was first met."""
    signal.alarm(_MOST_SECONDS)
    warnings.simplefilter("ignore")  # of tolerances that rounding forbids
    problem = load(path)
    A = harness.operator(problem, attach)
    b, x = distribute.vector(A, problem.b), A.createVecRight()

    def error() -> float:
        return np.linalg.norm(x.array_r - problem.x) / np.linalg.norm(problem.x)

    errors: dict[int, float] = {}
    for stop, tolerance in _STOPS:
        name = "ksp_rtol" if stop == "rtol" else "ksp_kacd_error_tol"
        ksp = harness.solver(A, KACG | {"ksp_max_it": 2000, name: tolerance} | options)
        errors.clear()
        ksp.setMonitor(lambda _, iteration, norm: errors.update({iteration: error()}))
        with cProfile.Profile() as profile:
            ksp.solve(b, x)
            found = {"stop": stop, "tolerance": tolerance, "estimate": kakz_petsc.get_error(ksp)}
        found |= {"error": error(), "reason": ksp.getConvergedReason(), "cost": _share(profile)}
        found |= {"iterations": ksp.getIterationNumber(), "factored": harness.factored(ksp)}
        found["first"] = min((i for i, value in errors.items() if value <= tolerance), default=0)
        ksp.destroy()
        yield found


def _share(profile: cProfile.Profile) -> float:
    """Of the time, in calls into the estimate's module."""
    stats = pstats.Stats(profile)
    inside = (row[-1] for (file, *_), row in stats.stats.items() if file == estimate.__file__)
    calls = (call for callers in inside for call in callers.items())
    return sum(t[-1] for (file, *_), t in calls if file != estimate.__file__) / stats.total_tt


def _iterations(ksp: PETSc.KSP) -> int:
    if ksp.getConvergedReason() <= 0:
        raise RuntimeError(f"the solve ended with reason {ksp.getConvergedReason()}")
    return ksp.getIterationNumber()


def _seconds(job: Callable[..., Any], *arguments: Any) -> float:
    PETSc.COMM_WORLD.barrier()
    start = perf_counter()
    job(*arguments)
    PETSc.COMM_WORLD.barrier()
    return perf_counter() - start
