"""Counts and times solves on many ranks, in the worker's processes. rounds.c must be preloaded."""

import ctypes
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.csgraph import reverse_cuthill_mckee

from demos import distribute
from demos.problems import Problem
from demos.problems.boxes import grains_in_box

from . import harness
from .entrants import UNFACTORED
from .systems import load

WORLD = MPI.COMM_WORLD
ERROR = 1e-6
_MOST_ITERATIONS = 300
_REPEATS = 5  # of a solve that is timed


def boxes(width: int, eps: float, entrants: list[dict[str, Any]], timed: bool) -> Iterator[Any]:
    """On diffusion through grains, with `width**3` unknowns a rank."""
    rows = grains_in_box(width, tuple(MPI.Compute_dims(WORLD.size, 3)), WORLD.rank, eps)
    arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    A = PETSc.Mat().createAIJ(((width**3, None),) * 2, csr=arrays)
    del rows, arrays
    b, exact = A.createVecs()
    b.set(1)
    reference = harness.solver(A, UNFACTORED | {"ksp_kacd_error_tol": 1e-2 * ERROR})
    reference.solve(b, exact)
    reference.destroy()
    yield from _each(A, b, exact, None, entrants, timed)


def stored(path: str, entrants: list[dict[str, Any]]) -> Iterator[Any]:
    """On a system of the benchmark's that holds its solution, renumbered to suit the ranks."""
    problem = load(path)
    size = problem.block_size
    nodes = sp.kron(sp.identity(len(problem.b) // size), np.ones((size, 1)), "csr")
    order = _dissected(sp.csr_matrix(nodes.T @ abs(problem.A) @ nodes), WORLD.size)
    order = (size * order[:, None] + np.arange(size)).ravel()
    by_rows = "b", "x", "near_null", "null_space", "kernel", "coarse_space"
    moved = {name: v[order] for name in by_rows if (v := getattr(problem, name)) is not None}
    problem = replace(problem, A=problem.A[order][:, order], permutation=order, **moved)
    if problem.coarse_space is not None:  # edge elements: the vertices follow their edges
        vertices = np.argsort(abs(problem.kernel).argmax(axis=0).A1, kind="stable")
        fields = (3 * vertices[:, None] + np.arange(3)).ravel()
        problem.kernel, problem.coordinates = (
            problem.kernel[:, vertices],
            problem.coordinates[vertices],
        )
        problem.coarse_space = problem.coarse_space[:, fields]
    for entrant in entrants:
        A = harness.operator(problem, entrant["attach"])
        b, exact = (distribute.vector(A, values) for values in (problem.b, problem.x))
        if problem.null_space is not None:
            A.setNullSpace(distribute.null_space(A, problem.null_space))
        yield from _each(A, b, exact, problem, [entrant], False)


def _dissected(graph: sp.csr_matrix, parts: int) -> np.ndarray:
    """An order of the vertices in which each of so many even runs is compact."""
    order = reverse_cuthill_mckee(graph)
    if parts == 1:
        return order
    halves = np.array_split(order, 2)
    return np.concatenate([half[_dissected(graph[half][:, half], parts // 2)] for half in halves])


def _ams(ksp: PETSc.KSP, problem: Problem) -> None:
    gradient = distribute.matrix(problem.kernel)
    ksp.getPC().setHYPREDiscreteGradient(gradient)
    ksp.getPC().setCoordinates(distribute.own_rows(gradient, problem.coordinates, "right"))


def _fieldsplit(ksp: PETSc.KSP, problem: Problem) -> None:
    """Without a block size, since ranks divide nodes. The modes are zero on multipliers."""
    rows = np.arange(*ksp.getOperators()[0].getOwnershipRange(), dtype=PETSc.IntType)
    first = problem.permutation[rows] <= problem.permutation[problem.near_null.any(axis=1)].max()
    u, p = (PETSc.IS().createGeneral(rows[chosen]) for chosen in (first, ~first))
    ksp.getPC().setFieldSplitIS(("u", u), ("p", p))


def latency() -> float:
    """The seconds that a short message takes from rank 0 to rank 1."""
    times, word = [], np.zeros(1)
    for _ in range(20):
        start = perf_counter()
        for sender in 0, 1:
            if WORLD.rank == sender:
                WORLD.Send(word, 1 - sender)
            elif WORLD.rank == 1 - sender:
                WORLD.Recv(word, sender)
        times.append((perf_counter() - start) / 2)
        WORLD.Barrier()
    return float(np.median(times))


def counted(work: Callable[[], object]) -> dict[str, int]:
    library, found = ctypes.CDLL(None), (ctypes.c_long * 4)()
    library.start_counting()
    work()
    library.stop_counting(found)
    each = np.array(WORLD.allgather(list(found)))
    if each[:, 3].sum() or (WORLD.size > 1 and not each[:, 2].any()):
        raise RuntimeError("messages went through MPI functions that rounds.c does not wrap")
    return {"rounds": int(each[:, 0].max()), "collectives": int(each[:, 1].max())}


def _each(
    A: PETSc.Mat,
    b: PETSc.Vec,
    exact: PETSc.Vec,
    problem: Problem | None,
    entrants: list[dict[str, Any]],
    timed: bool,
) -> Iterator[dict[str, Any]]:
    """Each entrant's setting with the fewest rounds, among those that reach the error."""
    for entrant in entrants:
        found = []
        for label, options in entrant["settings"].items():
            memory = harness.Memory()
            ksp = harness.solver(A, options)
            if special := entrant["special"]:
                {"ams": _ams, "fieldsplit": _fieldsplit}[special](ksp, problem)
            found.append(_solve(ksp, b, exact, timed) | {"name": entrant["name"], "setting": label})
            found[-1]["memory"] = WORLD.allreduce(memory.peak(), MPI.MAX)
            ksp.destroy()
        yield min(found, key=lambda result: (not result["reached"], result["rounds"]))


def _solve(ksp: PETSc.KSP, b: PETSc.Vec, exact: PETSc.Vec, timed: bool) -> dict[str, Any]:
    """A second solve is counted. KaCG stops itself, and a peer where the first met the error."""
    x, work, scale = exact.duplicate(), exact.duplicate(), exact.norm()

    def error(iterate: PETSc.Vec) -> float:
        work.waxpy(-1, exact, iterate)
        if null := ksp.getOperators()[0].getNullSpace():
            null.remove(work)
        return work.norm() / scale

    def oracle(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        iterate = ksp.buildSolution(x.duplicate()) if ksp.getType() == "gmres" else x
        return PETSc.KSP.ConvergedReason.CONVERGED_ITS * (error(iterate) <= ERROR)

    ours = ksp.getType() == "python"
    ksp.setTolerances(max_it=_MOST_ITERATIONS)
    if not ours:
        ksp.setConvergenceTest(oracle)
    ksp.solve(b, x)
    if not ours:
        ksp.setConvergenceTest(None)
        ksp.setTolerances(rtol=0, max_it=ksp.getIterationNumber())
    found: dict[str, Any] = counted(lambda: ksp.solve(b, x))
    found |= {"iterations": ksp.getIterationNumber(), "error": error(x)}
    found["reached"] = found["error"] <= (10 if ours else 1) * ERROR  # an estimate may miss so far
    if timed:
        found["seconds"] = min(_seconds(ksp, b, x) for _ in range(_REPEATS))
    return found


def _seconds(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> float:
    WORLD.Barrier()
    start = perf_counter()
    ksp.solve(b, x)
    return WORLD.allreduce(perf_counter() - start, MPI.MAX)
