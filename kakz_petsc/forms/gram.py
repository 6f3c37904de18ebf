"""The form for a Hermitian positive semidefinite matrix, which is its own Gram operator."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..corrections.gathered import gathered_limit
from ..subspaces.given import Given, null_vectors, subspace_rows
from ..subspaces.plan import CHEAP, Memory, Plan
from ..subspaces.search import complete
from ..subspaces.structure import add_structure
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import IndefiniteError, InputError
from ..support.logs import event
from ..support.matrices import Owner, Product, is_square
from ..support.options import Settings
from ..sweeps.patch import PatchSweep
from ..sweeps.point import PointSweep
from .base import Form
from .systems import System


class NotGramError(InputError):
    def __init__(self, fault: str) -> None:
        super().__init__(
            f"the gram form needs a symmetric (Hermitian) matrix, but this one {fault}; "
            "use -pc_kacd_form rows"
        )


class GramForm(Form):
    """G = A."""

    name = "gram"
    system = adjoint_system = System
    energy_power = 2
    refuted_by = ("DIVERGED_INDEFINITE_MAT",)

    def __init__(
        self, A: PETSc.Mat, given: Given, settings: Settings, memory: Memory, own: Owner
    ) -> None:
        if given.patches is not None and given.dependent_rows is not None:
            raise InputError("patches and dependent rows cannot be used together")
        diagonal = _checked_diagonal(A)
        sweep: PointSweep | PatchSweep
        if given.patches is not None and settings.kernel != "none":
            patches = sp.csr_matrix(subspace_rows(A, given.patches, "the matrix of patches"))
            sweep = PatchSweep(A, diagonal, patches, settings.omega, own)
        else:
            sweep = PointSweep(A, diagonal, settings.omega, own)
        self.plan = plan = Plan(sweep, settings, memory, own)
        # Dirichlet rows are left to the sweep. Kernel vectors cut off there are better ones.
        plan.active &= sweep.off_diagonal > 0
        null = null_vectors(given.null, sweep.layout, A.comm)
        near_null = null_vectors(given.near_null, sweep.layout, A.comm)
        plan.add_attached(given, null, direct=isinstance(sweep, PatchSweep))
        informed = bool(plan.sources or plan.spaces or near_null.shape[1])
        large = sum(space.basis.getSize()[1] for space in plan.spaces) > gathered_limit(sweep)

        if isinstance(sweep, PointSweep) and plan.searching and not large:
            with event("Graph"):
                add_structure(plan, sweep, near_null)
        elif plan.trusting:
            plan.add_vectors(near_null, "near-null space")
        if large or isinstance(sweep, PatchSweep):
            iterations = 1000 if settings.kernel == "detect" else 0
        else:
            iterations = _survey_iterations(plan, sweep, informed)
        plan.assemble()
        complete(plan, iterations)
        self.iterator = plan.finish()

    def apply(self, r: Array, z: Array) -> None:
        self.iterator.apply(r, z)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        self.iterator.apply(v, z)


def _checked_diagonal(A: PETSc.Mat) -> Array:
    """A's diagonal. Refuses a matrix that is plainly not Hermitian and positive semidefinite."""
    comm = A.comm.tompi4py()
    if A.getSize()[0] != A.getSize()[1]:
        raise NotGramError("is not square")
    if not is_square(A):
        raise NotGramError("divides its rows and its columns differently among the ranks")
    with Owner() as own:
        diagonal = own(A.getDiagonal()).array_r.real.copy()
    scale = 1 / np.sqrt(np.where(diagonal == 0, 1, abs(diagonal)))[:, None]
    x = scale * blocks.random(comm, len(scale), 1, seed=0)
    image, mirrored = np.empty_like(x), np.empty_like(x)
    with Owner() as own:
        product = Product(A, own)
        product(x, image)
        product.adjoint(x, mirrored)
    if comm.allreduce(np.any(scale * abs(image - mirrored) > 1e-11), op=MPI.LOR):
        raise NotGramError("is nonsymmetric")
    faulty = (diagonal < 0) | ((diagonal == 0) & (image[:, 0] != 0))
    if comm.allreduce(faulty.any(), op=MPI.LOR):
        raise IndefiniteError("a diagonal entry is negative, or is zero in a row that is not")
    return diagonal


def _survey_iterations(plan: Plan, sweep: PointSweep, informed: bool) -> int:
    """A survey finds a missing kernel, and shows whether the matrix is indefinite."""
    if plan.settings.kernel == "detect":
        return 1000
    affordable = min(int(CHEAP / (sweep.nonzeros + 1)), 1000)
    # A diagonally dominant matrix is semidefinite, and its graph shows its kernel.
    dominant = sweep.comm.allreduce(
        np.all(sweep.off_diagonal <= sweep.diagonal * (1 + 1e-14)), op=MPI.LAND
    )
    if affordable >= 400 and plan.searching:
        return affordable
    if dominant or (informed and affordable < 400):
        return 0
    return max(affordable, 40) if plan.searching else int(np.clip(affordable // 10, 8, 30))
