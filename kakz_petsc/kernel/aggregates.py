"""The modes on rigid aggregates: a coarse space that contains the near kernel of stiff parts."""

from __future__ import annotations

import numpy as np

from ..corrections.subspace import Subspace
from ..multilevel.aggregation import has_contrast
from ..multilevel.multigrid import Multilevel
from ..smoothers.base import Smoother
from ..smoothers.point import PointSmoother
from ..support import blocks
from ..support.decisions import Verdict
from ..support.deferred import MPI
from ..support.logs import event
from .base import Context, Contribution, Subspaces

NAME = "aggregates"

# Null vectors are dense. Their entries may be so many, or so many times the matrix's.
_NULL_ENTRIES, _NULL_SHARE = 4e6, 4
DOMINANCE_SLACK = 1e-14
"""Of the diagonal: a row sum of zero, up to rounding."""
_RIGID = 3  # attached modes; so many are rigid motions, which are attached for aggregates
_FEW_DIGITS = 1e-6  # the same, in a matrix that has been printed to a file


def find(context: Context, known: Subspaces) -> Contribution:
    smoother, modes, settings = context.smoother, context.modes, context.settings
    assert isinstance(smoother, PointSmoother)
    name = f"{modes.name} on aggregates"
    multilevel = Multilevel(
        smoother.matrix,
        context.own,
        modes.vectors,
        modes.block,
        modes.free,
        settings.omega,
        context.previous.get(NAME),
        smoother.spare_rows(),
        smoother.diagonal,
        name,
        has_stiff_parts(context),
        modes.nodes,
    )
    count, null = multilevel.nullity, None
    affordable = count * smoother.layout[1] <= max(_NULL_ENTRIES, _NULL_SHARE * smoother.nonzeros)
    if affordable and count > np.count_nonzero(known.ritz.sigma <= smoother.noise):
        null = multilevel.null_vectors()
    if settings.inner_options("coarse") and not multilevel.is_empty:
        basis = multilevel.prolongator(context.own)
        space = Subspace(basis, "coarse", name, direct=modes.vectors.shape[1] > 1)
        return Contribution(NAME, vectors=null, spaces=(space,), keep=multilevel.kept)
    return Contribution(NAME, vectors=null, multilevel=multilevel, keep=multilevel.kept)


def is_worthwhile(context: Context, known: Subspaces, large: bool) -> Verdict:
    """`large` says that the attached subspaces are."""
    settings = context.settings
    if not settings.searching and not (
        settings.correcting and context.near_null.shape[1] >= _RIGID
    ):
        return Verdict(False, f"-pc_kacd_kernel is {settings.kernel}")
    if not settings.searching and settings.is_smoother:
        return Verdict(False, f"-pc_kacd_kernel is {settings.kernel} in a multigrid smoother")
    if not isinstance(context.smoother, PointSmoother):
        return Verdict(False, "the sweep is not by points")
    bare_field = not context.near_null.shape[1] and any(space.is_field for space in known.spaces)
    if large and (known.has_coarse_space or bare_field):
        return Verdict(False, "a large subspace is attached")
    with event("Graph"):
        modes = context.modes
    if not (modes.are_near_null or np.any(modes.sigma < settings.wanted_modes)):
        return Verdict(False, f"the modes ({modes.name}) have too much energy")
    if not known.has_coarse_space:
        return Verdict(True, f"the modes ({modes.name}) have little energy")
    if has_stiff_parts(context) and not known.has_sparse_kernel:
        return Verdict(True, "the attached coarse space may not contain the stiff parts' motions")
    return Verdict(False, "a coarse space is attached")


def has_stiff_parts(context: Context) -> bool:
    return has_contrast(context.smoother.comm, context.smoother.diagonal[context.modes.free])


def is_laplacian(smoother: PointSmoother, quick: Smoother) -> bool:
    """Whether no coupling is positive and no row sum negative, but for entries of few digits."""
    ones = blocks.zeros(smoother.size) + 1
    quick.multiply(ones, sums := blocks.like(ones))
    excess, slack = smoother.diagonal - smoother.off_diagonal, _FEW_DIGITS * smoother.diagonal
    holds = np.all(
        (abs(sums[:, 0] - excess) <= DOMINANCE_SLACK * smoother.diagonal) & (excess >= -slack)
    )
    return bool(smoother.comm.allreduce(holds, op=MPI.LAND))
