"""The solver of a large subspace: a KSP of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..direct.factor import with_diagonal
from ..direct.packages import ZERO_PIVOT, direct_options, has_package, is_real
from ..multilevel.multigrid import Multilevel
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import IndefiniteError, InputError
from ..support.matrices import Owner, apply_placed, local_rows, new_vector
from ..support.options import Settings, inserted
from .subspace import Subspace

# One symmetric V-cycle whose smoothers converge on any partition, so that lambda_max <= 1. On the
# coarsest level that takes an even number of sweeps.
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
    "pc_hypre_boomeramg_grid_sweeps_coarse": 2,
}
_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_pc_type": "sor",
}


class InnerSolveError(InputError):
    """An inner KSP reported failure. Raised on every rank."""


class _Cycle:
    """A PC context: our own multigrid."""

    def __init__(self, levels: Multilevel) -> None:
        self._levels = levels

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._levels.apply(b.array_r[:, None], x.array[:, None])

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._levels.view(viewer)


class InnerSolver:
    """Solves with the matrix, after adding `floor` to its diagonal.

    The shift outweighs the rounding that makes a singular matrix indefinite, and only shortens
    the correction.
    """

    def __init__(
        self, matrix: PETSc.Mat, floor: Array, space: Subspace, settings: Settings, own: Owner
    ) -> None:
        self._comm = matrix.comm.tompi4py()
        self._b, self._x = (own(new_vector(matrix.getSizes()[0], matrix.comm)) for _ in range(2))
        matrix = own(with_diagonal(matrix, np.where(floor > 0, floor, 1)))  # 1 for an empty column
        matrix.setBlockSize(space.basis.getBlockSizes()[1])

        self._prefix = f"{settings.prefix}{space.role}_"
        self._options = settings.inner_options(space.role)
        self._ksp = own(PETSc.KSP().create(matrix.comm))
        self._ksp.setOptionsPrefix(self._prefix)
        self._ksp.setOperators(matrix)
        # PETSc's test for a zero pivot is absolute, and would fail on a matrix of size epsilon.
        defaults = {f"{level}pc_factor_zeropivot": 1e-300 for level in ("", "redundant_", "sub_")}
        only_ksp = all(
            key.lower().startswith(f"{self._prefix}ksp_".lower()) for key in self._options
        )
        if space.modes is not None and only_ksp:
            self._ksp.getPC().setType("python")
            self._ksp.getPC().setPythonContext(
                _Cycle(Multilevel(matrix, own, space.modes, space.block))
            )
        elif f"{self._prefix}pc_type" not in self._options:
            defaults |= direct_options(self._comm) if space.direct else _multigrid(matrix)
        self._configure({"ksp_type": "preonly", **defaults})

    def solve(self, b: Array, out: Array) -> None:
        ksp = self._ksp
        apply_placed(ksp.solve, self._b, b, self._x, out)
        reason = ksp.getConvergedReason()
        if reason >= 0:
            return
        smoother = ksp.getType() in ("richardson", "chebyshev")
        if not (smoother and reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT):
            raise InnerSolveError(
                f"the inner solver with options -{self._prefix}* failed (converged reason {reason})"
            )

    def view(self, viewer: PETSc.Viewer) -> None:
        self._ksp.view(viewer)

    def _configure(self, defaults: dict[str, Any]) -> None:
        prefixed = {self._prefix + key: value for key, value in defaults.items()}
        try:
            with inserted(prefixed | self._options):
                self._ksp.setFromOptions()
                self._ksp.setUp()
                self._ksp.setUpOnBlocks()
        except PETSc.Error as error:
            if error.ierr in ZERO_PIVOT and not self._options:
                raise IndefiniteError("the matrix of a subspace has no Cholesky factor") from error
            message = f"the inner solver with options -{self._prefix}* could not be set up"
            raise InputError(f"{message}: {error}") from error


def _multigrid(matrix: PETSc.Mat) -> dict[str, Any]:
    if is_real():
        return _BOOMERAMG if has_package("hypre") else _GAMG
    # PCMG does not conjugate, so the interpolation must not be smoothed with complex entries.
    imaginary = matrix.comm.tompi4py().allreduce(local_rows(matrix).data.imag.any(), op=MPI.LOR)
    return _GAMG | {"pc_gamg_agg_nsmooths": 0 if imaginary else 1}
