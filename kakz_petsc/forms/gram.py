"""The form for a Hermitian positive semidefinite matrix, which is its own Gram operator."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .. import blocks
from ..errors import IndefiniteError, InputError
from ..kernel.dense import ritz_vectors
from ..kernel.gathered import gathered_limit
from ..kernel.given import Given, null_vectors, subspace_rows
from ..kernel.graph import StrongGraph
from ..kernel.plan import CHEAP, Memory, Plan
from ..kernel.search import complete
from ..kernel.subspace import Subspace
from ..matrices import Owner, Product
from ..monitoring import event
from ..options import Settings
from ..runtime import MPI, Array, PETSc
from ..sweeps.patch import PatchSweep
from ..sweeps.point import PointSweep
from ..systems import System
from .base import Form

_FEWEST_TO_AGGREGATE = 10_000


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
            patches = sp.csr_matrix(subspace_rows(A, given.patches, "the patches"))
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
                _add_structure(plan, sweep, near_null)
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
    if A.getOwnershipRanges().tolist() != A.getOwnershipRangesColumn().tolist():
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


def _add_structure(plan: Plan, sweep: PointSweep, near_null: Array) -> None:
    """Restrict the near-null modes to the stiff parts as a kernel, and to small aggregates."""
    block = sweep.matrix.getBlockSize()
    modes = near_null
    if not near_null.shape[1]:
        modes = np.tile(np.eye(block, dtype=near_null.dtype), (sweep.size // block, 1))
    modes = modes * plan.active[:, None]
    source = "near-null space" if near_null.shape[1] else "constants"
    vectors, sigma = ritz_vectors(sweep, modes)
    if not np.any(sigma < 0.25):  # not near the null space after all
        plan.add_vectors(near_null, source)
        return

    graph = StrongGraph(sweep, block, plan.active)
    kernel_given = any(source != "null space" for source in plan.sources)
    whole = True
    if not kernel_given:
        labels, owned = graph.parts()
        whole = sweep.comm.allreduce(owned) <= 1
        if not whole:
            plan.add_sparse_kernel(plan.own(graph.restricted(modes, labels, owned)), "stiff parts")
    if near_null.shape[1] and whole and not kernel_given:
        plan.add_vectors(near_null, source)
    elif near_null.shape[1] or not kernel_given:
        plan.add_vectors(_floating(sweep, vectors[:, sigma < 1e-2]), source)

    if sweep.layout[1] >= _FEWEST_TO_AGGREGATE and not plan.has_coarse_space:
        labels, owned = graph.aggregates(max(gathered_limit(sweep) // modes.shape[1], 1))
        if sweep.comm.allreduce(owned):
            basis = plan.own(graph.restricted(modes, labels, owned))
            # The kernel deals with what lies below the shift.
            plan.spaces.append(Subspace(basis, "coarse", f"{source} on aggregates", shift=1e-10))


def _floating(sweep: PointSweep, vectors: Array) -> Array:
    """The vectors that nothing holds in place. Their energy would not tell beside stiff parts."""
    vectors = np.ascontiguousarray(vectors)
    if vectors.shape[1] == 0:
        return vectors
    forces = np.empty_like(vectors)
    sweep.multiply(vectors, forces)
    forces *= blocks.reciprocal(sweep.diagonal)[:, None]
    comm = sweep.comm
    return vectors[
        :, blocks.dots(comm, forces, forces) < 1e-8 * blocks.dots(comm, vectors, vectors)
    ]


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
