"""The set-up of an iterator. Each rung is climbed only if those before it leave a slow mode."""

from __future__ import annotations

from ..direct.ledger import FactorDue
from ..multilevel.gathered import gathered_limit
from ..smoothers.point import PointSmoother
from ..support.decisions import Decisions, Verdict
from ..support.logs import event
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
from .base import Context, Contribution, Subspaces
from .local import assembly, kernel, nodal
from .local.sampling import probe
from .preconditioner import Preconditioner

_LAPLACIAN = Verdict(True, "the Gram operator is a graph Laplacian, but for signs")
_FEW_VECTORS = Verdict(False, "the vectors that were found are few")


def gather_subspaces(context: Context) -> Preconditioner:
    """Raises `FactorDue` once a factor is the cheapest way on, and is then called again."""
    decisions = Decisions()
    if context.ledger.due:
        return Preconditioner(factored.find(context), decisions)
    known = _attached(context)
    has_kernel = bool(known.sources)
    known = _from_the_graph(context, _attached_spaces(context, known), has_kernel, decisions)
    if _reads_the_graph(context) and not has_kernel:
        known = _from_neighbours(context, known, decisions)
    steps, verdict = slow_modes.survey_length(context, known)
    if decisions.note("trial solve", verdict):
        with event("Detect"):
            known = slow_modes.surveyed(context, known, steps, search.price)
            _factor_if_slow(known, search.price(known))
            if decisions.note("search", search.is_worthwhile(known)):
                known = search.searched(context, known)
                _factor_if_slow(known, search.further(known).price)
    return Preconditioner(known, decisions)


def _attached(context: Context) -> Subspaces:
    """The kernel that the user has attached."""
    given, known = context.given, Subspaces.nothing(context)
    if context.settings.uses_given_kernel and given.dependent_rows is not None:
        known = known.plus(dependent_rows.find(context, known))
    if context.settings.uses_given_kernel and given.kernel is not None:
        known = known.plus(attached.find_kernel(context, known))
    return known


def _attached_spaces(context: Context, known: Subspaces) -> Subspaces:
    if not context.settings.correcting:
        return known
    if context.given.coarse_space is not None:
        known = known.plus(attached.find_coarse_space(context, known))
    return known.plus(Contribution("null space", vectors=context.null))


def _from_the_graph(
    context: Context, known: Subspaces, has_kernel: bool, decisions: Decisions
) -> Subspaces:
    """The near-null modes: on aggregates if those are worthwhile, and else whole."""
    has_modes = bool(context.near_null.shape[1])
    large = known.sparse_columns > gathered_limit(context.smoother)
    small_graph = _reads_the_graph(context) and not large
    bare = context.settings.searching and not (has_kernel or known.spaces)
    if bare and (found := incidence.find(context, known)):
        decisions.note("aggregates", _LAPLACIAN)
        known = known.plus(found)
    elif decisions.note("aggregates", aggregates.is_worthwhile(context, known, large)):
        if has_modes or not has_kernel:
            known = known.plus(floating.find(context, known))
        known = known.plus(aggregates.find(context, known))
    elif small_graph and not has_modes:
        known = known.plus(floating.find(context, known))
    elif small_graph or context.settings.uses_given_kernel:
        known = known.plus(Contribution("near-null space", vectors=context.near_null))
    field_given = _reads_the_graph(context) and large and known.has_sparse_kernel
    if field_given and decisions.note("nodal space", nodal.is_worthwhile(context, known)):
        with event("Graph"):
            known = known.plus(nodal.find(context, known))
    return known.assembled()


def _from_neighbours(context: Context, known: Subspaces, decisions: Decisions) -> Subspaces:
    """A large kernel of sparse vectors."""
    with event("Detect"):
        seen = probe(context, known, kernel.NAME in context.previous)
        if seen.doubtful and context.ledger.buy_factor_instead(kernel.price(context)):
            raise FactorDue
        found = (
            Contribution(kernel.NAME) if seen.hints is None else kernel.find(context, seen.hints)
        )
    if decisions.note("local kernel", seen.verdict if found or not seen.verdict else _FEW_VECTORS):
        return assembly.with_kernel(context, known, found, decisions)
    return known.plus(Contribution(kernel.NAME, slowest=seen.slowest))


def _factor_if_slow(known: Subspaces, search_price: float) -> None:
    why, ledger = "a trial solve has shown slow modes", known.context.ledger
    if slow_modes.foresee(known):
        sure = known.searched is None and ledger.curable > 0 and search.is_by_filter(known)
        if ledger.buy_factor(why, search_price, sure):
            raise FactorDue


def _reads_the_graph(context: Context) -> bool:
    return context.settings.searching and isinstance(context.smoother, PointSmoother)
