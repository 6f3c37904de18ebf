"""The paper's methods, run through kakz_petsc."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import orth

import kakz_petsc

from .outcome import Outcome
from .problems import Array


def solve(
    method: str, A: Array, b: Array, dependent: list[int], rtol: float, **options: Any
) -> Outcome:
    """KaCD or KaACD with only the given rows' kernel, and the paper's test on the residual."""
    result = kakz_petsc.solve(
        A,
        b,
        method=method,
        dependent_rows=dependent,
        pc_kacd_kernel="given",
        factor="never",
        rtol=rtol,
        norm_type="unpreconditioned",
        **{"max_it": 10**5, **options},
    )
    return Outcome(result.x.real, result.history / np.linalg.norm(b), result.converged)


def iterate(A: Array, b: Array, dependent: list[int], omega: float, count: int) -> Array:
    """KaK's iterate after `count` steps from zero."""
    return solve("KaCD", A, b, dependent, 1e-14, omega=omega, max_it=count).x


def measured_rate(A: Array, dependent: list[int], omega: float) -> float:
    """1 - |I - B_kak|^2, from one step towards each vector of an orthonormal basis of row(A)."""
    errors = [x - iterate(A, A @ x, dependent, omega, 1) for x in orth(A.T).T]
    return float(1 - np.linalg.norm(errors, 2) ** 2)


def dual_kernel(A: Array, dependent: list[int]) -> Array:
    """The basis of the approximate dual kernel that the plugin builds."""
    from petsc4py import PETSc

    rows = sp.csr_matrix(A)
    csr = rows.indptr, rows.indices, rows.data
    mat = PETSc.Mat().createAIJ(A.shape, csr=csr, comm=PETSc.COMM_SELF)
    kakz_petsc.set_dependent_rows(mat, dependent)
    pc = PETSc.PC().create(mat.comm)
    pc.setOperators(mat)
    pc.setType("python")
    pc.setPythonContext(kakz_petsc.SymKaCD())
    database = PETSc.Options()
    pc.setOptionsPrefix("paper_")
    database["paper_pc_kacd_kernel"] = "given"
    pc.setFromOptions()
    del database["paper_pc_kacd_kernel"]
    pc.setUp()
    basis = kakz_petsc.get_kernel(pc)
    values = basis.getDenseArray().real.copy()
    for owned in (basis, pc, mat):
        owned.destroy()
    return values
