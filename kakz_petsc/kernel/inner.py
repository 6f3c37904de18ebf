"""The solver of a large subspace: a KSP of its own."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..matrices import Owner, apply_placed, new_vector
from ..options import inserted
from ..runtime import MPI, Array, PETSc

if TYPE_CHECKING:
    from .sparse import Subspace

# One symmetric V-cycle with smoothers that converge on any partition, so lambda_max <= 1.
_BOOMERAMG = {
    "pc_type": "hypre",
    "pc_hypre_type": "boomeramg",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_agg_nl": 1,
    "pc_hypre_boomeramg_no_CF": "true",
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_coarse": "l1scaled-SOR/Jacobi",
}
_GAMG = {"pc_type": "gamg", "mg_levels_ksp_type": "chebyshev", "mg_levels_pc_type": "jacobi"}


class InnerSolveError(InputError):
    """An inner KSP reported failure. Raised on every rank."""


class InnerSolver:
    """Solves with the matrix plus `floor` on its diagonal.

    The shift outweighs the rounding that makes a singular matrix indefinite, and only shortens
    the correction.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        floor: Array,
        space: Subspace,
        prefix: str,
        options: dict[str, str | None],
        own: Owner,
    ) -> None:
        self._comm = matrix.comm.tompi4py()
        self.dimension = matrix.getSize()[0]
        self._b, self._x = (own(new_vector(matrix.getSizes()[0], matrix.comm)) for _ in range(2))
        self._b.setArray(np.where(floor > 0, floor, 1))
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        shifted = own(_plus_diagonal(matrix, self._b))

        defaults: dict[str, Any] = {"ksp_type": "preonly"}
        # PETSc's test for a zero pivot is absolute, and would fail on a matrix of size epsilon.
        defaults |= {f"{level}pc_factor_zeropivot": 1e-300 for level in ("", "redundant_", "sub_")}
        if f"{prefix}pc_type" not in options:
            defaults |= _direct(self._comm) if space.direct else _multigrid()
        self._ksp = ksp = own(PETSc.KSP().create(matrix.comm))
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(shifted)
        try:
            with inserted({prefix + key: value for key, value in defaults.items()} | options):
                ksp.setFromOptions()
                ksp.setUp()
                ksp.setUpOnBlocks()
        except PETSc.Error as error:
            message = f"the inner solver with options -{prefix}* could not be set up"
            raise InputError(f"{message}: {error}") from error
        self._counts_iterations = (
            ksp.getType() in ("richardson", "chebyshev")
            or ksp.getNormType() == PETSc.KSP.NormType.NONE
        )

    def solve(self, b: Array, out: Array) -> None:
        apply_placed(self._ksp.solve, self._b, b, self._x, out)
        reason = self._ksp.getConvergedReason()
        if reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT and self._counts_iterations:
            return
        if reason < 0:
            raise InnerSolveError(
                f"the inner solver with options -{self._ksp.getOptionsPrefix()}* failed "
                f"(converged reason {reason})"
            )

    def view(self, viewer: PETSc.Viewer) -> None:
        self._ksp.view(viewer)


def _plus_diagonal(matrix: PETSc.Mat, diagonal: PETSc.Vec) -> PETSc.Mat:
    import scipy.sparse as sp

    from ..matrices import from_local_rows, local_rows

    rows = local_rows(matrix)
    start = matrix.getOwnershipRange()[0]
    rows = (
        rows + sp.diags(diagonal.array_r.copy(), start, shape=rows.shape) if rows.shape[0] else rows
    )
    return from_local_rows(rows, matrix.comm, rows.shape[0])


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def _is_complex() -> bool:
    return np.issubdtype(PETSc.ScalarType, np.complexfloating)


def _multigrid() -> dict[str, Any]:
    if _is_complex():  # PCMG does not conjugate, so its interpolation must stay real
        return _GAMG | {"pc_gamg_agg_nsmooths": 0}
    return _BOOMERAMG if has_package("hypre") else _GAMG


def _direct(comm: MPI.Comm) -> dict[str, Any]:
    kind = "lu" if _is_complex() else "cholesky"
    if comm.size == 1 and kind == "cholesky" and has_package("suitesparse"):
        return {"pc_type": kind, "pc_factor_mat_solver_type": "cholmod"}
    if has_package("mumps"):
        return {"pc_type": kind, "pc_factor_mat_solver_type": "mumps"}
    return {
        "pc_type": "redundant",
        "redundant_pc_type": kind,
        "redundant_pc_factor_mat_ordering_type": "nd",
    }
