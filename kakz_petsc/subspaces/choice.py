"""Decides which sources are called, and records why."""

from __future__ import annotations

from ..corrections.gathered import gathered_limit
from ..support.decisions import Decisions, Verdict
from ..support.logs import event
from ..sweeps.point import PointSweep
from . import aggregates, attached, dependent_rows, floating, null_spaces, search, spending
from .base import Found, Known, Scene
from .local import assembly, kernel, nodal
from .local.probe import probe
from .plan import Plan

_FEW_VECTORS = Verdict(False, "the vectors that were found are few")


def choose(scene: Scene) -> Plan:
    """The set-up, from top to bottom."""
    given, settings, decisions = scene.given, scene.settings, Decisions()
    has_modes = bool(scene.near_null.shape[1])
    by_points = settings.searching and isinstance(scene.sweep, PointSweep)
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
    informed = bool(known.sources or known.spaces or has_modes)
    large = known.sparse_columns > gathered_limit(scene.sweep)

    # What the modes and the graph show.
    if decisions.note("aggregates", aggregates.is_worthwhile(scene, known, large)):
        if has_modes or not kernel_given:
            known = known.plus(floating.find(scene, known))
        known = known.plus(aggregates.find(scene, known))
    elif by_points and not (large or has_modes):
        known = known.plus(floating.find(scene, known))
    elif settings.trusting or (by_points and not large):
        known = known.plus(null_spaces.find_near_null(scene, known))
    field_given = by_points and large and known.has_sparse_kernel
    if field_given and decisions.note("nodal space", nodal.is_worthwhile(scene, known)):
        with event("Graph"):
            known = known.plus(nodal.find(scene, known, reuse=False))
    known = known.assembled()

    # What a search among neighbours shows.
    if by_points and not kernel_given:
        with event("Detect"):
            seen = probe(scene, known, kernel.NAME in scene.previous)
            found = Found(kernel.NAME) if seen.hints is None else kernel.find(scene, seen.hints)
        if decisions.note(
            "local kernel", seen.verdict if found or not seen.verdict else _FEW_VECTORS
        ):
            known = assembly.with_kernel(scene, known, found, decisions)
        else:
            known = known.plus(Found(kernel.NAME, slowest=seen.slowest))
        large = large or kernel.NAME in known.sources

    # What only the spectrum shows.
    steps, verdict = spending.survey_length(scene, known, informed, large)
    if decisions.note("survey", verdict):
        with event("Detect"):
            known = search.surveyed(scene, known, steps)
            if decisions.note("search", spending.is_worthwhile(known)):
                known = known.plus(search.find(scene, known))
    return Plan(known, decisions)
