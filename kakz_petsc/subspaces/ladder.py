"""The set-up of an iterator. Each rung is climbed only if those before it leave a slow mode."""

from __future__ import annotations

from ..corrections.gathered import gathered_limit
from ..factors.ledger import FactorDue
from ..support.decisions import Decisions, Verdict
from ..support.logs import event
from ..sweeps.point import PointSweep
from . import (
    aggregates,
    attached,
    dependent_rows,
    factored,
    floating,
    incidence,
    search,
    slow_modes,
)
from .base import Found, Known, Scene
from .local import assembly, kernel, nodal
from .local.probe import probe
from .plan import Plan

_LAPLACIAN = Verdict(True, "the Gram operator is a graph Laplacian, but for signs")
_FEW_VECTORS = Verdict(False, "the vectors that were found are few")


def climb(scene: Scene) -> Plan:
    """Raises `FactorDue` once a factor is the cheapest way on, and is then called again."""
    decisions = Decisions()
    if scene.ledger.due:
        return Plan(factored.find(scene), decisions)
    known = _attached(scene)
    has_kernel = bool(known.sources)
    known = _from_the_graph(scene, _attached_spaces(scene, known), has_kernel, decisions)
    if _reads_the_graph(scene) and not has_kernel:
        known = _from_neighbours(scene, known, decisions)
    steps, verdict = slow_modes.survey_length(scene, known)
    if decisions.note("trial solve", verdict):
        with event("Detect"):
            known = slow_modes.surveyed(scene, known, steps, search.price)
            _factor_if_slow(known, search.price(known))
            if decisions.note("search", search.is_worthwhile(known)):
                known = search.searched(scene, known)
                _factor_if_slow(known, search.further(known).price)
    return Plan(known, decisions)


def _attached(scene: Scene) -> Known:
    """The kernel that the user has attached."""
    given, known = scene.given, Known.nothing(scene)
    if scene.settings.trusting and given.dependent_rows is not None:
        known = known.plus(dependent_rows.find(scene, known))
    if scene.settings.trusting and given.kernel is not None:
        known = known.plus(attached.find_kernel(scene, known))
    return known


def _attached_spaces(scene: Scene, known: Known) -> Known:
    if not scene.settings.correcting:
        return known
    if scene.given.coarse_space is not None:
        known = known.plus(attached.find_coarse_space(scene, known))
    return known.plus(Found("null space", vectors=scene.null))


def _from_the_graph(scene: Scene, known: Known, has_kernel: bool, decisions: Decisions) -> Known:
    """The near-null modes: on aggregates if those are worthwhile, and else whole."""
    has_modes = bool(scene.near_null.shape[1])
    large = known.sparse_columns > gathered_limit(scene.sweep)
    small_graph = _reads_the_graph(scene) and not large
    bare = scene.settings.searching and not (has_kernel or known.spaces)
    if bare and (found := incidence.find(scene, known)):
        decisions.note("aggregates", _LAPLACIAN)
        known = known.plus(found)
    elif decisions.note("aggregates", aggregates.is_worthwhile(scene, known, large)):
        if has_modes or not has_kernel:
            known = known.plus(floating.find(scene, known))
        known = known.plus(aggregates.find(scene, known))
    elif small_graph and not has_modes:
        known = known.plus(floating.find(scene, known))
    elif small_graph or scene.settings.trusting:
        known = known.plus(Found("near-null space", vectors=scene.near_null))
    field_given = _reads_the_graph(scene) and large and known.has_sparse_kernel
    if field_given and decisions.note("nodal space", nodal.is_worthwhile(scene, known)):
        with event("Graph"):
            known = known.plus(nodal.find(scene, known))
    return known.assembled()


def _from_neighbours(scene: Scene, known: Known, decisions: Decisions) -> Known:
    """A large kernel of sparse vectors."""
    with event("Detect"):
        seen = probe(scene, known, kernel.NAME in scene.previous)
        if seen.doubtful and scene.ledger.buy_factor_instead(kernel.price(scene)):
            raise FactorDue
        found = Found(kernel.NAME) if seen.hints is None else kernel.find(scene, seen.hints)
    if decisions.note("local kernel", seen.verdict if found or not seen.verdict else _FEW_VECTORS):
        return assembly.with_kernel(scene, known, found, decisions)
    return known.plus(Found(kernel.NAME, slowest=seen.slowest))


def _factor_if_slow(known: Known, search_price: float) -> None:
    why, ledger = "a trial solve has shown slow modes", known.scene.ledger
    if slow_modes.foresee(known):
        sure = known.searched is None and ledger.curable > 0 and search.is_by_filter(known)
        if ledger.buy_factor(why, search_price, sure):
            raise FactorDue


def _reads_the_graph(scene: Scene) -> bool:
    return scene.settings.searching and isinstance(scene.sweep, PointSweep)
