"""The steps from the probe to a complete local kernel, each with its reason."""

from __future__ import annotations

from dataclasses import replace

from ...support.decisions import Decisions, Verdict
from ...support.logs import event
from ...support.matrices import Owner
from ..base import Found, Known, Scene
from . import joint, kernel, nodal, repair
from .probe import probe


def with_local_kernel(scene: Scene, known: Known, decisions: Decisions) -> Known:
    """For a sweep by points, once the `known` subspaces are assembled."""
    with event("Detect"):
        seen = probe(scene, known, kernel.NAME in scene.previous)
        if seen.hints is None:
            decisions.note("local kernel", seen.verdict)
            return known.plus(Found(kernel.NAME, slowest=seen.slowest))
        found = kernel.find(scene, seen.hints)
    verdict = seen.verdict if found else Verdict(False, "the vectors that were found are few")
    if not decisions.note("local kernel", verdict):
        return known
    multilevel, others = None, known
    if not nodal.is_field_kernel(found.spaces[0].basis):
        multilevel, others = known.multilevel, replace(known, multilevel=None)
    elif not (known.multilevel and scene.near_null.shape[1]):
        # Any aggregates were made because the constant is a gradient, by chance.
        others = replace(known, multilevel=None).plus(found)
        others = with_nodal_space(scene, others, decisions, found.keep.unchanged)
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


def with_nodal_space(
    scene: Scene, known: Known, decisions: Decisions, reuse: bool = False
) -> Known:
    """For a set-up that has a sparse kernel."""
    if not decisions.note("nodal space", nodal.is_worthwhile(scene, known)):
        return known
    with event("Graph"):
        return known.plus(nodal.find(scene, known, reuse))
