"""The solver of a large subspace: a KSP of its own."""

from __future__ import annotations

import math
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import InputError
from ..support.krylov import conjugate_gradients, ritz_value
from ..support.matrices import Owner, Product, apply_placed, from_local_rows, local_rows, new_vector
from ..support.options import Settings, inserted
from .multilevel import Multilevel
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
_WEAK_CYCLE = 0.25  # a lowest eigenvalue below this makes the cycle the limit of the outer rate
_MOST_CYCLES = 8
_CYCLES_PER_ROOT = 0.4  # over sqrt(lowest): Chebyshev steps that lift the lowest value to a quarter
_ESTIMATE_STEPS = 12
_ESTIMATE_SPENT = 1e-7  # of the first energy; past it, the null space would be seen
_LEAST_ESTIMATE = 1e-4  # the most cycles could make no use of a lower one


class InnerSolveError(InputError):
    """An inner KSP reported failure. Raised on every rank."""


class _Cycle:
    """A PC context: aggregation multigrid, with a constant for each component of a node."""

    def __init__(self, matrix: PETSc.Mat, components: int, own: Owner) -> None:
        nodes = matrix.getLocalSize()[0] // components
        modes = np.tile(np.eye(components, dtype=PETSc.ScalarType), (nodes, 1))
        self._levels = Multilevel(matrix, own, modes, components)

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
        self.dimension = matrix.getSize()[0]
        self._b, self._x = (own(new_vector(matrix.getSizes()[0], matrix.comm)) for _ in range(2))
        self.matrix = self._shifted(matrix, floor, own)
        self.matrix.setBlockSize(space.basis.getBlockSizes()[1])

        self._prefix = f"{settings.prefix}{space.role}_"
        self._options = settings.inner_options(space.role)
        self._ksp = own(PETSc.KSP().create(matrix.comm))
        self._ksp.setOptionsPrefix(self._prefix)
        self._ksp.setOperators(self.matrix)
        # PETSc's test for a zero pivot is absolute, and would fail on a matrix of size epsilon.
        defaults = {f"{level}pc_factor_zeropivot": 1e-300 for level in ("", "redundant_", "sub_")}
        only_ksp = all(
            key.lower().startswith(f"{self._prefix}ksp_".lower()) for key in self._options
        )
        if space.components and only_ksp:
            self._ksp.getPC().setType("python")
            self._ksp.getPC().setPythonContext(_Cycle(self.matrix, space.components, own))
        elif f"{self._prefix}pc_type" not in self._options:
            defaults |= _direct(self._comm) if space.direct else _multigrid(self.matrix)
        self._configure({"ksp_type": "preonly", **defaults})

    def strengthen(self) -> None:
        """Turn a default cycle that proves weak into a Chebyshev iteration.

        That may overshoot, which is harmless only in a subspace that is visited twice.
        """
        if self._options or self._ksp.getPC().getType() not in ("hypre", "gamg", "python"):
            return
        lowest = self._lowest_eigenvalue()
        if lowest < _WEAK_CYCLE:
            lowest /= 2  # it is an estimate from above
            self._configure(
                {
                    "ksp_type": "chebyshev",
                    "ksp_chebyshev_eigenvalues": f"{lowest},1.01",
                    "ksp_max_it": min(
                        math.ceil(_CYCLES_PER_ROOT / math.sqrt(lowest)), _MOST_CYCLES
                    ),
                    "ksp_norm_type": "none",
                }
            )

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

    def _shifted(self, matrix: PETSc.Mat, floor: Array, own: Owner) -> PETSc.Mat:
        if self._comm.allreduce(np.all(floor > 0), op=MPI.LAND):
            self._b.setArray(floor)
            matrix.setDiagonal(self._b, PETSc.InsertMode.ADD_VALUES)
            return matrix
        rows, places = local_rows(matrix), np.arange(len(floor) + 1)
        columns = matrix.getOwnershipRange()[0] + places[:-1]
        # An empty column of the basis has no diagonal entry yet.
        rows += sp.csr_matrix((np.where(floor > 0, floor, 1), columns, places), rows.shape)
        return own(from_local_rows(rows, matrix.comm, len(floor)))

    def _configure(self, defaults: dict[str, Any]) -> None:
        prefixed = {self._prefix + key: value for key, value in defaults.items()}
        try:
            with inserted(prefixed | self._options):
                self._ksp.setFromOptions()
                self._ksp.setUp()
                self._ksp.setUpOnBlocks()
        except PETSc.Error as error:
            message = f"the inner solver with options -{self._prefix}* could not be set up"
            raise InputError(f"{message}: {error}") from error

    def _lowest_eigenvalue(self) -> float:
        """Of the preconditioned matrix on its range, from a few steps of conjugate gradients."""
        y = blocks.random(self._comm, self._b.getLocalSize(), 1, seed=0)
        r = blocks.like(y)
        rho: list[float] = []
        curvature: list[float] = []
        with Owner() as own:
            multiply = Product(self.matrix, own)
            multiply(y, r)
            steps = conjugate_gradients(self._comm, multiply, self.solve, y, r)
            for (energy,), (bend,) in islice(steps, _ESTIMATE_STEPS):
                if not energy > (_ESTIMATE_SPENT * rho[0] if rho else 0):
                    break
                rho.append(energy)
                curvature.append(bend)
        return max(ritz_value(rho, curvature, 0), _LEAST_ESTIMATE) if rho else 1.0


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def _is_complex() -> bool:
    return np.issubdtype(PETSc.ScalarType, np.complexfloating)


def _multigrid(matrix: PETSc.Mat) -> dict[str, Any]:
    if not _is_complex():
        return _BOOMERAMG if has_package("hypre") else _GAMG
    # PCMG does not conjugate, so the interpolation must not be smoothed with complex entries.
    imaginary = matrix.comm.tompi4py().allreduce(local_rows(matrix).data.imag.any(), op=MPI.LOR)
    return _GAMG | {"pc_gamg_agg_nsmooths": 0 if imaginary else 1}


def _direct(comm: MPI.Comm) -> dict[str, Any]:
    kind = "lu" if _is_complex() else "cholesky"
    if comm.size == 1 and kind == "cholesky" and has_package("suitesparse"):
        return {"pc_type": kind, "pc_factor_mat_solver_type": "cholmod"}
    if has_package("mumps"):
        # Without pivoting, which stiff parts would provoke until its work space runs out.
        return {"pc_type": kind, "pc_factor_mat_solver_type": "mumps", "mat_mumps_cntl_1": 0.0}
    return {
        "pc_type": "redundant",
        "redundant_pc_type": kind,
        "redundant_pc_factor_mat_ordering_type": "nd",
    }
