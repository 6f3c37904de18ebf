"""The modes on each connected part of the strong couplings, if there is more than one."""

from __future__ import annotations

from .base import Found, Known, Scene, sparse_kernel

NAME = "stiff parts"


def find(scene: Scene, known: Known) -> Found:
    labels, owned = scene.graph.parts()
    if scene.sweep.comm.allreduce(owned) <= 1:
        return Found(NAME)
    basis = scene.own(scene.graph.restricted(scene.modes.vectors, labels, owned))
    return sparse_kernel(scene, basis, NAME)
