"""The kernel and the coarse space that the user has attached."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..corrections.subspace import Subspace
from ..graph.nodes import LARGEST_BLOCK
from ..multilevel.direct import MOST_FACTORED
from ..multilevel.gathered import gathered_limit
from ..smoothers.patch import PatchSmoother
from ..smoothers.point import PointSmoother
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.matrices import Owner, Product, from_local_rows, scaled
from .base import Context, Contribution, Subspaces, sparse_kernel
from .components import by_nodes, is_piecewise
from .given import subspace_rows
from .local import nodal

NAME = "given"


def find_kernel(context: Context, known: Subspaces) -> Contribution:
    A, kernel = context.smoother.matrix, context.given.kernel
    assert kernel is not None
    rows = subspace_rows(A, kernel, "the kernel")
    if not sp.issparse(rows):
        return Contribution(NAME, vectors=rows)
    if not rows.shape[1]:
        return Contribution(NAME)
    whole, columns = rows, kernel.getLocalSize()[1]
    rows = _masked(whole.copy(), context.active)
    basis = from_local_rows(rows, A.comm, columns)
    if context.settings.searching and nodal.is_redundant(basis):
        _drop_cut_columns(basis, whole, context.active)
    found = sparse_kernel(context, context.own(basis), NAME)
    if not found.spaces:
        return found
    if is_piecewise(rows, context.smoother.comm):
        # A cycle would not know which motions of the pieces have little energy.
        space = replace(found.spaces[0], direct=rows.shape[1] <= MOST_FACTORED)
        return Contribution(NAME, spaces=(space,))
    if isinstance(context.smoother, PointSmoother):
        field = nodal.kernel_space(context, basis, NAME)
        return Contribution(NAME, spaces=(field,)) if field.is_field else found
    return found


def find_coarse_space(context: Context, known: Subspaces) -> Contribution:
    """Multigrid is quickest on a vector space's components one by one."""
    smoother, given = context.smoother, context.given.coarse_space
    assert given is not None
    rows = _masked(subspace_rows(smoother.matrix, given, "the coarse space"), context.active)
    if not rows.shape[1]:
        return Contribution(NAME)
    columns, block = given.getLocalSize()[1], given.getBlockSizes()[1]
    block = block if block <= LARGEST_BLOCK else 1  # so many are not the components of a field
    direct = isinstance(smoother, PatchSmoother)
    exact = direct or rows.shape[1] <= gathered_limit(smoother)
    if block == 1 and not exact:
        rows, block = by_nodes(rows, smoother.comm)
        end = smoother.comm.scan(columns)
        columns = block * (end // block - (end - columns) // block)
    pieces = {NAME: (rows, columns, block)}
    if block > 1 and not exact and not context.settings.inner_options("coarse"):
        if any(space.is_field for space in known.spaces):
            by_component = sp.csr_matrix(
                (rows.data, rows.indices % block, rows.indptr), (smoother.size, block)
            )
            return nodal.find(context, known, by_component.toarray())
        pieces = {
            f"{NAME} (component {c})": (rows[:, c::block], columns // block, 1)
            for c in range(block)
        }
    spaces = (
        Subspace(context.own(from_local_rows(piece, given.comm, *layout)), "coarse", name, direct)
        for name, (piece, *layout) in pieces.items()
    )
    return Contribution(NAME, spaces=tuple(spaces))


def _drop_cut_columns(basis: PETSc.Mat, whole: sp.csr_matrix, active: Array) -> None:
    """A curl that has lost a fixed face has a divergence, and would spoil its whole aggregate."""
    lost = blocks.zeros(basis.getLocalSize()[1])
    with Owner() as own:
        magnitudes = own(from_local_rows(abs(whole), basis.comm, len(lost)))
        Product(magnitudes, own).adjoint(blocks.zeros(len(active)) + ~active[:, None], lost)
    scaled(basis, None, 1.0 * (lost[:, 0] == 0))


def _masked(rows: Array | sp.csr_matrix, active: Array) -> sp.csr_matrix:
    rows = sp.csr_matrix(rows)
    rows.data *= np.repeat(active, np.diff(rows.indptr))
    rows.eliminate_zeros()
    return rows
