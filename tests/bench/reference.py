"""A system's exact solution, by refinement in long doubles, in the worker's process.

A solver only proposes the steps, and SciPy's residual decides. The solution is that of least norm
or of least squares, from the normal equations of a wide or a tall matrix.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from scipy.sparse.linalg import splu

from demos import distribute
from demos.problems import Problem

from . import harness
from .entrants import KACG, LU
from .systems import load, save

Solver = Callable[[np.ndarray], np.ndarray]

# A tenth of what the nearest vector of doubles would leave: no solver's blind spot passes.
_BACKWARD_ERROR = 1e-17
_ENOUGH = 1e-15  # a step this small, relative to x, changes no double
_SETTLED = 1e-5  # the longest last step of a refinement that counts as converged
_MOST_REFINEMENTS = 12
_LARGE = 20_000  # rows, from which KaCG proposes first, and a made solution is trusted


def reference(path: str, attach: list[str]) -> dict[str, Any]:
    """Store x with the system. Returns the matrix's shape and kind, and x's relative accuracy."""
    warnings.simplefilter("ignore")  # the last steps solve for nothing but rounding
    problem, accuracy = load(path), math.inf
    A, (rows, columns) = problem.A, problem.A.shape
    if problem.x is None or rows < _LARGE:
        for solver in _solvers(problem, attach):
            x, accuracy = _refined(solver, problem)
            if accuracy < math.inf:
                problem.x = x
                break
        if problem.x is None:
            raise SystemExit(f"no reference solution was found for {path}")
        save(problem, Path(path))
    if rows == columns:
        kind = "symmetric" if abs(A - A.T).max() <= 1e-14 * abs(A).max() else "square"
    else:
        kind = "tall" if rows > columns else "wide"
    return {"shape": [rows, columns], "kind": kind, "accuracy": accuracy}


def _solvers(problem: Problem, attach: list[str]) -> Iterator[Solver]:
    A, (rows, columns) = problem.A, problem.A.shape
    if rows == columns >= _LARGE:
        options = KACG | {"ksp_rtol": 1e-7, "ksp_max_it": 500}
        yield _petsc(harness.operator(problem, attach), options)
    G = A if rows == columns else A.T @ A if rows > columns else A @ A.T
    if (null := problem.null_space) is not None:  # a spring for each null vector makes it regular
        held = scipy.linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
        G = G + sp.csr_matrix((np.full(len(held), abs(G).max()), (held, held)), G.shape)
    if G.shape[0] >= _LARGE and PETSc.Sys.hasExternalPackage("mumps"):
        yield _petsc(distribute.matrix(G), LU.settings["MUMPS"])
        return
    try:
        yield splu(G.tocsc()).solve
    except RuntimeError:  # it is singular
        return


def _petsc(A: PETSc.Mat, options: dict[str, Any]) -> Solver:
    ksp, step = harness.solver(A, options), A.createVecRight()

    def solve(residual: np.ndarray) -> np.ndarray:
        ksp.solve(distribute.vector(A, residual), step)
        stuck = ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        return step.array_r * (math.nan if stuck else 1)

    return solve


def _refined(solve: Solver, problem: Problem) -> tuple[np.ndarray, float]:
    """x, and the relative length of the last step, which is infinite if x cannot be trusted."""
    A, (rows, columns) = problem.A.astype(np.longdouble), problem.A.shape
    null = np.zeros((min(rows, columns), 0)) if problem.null_space is None else problem.null_space

    def residual_of(x: np.ndarray) -> np.ndarray:
        residual = problem.b - A @ x
        residual = A.T @ residual if rows > columns else residual
        return residual - null @ (null.T @ residual)

    x, length = np.zeros(columns, np.longdouble), math.inf
    for _ in range(_MOST_REFINEMENTS):
        step = solve(residual_of(x).astype(float))
        if not np.isfinite(step).all():
            break
        step = A.T @ step if rows < columns else step - null @ (null.T @ step)
        x += step
        before, length = length, float(norm(step) / norm(x))
        if not _ENOUGH < length < before / 2:
            break
    sizes = abs(problem.A)
    scale, weights = sizes @ abs(x).astype(float) + abs(problem.b), sizes @ np.ones(columns)
    if rows > columns:
        scale, weights = sizes.T @ scale, sizes.T @ weights
    weights = 1 / np.where(weights > 0, weights, math.inf)
    small = norm(weights * residual_of(x)) <= _BACKWARD_ERROR * norm(weights * scale)
    return x.astype(float), length if small and length <= _SETTLED else math.inf
