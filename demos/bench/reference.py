"""The exact solution of a system with a physical load, in the worker's process."""

from pathlib import Path

import numpy as np
from petsc4py import PETSc

from demos import distribute
from demos.problems import Problem

from . import harness
from .entrants import KACG, LU
from .systems import load, save

# A tenth of what the nearest vector of doubles would leave: no solver's blind spot passes.
_BACKWARD_ERROR = 1e-17
_MOST_REFINEMENTS = 8


def reference(path: str, attach: list[str]) -> list[int]:
    """Store x with the system, unless it is there. Returns the matrix's shape."""
    problem = load(path)
    if problem.x is None:
        A = harness.operator(problem, attach)
        for options in KACG | {"ksp_rtol": 1e-6, "ksp_max_it": 500}, LU.settings["MUMPS"]:
            ksp = harness.solver(A, options)
            problem.x = _refined(ksp, problem)
            ksp.destroy()
            if problem.x is not None:
                break
        else:
            raise RuntimeError(f"no reference solution was found for {path}")
        save(problem, Path(path))
    return list(problem.A.shape)


def _refined(ksp: PETSc.KSP, problem: Problem) -> np.ndarray | None:
    """Iterative refinement. The solver only proposes; SciPy's residual in long doubles decides."""
    A = ksp.getOperators()[0]
    wide, step = problem.A.astype(np.longdouble), A.createVecRight()
    x, sizes = np.zeros(len(problem.b), np.longdouble), abs(problem.A)
    weights = 1 / (sizes @ np.ones(len(x)))
    for _ in range(_MOST_REFINEMENTS):
        residual = problem.b - wide @ x
        scale = np.linalg.norm(weights * (sizes @ abs(x).astype(float)))
        if np.linalg.norm(weights * residual) <= _BACKWARD_ERROR * scale:
            return x.astype(float)
        ksp.solve(distribute.vector(A, residual.astype(float)), step)
        if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
            return None
        x += step.array_r
    return None
