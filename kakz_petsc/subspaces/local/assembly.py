"""Joins a local kernel to the other subspaces, with the coarse space that its kind needs."""

from __future__ import annotations

from dataclasses import replace

from ...support.decisions import Decisions
from ...support.logs import event
from ...support.matrices import Owner
from ..base import Found, Known, Scene
from . import joint, kernel, nodal, repair


def with_kernel(scene: Scene, known: Known, found: Found, decisions: Decisions) -> Known:
    """The assembled `known` subspaces with a local kernel, unless that cannot be completed."""
    multilevel, others = None, known
    if not nodal.is_field_kernel(found.spaces[0].basis):
        multilevel, others = known.multilevel, replace(known, multilevel=None)
    elif not (known.multilevel and scene.near_null.shape[1]):
        # Any aggregates were made because the constant is a gradient, by chance.
        others = replace(known, multilevel=None).plus(found)
        if decisions.note("nodal space", nodal.is_worthwhile(scene, others)):
            with event("Graph"):
                others = others.plus(nodal.find(scene, others, found.keep.unchanged))
    spaces = tuple(space for space in others.spaces if space.source != kernel.NAME)
    others, built = replace(others, spaces=spaces, sparse=None), scene.own(Owner())

    def rebuilt(found: Found) -> Known:
        built.destroy()
        if multilevel is not None:
            together = joint.space(scene, found.spaces[0].basis, multilevel)
            found = replace(found, spaces=(*found.spaces, together))
        whole = others.plus(found).assembled()
        built(whole.sparse)
        return whole

    checked, verdict = repair.completed(scene, rebuilt(found), rebuilt)
    if decisions.note("complete kernel", verdict):
        if known.sparse is not None:
            known.sparse.destroy()
        return checked
    built.destroy()  # an incomplete kernel only makes the iterations dearer
    return known.plus(Found(kernel.NAME, slowest=checked.slowest))
