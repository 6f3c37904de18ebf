"""Decides which sources are called, and records why."""

from __future__ import annotations

from ..corrections.gathered import gathered_limit
from ..support.decisions import Decisions, Verdict
from ..support.logs import event
from ..sweeps.point import PointSweep
from . import (
    aggregates,
    attached,
    dependent_rows,
    floating,
    null_spaces,
    search,
    spending,
    stiff_parts,
)
from .base import Known, Scene
from .local.choice import with_local_kernel, with_nodal_space
from .local.kernel import NAME as LOCAL
from .plan import Plan

_FEWEST_TO_AGGREGATE = 10_000  # a smaller problem is solved before a coarse space pays


def choose(scene: Scene) -> Plan:
    """The set-up, from top to bottom."""
    given, settings = scene.given, scene.settings
    decisions = Decisions()
    known = Known.nothing(scene)

    # What the user has attached.
    if settings.trusting and given.dependent_rows is not None:
        known = known.plus(dependent_rows.find(scene, known))
    if settings.trusting and given.kernel is not None:
        known = known.plus(attached.find_kernel(scene, known))
    kernel_given = bool(known.sources)
    if settings.correcting and given.coarse_space is not None:
        known = known.plus(attached.find_coarse_space(scene, known))
    if settings.correcting:
        known = known.plus(null_spaces.find_null(scene, known))
    informed = bool(known.sources or known.spaces or scene.near_null.shape[1])
    large = known.sparse_columns > gathered_limit(scene.sweep)

    # What the graph shows.
    with event("Graph"):
        if decisions.note("graph study", _graph_helps(scene, large)):
            in_parts = False
            if not kernel_given:
                parts = stiff_parts.find(scene, known)
                known, in_parts = known.plus(parts), bool(parts)
            if scene.near_null.shape[1] and not (in_parts or kernel_given):
                known = known.plus(null_spaces.find_near_null(scene, known))
            elif scene.near_null.shape[1] or not kernel_given:
                known = known.plus(floating.find(scene, known))
            if decisions.note("aggregates", _aggregates_help(scene, known)):
                known = known.plus(aggregates.find(scene, known))
        elif settings.trusting or (
            settings.searching and isinstance(scene.sweep, PointSweep) and not large
        ):
            known = known.plus(null_spaces.find_near_null(scene, known))
    if large and known.has_sparse_kernel and _by_points(scene):
        known = with_nodal_space(scene, known, decisions)
    known = known.assembled()

    # What a search among neighbours shows.
    if _by_points(scene) and not kernel_given:
        known = with_local_kernel(scene, known, decisions)
        large = large or LOCAL in known.sources

    # What only the spectrum shows.
    steps, verdict = spending.survey_length(scene, known, informed, large)
    if decisions.note("survey", verdict):
        with event("Detect"):
            known = search.surveyed(scene, known, steps)
            if decisions.note("search", spending.is_worthwhile(known)):
                known = known.plus(search.find(scene, known))
    return Plan(known, decisions)


def _by_points(scene: Scene) -> bool:
    return scene.settings.searching and isinstance(scene.sweep, PointSweep)


def _graph_helps(scene: Scene, large: bool) -> Verdict:
    if not scene.settings.searching:
        return Verdict(False, f"-pc_kacd_kernel is {scene.settings.kernel}")
    if not isinstance(scene.sweep, PointSweep):
        return Verdict(False, "the sweep is not by points")
    if large:
        return Verdict(False, "a large subspace is attached")
    if not scene.modes.are_near_null:
        return Verdict(False, f"the modes ({scene.modes.name}) have too much energy")
    return Verdict(True, f"the modes ({scene.modes.name}) have little energy")


def _aggregates_help(scene: Scene, known: Known) -> Verdict:
    if known.has_coarse_space:
        return Verdict(False, "a coarse space is attached")
    if scene.sweep.layout[1] < _FEWEST_TO_AGGREGATE:
        return Verdict(False, "the matrix is small")
    return Verdict(True, "the matrix is large, and no coarse space is attached")
