"""The modes on small connected sets of nodes, as a coarse space."""

from __future__ import annotations

from ..corrections.gathered import gathered_limit
from ..corrections.subspace import Subspace
from .base import Found, Known, Scene

_LEFT_TO_THE_KERNEL = 1e-10  # energies below this belong to stiff parts and floating modes


def find(scene: Scene, known: Known) -> Found:
    modes = scene.modes
    name = f"{modes.name} on aggregates"
    wanted = max(gathered_limit(scene.sweep) // modes.vectors.shape[1], 1)
    labels, owned = scene.graph.aggregates(wanted)
    if not scene.sweep.comm.allreduce(owned):
        return Found(name)
    basis = scene.own(scene.graph.restricted(modes.vectors, labels, owned))
    return Found(name, spaces=(Subspace(basis, "coarse", name, shift=_LEFT_TO_THE_KERNEL),))
