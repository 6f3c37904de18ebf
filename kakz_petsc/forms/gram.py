"""The form for a Hermitian positive semidefinite matrix, which is its own Gram operator."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..subspaces.given import null_vectors, subspace_rows
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.errors import IndefiniteError, InputError
from ..support.matrices import Owner, Product, is_square
from ..sweeps.patch import PatchSweep
from ..sweeps.point import PointSweep
from .base import Form, Request
from .systems import System

_ASYMMETRY = 1e-11  # relative to the diagonal: far more than assembly's rounding


class NotGramError(InputError):
    def __init__(self, fault: str) -> None:
        super().__init__(
            f"the gram form needs a symmetric (Hermitian) matrix, but this one {fault}; "
            "use -pc_kacd_form rows"
        )
        self.fault = f"the matrix {fault}"


class GramForm(Form):
    """G = A."""

    name = "gram"
    system = adjoint_system = System
    energy_power = 2
    refuted_by = ("DIVERGED_INDEFINITE_MAT",)

    def __init__(self, A: PETSc.Mat, request: Request) -> None:
        super().__init__(A, request)
        given, settings, own = request.given, request.settings, request.own
        if given.patches is not None and given.dependent_rows is not None:
            raise InputError("patches and dependent rows cannot be used together")
        diagonal = _checked_diagonal(A)
        sweep: PointSweep | PatchSweep
        if given.patches is not None and settings.correcting:
            patches = sp.csr_matrix(subspace_rows(A, given.patches, "the matrix of patches"))
            sweep = PatchSweep(A, diagonal, patches, settings.omega, own)
        else:
            sweep = PointSweep(A, diagonal, settings.omega, own)
        # Dirichlet rows are left to the sweep. Kernel vectors cut off there are better ones.
        active = (diagonal > 0) & (sweep.off_diagonal > 0)
        null = null_vectors(given.null, sweep.layout, A.comm)
        near_null = null_vectors(given.near_null, sweep.layout, A.comm)
        self.plan = request.plan(sweep, active, null, near_null)

    def apply(self, r: Array, z: Array) -> None:
        self.plan.iterator.apply(r, z)

    def apply_adjoint(self, v: Array, z: Array) -> None:
        self.plan.iterator.apply(v, z)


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
    if comm.allreduce(np.any(scale * abs(image - mirrored) > _ASYMMETRY), op=MPI.LOR):
        raise NotGramError("is nonsymmetric")
    faulty = (diagonal < 0) | ((diagonal == 0) & (image[:, 0] != 0))
    if comm.allreduce(faulty.any(), op=MPI.LOR):
        raise IndefiniteError("a diagonal entry is negative, or is zero in a row that is not")
    return diagonal
