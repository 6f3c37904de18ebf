"""Prints the collectives of some solves, as JSON. It needs ../c/collectives.c preloaded."""

import ctypes
import json

import numpy as np
import scipy.sparse as sp
from helpers import WORLD, attached, matrix, null_space, options, solver, vector, view
from reference import laplacian

from demos import problems


def counted():
    """All collectives so far, and those of them that carried a pickle."""
    library = ctypes.CDLL(None)
    return np.array(
        [ctypes.c_long.in_dll(library, name).value for name in ("collectives", "pickled")]
    )


def per_iteration(M, b, **chosen):
    """Of KaCG, from one call of its monitor to the next."""
    ksp, marks = solver(M, ksp_rtol=1e-8, **chosen), []
    ksp.setMonitor(lambda *_: marks.append(counted()))
    ksp.solve(vector(M, b), M.createVecRight())
    steps = np.diff(marks, axis=0)
    return {
        "form": view(ksp).split("form: ")[1].split()[0],
        "converged": ksp.getConvergedReason() > 0,
        "usual": np.median(steps[:, 0]),
        "mean": steps[:, 0].mean(),
        "pickled": int(steps[:, 1].sum()),
    }


def in_gamg(**smoother):
    """Of a second solve of five iterations, which needs no set-up."""
    M = matrix(laplacian(40, 1e-3))
    ksp = solver(M, "cg", pc_type="gamg", ksp_max_it=5)
    b, x = vector(M, np.cos(np.arange(1600.0))), M.createVecRight()
    with options(f"{ksp.getOptionsPrefix()}mg_levels_", ksp_type="richardson", **smoother):
        ksp.solve(b, x)
    before = counted()
    ksp.solve(b, x)
    return int((counted() - before)[0])


def cases():
    for name, problem in {
        "grains": problems.scalar_grains(0.02, 1e-6, 2),
        "floating": problems.floating(20, 1e-8),
        "curl-curl": problems.curl_curl(6, 1e-6),
        "constraints": problems.constraints(12, 1e-6),
        "convection": problems.convection(0.04, 1e-2),
    }.items():
        yield name, attached(problem, "near_null", "kernel", "dependent_rows"), problem.b
    for kind in "stokes", "rubber", "darcy", "stabilised":
        problem = problems.saddle(kind, 0.07, dim=2)
        yield kind, attached(problem, "near_null"), problem.b
    L, x = laplacian(40), np.cos(np.arange(1600.0) ** 2)
    M = matrix(L)
    M.setNullSpace(null_space(M, np.ones(1600)))
    yield "neumann", M, L @ x
    both = sp.block_diag([L, laplacian(40, 1e-9)])
    yield "null and nearly null", matrix(both), both @ np.tile(x, 2)
    scaled = sp.diags(2 + x) @ L
    yield "scaled rows", matrix(scaled), scaled @ x
    tall = problems.constraints(12, 1e-6).A.T
    yield "regression", matrix(tall), np.cos(np.arange(tall.shape[0]))


found = {"solves": {name: per_iteration(M, b) for name, M, b in cases()}}
found["sor"] = in_gamg(pc_type="sor")
found["symkacd"] = in_gamg(pc_type="python", pc_python_type="kakz_petsc.SymKaCD")
if WORLD.rank == 0:
    print(json.dumps(found))
