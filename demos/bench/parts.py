"""Measurements of single steps: one apply, one iteration, its messages and its memory."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from demos import distribute, problems
from kakz_petsc.corrections.gathered import GatheredSolver
from kakz_petsc.pc import form_of
from kakz_petsc.support import blocks

from . import harness

KACG = {"ksp_type": "python", "ksp_python_type": "kakz_petsc.KaCG"}
FAMILIES = {
    "constraints": (lambda g: problems.constraints(g, 1e-8), ("dependent_rows",)),
    "inclusions": (lambda g: problems.inclusions(g, 1e-6), ("near_null",)),
    "poisson": (problems.poisson, ()),
}


def _quickest(jobs: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """The jobs take turns, so that a busy spell of the machine hits them all."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            PETSc.COMM_WORLD.barrier()
            start = time.perf_counter()
            job()
            PETSc.COMM_WORLD.barrier()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def applies(family: str, g: int) -> dict[str, float]:
    """Seconds for a symmetric sweep: ours and PETSc's, on 1 vector and on 16."""
    A = harness.operator(FAMILIES[family][0](g), ())
    x, b = A.createVecs()
    b.setRandom()
    ours = {"pc_type": "python", "pc_python_type": "kakz_petsc.SymKaCD", "pc_kacd_kernel": "none"}
    entrants = {
        "rows": ours | {"pc_kacd_form": "rows"},
        "kaczmarz": {"pc_type": "kaczmarz", "pc_kaczmarz_symmetric": 1},
    }
    if family != "constraints":
        entrants |= {"gram": ours | {"pc_kacd_form": "gram"}, "sor": {"pc_type": "sor"}}
    jobs: dict[str, Callable[[], Any]] = {}
    for name, options in entrants.items():
        pc = harness.solver(A, options).getPC()
        pc.setUp()
        jobs[name] = lambda pc=pc: pc.apply(b, x)
        if pc.getType() == "python":
            R, Z = (blocks.zeros(size, 16) + 1 for size in A.getSize())
            form = form_of(pc)
            jobs[f"{name} block"] = lambda form=form, R=R, Z=Z: form.apply(R, Z)
    return _quickest(jobs, 30)


def iteration(family: str, g: int, rounds: int) -> dict[str, float]:
    """The cost of a KaCG iteration, beside that of MatMult."""
    make, attach = FAMILIES[family]
    problem = make(g)
    A = harness.operator(problem, attach)
    b = distribute.vector(A, problem.b)
    x, y = A.createVecs()
    PETSc.Log.begin()
    memory = harness.Memory()
    ksp = harness.solver(A, KACG | {"ksp_rtol": 1e-7})
    ksp.solve(b, x)
    steps = ksp.getIterationNumber()
    result = {"unknowns": A.getSize()[1], "iterations": steps, "memory": memory.peak()}
    result["matrix"] = (12 * problem.A.nnz + 4 * problem.A.shape[0]) / 1e6

    def multiply() -> None:
        for _ in range(steps):
            A.mult(x, y)

    seconds = _quickest({"iteration": lambda: ksp.solve(b, x), "multiply": multiply}, rounds)
    counts = _communication(lambda: ksp.solve(b, x))
    ksp.destroy()
    return result | {name: value / steps for name, value in (seconds | counts).items()}


def memory(family: str, g: int, form: str) -> dict[str, float]:
    """The peak memory of plain sweeps under KaCG, beside the matrix's and a vector's, in MB."""
    problem = FAMILIES[family][0](g)
    A = harness.operator(problem, ())
    b, x = distribute.vector(A, problem.b), distribute.vector(A, np.ones(A.getSize()[1]), "right")
    used = harness.Memory()
    options = {"pc_kacd_kernel": "none", "pc_kacd_form": form, "ksp_max_it": 3}
    harness.solver(A, KACG | options).solve(b, x)
    matrix = (12 * problem.A.nnz + 4 * problem.A.shape[0]) / 1e6
    return {"memory": used.peak(), "matrix": matrix, "vector": 8 * A.getSize()[1] / 1e6}


def _communication(job: Callable[[], Any]) -> dict[str, float]:
    """The busiest rank's messages and bytes sent, as PETSc counts them, and our collectives."""
    calls = 0
    originals = blocks.allsum, GatheredSolver.solve

    def counted(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal calls
            calls += 1
            return function(*arguments)

        return call

    blocks.allsum, GatheredSolver.solve = map(counted, originals)
    event = PETSc.Log.Event("Bench")
    with event:
        job()
    blocks.allsum, GatheredSolver.solve = originals
    info = event.getPerfInfo()
    # PETSc counts sending and receiving alike.
    ranks = PETSc.COMM_WORLD.tompi4py().allgather([info["numMessages"], info["messageLength"]])
    messages, length = np.max(ranks, axis=0) / 2
    return {"messages": messages, "bytes": length, "collectives": calls}
