"""The steps from the probe to a complete local kernel, each with its reason."""

from __future__ import annotations

from ...support.decisions import Decisions, Verdict
from ...support.logs import event
from ..base import Found, Known, Scene
from . import kernel, nodal, repair
from .probe import probe


def with_local_kernel(scene: Scene, known: Known, decisions: Decisions) -> Known:
    """For a sweep by points, once the `known` subspaces are assembled."""
    with event("Detect"):
        seen = probe(scene, known, kernel.NAME in scene.previous)
        if not decisions.note("local kernel", seen.verdict) or seen.hints is None:
            return known.plus(Found(kernel.NAME, slowest=seen.slowest))
        found = kernel.find(scene, seen.hints)
    if not found:
        decisions.note("local kernel", Verdict(False, "the vectors that were found are few"))
        return known
    known = kernel.joined(known, found)
    known = with_nodal_space(scene, known, decisions, found.keep.unchanged).assembled()
    with event("Detect"):
        known, verdict = repair.completed(scene, known)
    decisions.note("complete kernel", verdict)
    return known


def with_nodal_space(
    scene: Scene, known: Known, decisions: Decisions, reuse: bool = False
) -> Known:
    """For a set-up that has a sparse kernel."""
    if not decisions.note("nodal space", nodal.is_worthwhile(scene, known)):
        return known
    with event("Graph"):
        return known.plus(nodal.find(scene, known, reuse))
