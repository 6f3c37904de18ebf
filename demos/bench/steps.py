"""Measurements of KaCG alone, at rtol 1e-6 and its own stop, in the worker's process."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from petsc4py import PETSc

from demos import distribute
from kakz_petsc.pc import form_of
from kakz_petsc.sweeps.base import Sweep

from . import harness
from .entrants import KACG, UNFACTORED
from .systems import load, partitioned

_SOLVER = UNFACTORED | {"ksp_rtol": 1e-6, "ksp_max_it": 2000}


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


def blocks(path: str) -> dict[str, float]:
    """Seconds for an iteration's sweeps and product: by nodes as by default, and in scalar CSR."""
    problem, found = load(path), {}
    A = harness.operator(problem, ["near_null"])
    b, y, r = (np.ones((len(problem.b), 1), PETSc.ScalarType) for _ in range(3))

    def iteration(sweep: Sweep) -> None:
        sweep.forward(b, y, r)
        sweep.backward(b, y)
        sweep.multiply(y, r)

    for name, kernel in ("blocks", "auto"), ("scalar", "none"):
        ksp = harness.solver(A, KACG | {"pc_kacd_kernel": kernel})
        found[name] = min(_seconds(iteration, form_of(ksp).plan.sweep) for _ in range(50))
        ksp.destroy()
    return found


def beside(path: str, options: dict[str, Any]) -> dict[str, float]:
    """Seconds for a new solver and a solve to rtol 1e-8: KaCG's, and those of the options."""
    problem = load(path)
    A = harness.operator(problem, ())
    b, x = distribute.vector(A, problem.b), A.createVecRight()

    def solve(chosen: dict[str, Any]) -> None:
        ksp = harness.solver(A, chosen | {"ksp_rtol": 1e-8})
        ksp.solve(b, x)
        _iterations(ksp)
        ksp.destroy()

    times = np.min([[_seconds(solve, o) for o in (KACG, options)] for _ in range(20)], axis=0)
    return {"unknowns": A.getSize()[1], "ours": times[0], "theirs": times[1]}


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
