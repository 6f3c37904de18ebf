"""Decides which sources are called, and records why."""

from __future__ import annotations

from ..corrections.gathered import gathered_limit
from ..support.decisions import Decisions
from ..support.logs import event
from ..sweeps.point import PointSweep
from . import attached, dependent_rows, null_spaces, search, spending
from .aggregates import with_aggregates
from .base import Known, Scene
from .local.choice import with_local_kernel, with_nodal_space
from .local.kernel import NAME as LOCAL
from .plan import Plan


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

    # What the modes and the graph show.
    known = with_aggregates(scene, known, decisions, large)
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
