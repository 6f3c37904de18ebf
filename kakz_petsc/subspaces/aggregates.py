"""The modes on rigid aggregates: a coarse space that contains the near kernel of stiff parts."""

from __future__ import annotations

import numpy as np

from ..corrections.aggregation import has_contrast
from ..corrections.multilevel import Multilevel
from ..corrections.subspace import Subspace
from ..support.decisions import Verdict
from ..support.logs import event
from ..sweeps.point import PointSweep
from .base import Found, Known, Scene

NAME = "aggregates"

# Null vectors are dense. Their entries may be so many, or so many times the matrix's.
_NULL_ENTRIES, _NULL_SHARE = 4e6, 4


def find(scene: Scene, known: Known) -> Found:
    sweep, modes, settings = scene.sweep, scene.modes, scene.settings
    assert isinstance(sweep, PointSweep)
    name = f"{modes.name} on aggregates"
    multilevel = Multilevel(
        sweep.matrix,
        scene.own,
        modes.vectors,
        modes.block,
        modes.free,
        settings.omega,
        scene.previous.get(NAME),
        sweep.spare_rows(),
        sweep.diagonal,
    )
    multilevel.name, multilevel.has_kernel = name, _has_stiff_parts(scene)
    count, null = multilevel.nullity, None
    affordable = count * sweep.layout[1] <= max(_NULL_ENTRIES, _NULL_SHARE * sweep.nonzeros)
    if affordable and count > np.count_nonzero(known.ritz.sigma <= sweep.noise):
        null = multilevel.null_vectors()
    if settings.inner_options("coarse") and not multilevel.is_empty:
        basis = multilevel.prolongator(scene.own)
        space = Subspace(basis, "coarse", name, direct=modes.vectors.shape[1] > 1)
        return Found(NAME, vectors=null, spaces=(space,), keep=multilevel.kept)
    return Found(NAME, vectors=null, multilevel=multilevel, keep=multilevel.kept)


def is_worthwhile(scene: Scene, known: Known, large: bool) -> Verdict:
    """`large` says that the attached subspaces are."""
    if not scene.settings.searching:
        return Verdict(False, f"-pc_kacd_kernel is {scene.settings.kernel}")
    if not isinstance(scene.sweep, PointSweep):
        return Verdict(False, "the sweep is not by points")
    bare_field = not scene.near_null.shape[1] and any(space.is_field for space in known.spaces)
    if large and (known.has_coarse_space or bare_field):
        return Verdict(False, "a large subspace is attached")
    with event("Graph"):
        modes = scene.modes
    if not (modes.are_near_null or np.any(modes.sigma < scene.settings.wanted_modes)):
        return Verdict(False, f"the modes ({modes.name}) have too much energy")
    if not known.has_coarse_space:
        return Verdict(True, f"the modes ({modes.name}) have little energy")
    if _has_stiff_parts(scene) and not known.has_sparse_kernel:
        return Verdict(True, "the attached coarse space may not contain the stiff parts' motions")
    return Verdict(False, "a coarse space is attached")


def _has_stiff_parts(scene: Scene) -> bool:
    return has_contrast(scene.sweep.comm, scene.sweep.diagonal[scene.modes.free])
