"""A Gram operator's first preconditioner: from what is attached, and what its graph shows."""

from __future__ import annotations

import math
from dataclasses import replace

from ..cost import Forecast
from ..direct.factorizer import Factorizer
from ..methods import Cycle
from ..multilevel.gathered import gathered_limit
from ..probe import Ending, probe
from ..smoothers.point import PointSmoother
from ..support.decisions import Decisions, Verdict
from ..support.logs import event
from . import aggregates, attached, dependent_rows, factored, floating, incidence, search, solids
from .base import Context, Contribution, Subspaces
from .local import assembly, kernel, nodal
from .local.sampling import sample
from .preconditioner import Preconditioner
from .probe_plan import plan_probe
from .trial import GramTrial

_QUICK_STAND_IN = 1e-3  # with no eigenvalue below this, the dependent rows were all that was slow
_LAPLACIAN = Verdict(True, "the Gram operator is a graph Laplacian, but for signs")
_NO_LOCAL_KERNEL = "no local kernel"
# Whatever would make one, such as a penalty, also ends the aggregates' reuse.
_AS_BEFORE = Verdict(False, "the matrix's earlier values had none, and their aggregates still fit")
_FEW_VECTORS = Verdict(False, "the vectors that were found are few")


def first_preconditioner(context: Context, factorizer: Factorizer | None) -> Preconditioner:
    """It lacks a source that was interrupted, and is then about to give way to a factor."""
    decisions, known, given = Decisions(), Subspaces.nothing(context), context.given
    if factorizer is not None:
        return Preconditioner(factored.find(context, factorizer), decisions)
    stand_in = None
    if context.settings.uses_given_kernel and given.dependent_rows is not None:
        if (found := dependent_rows.find(context, known)) is None:
            return Preconditioner(known, decisions)
        known, stand_in = known.plus(found), found.stand_in
    if context.settings.uses_given_kernel and given.kernel is not None:
        known = known.plus(attached.find_kernel(context, known))
    has_kernel = bool(known.sources)
    known, motions_price = _attached_spaces(context, known), math.inf
    if not (has_kernel or known.spaces) and solids.is_possible(context):
        context, known, motions_price = _as_a_solid(context, known, decisions)
    else:
        known = _from_the_graph(context, known, has_kernel, decisions)
    if _reads_the_graph(context) and not has_kernel:
        known = _from_neighbours(context, known, decisions)
    plan = plan_probe(context, known)
    if decisions.note("trial solve", plan.verdict):
        with event("Detect"):
            known = _probed_cheaply(known, stand_in, plan.steps) if stand_in else known
            if context.settings.searching and known.spectrum is None:
                known = known.plus(search.carried_over(context, known))
    return Preconditioner(known, decisions, plan, motions_price)


def _probed_cheaply(known: Subspaces, stand_in: Cycle, steps: int) -> Subspaces:
    most = search.limit(known, known.settings.kernel_size)
    seen = probe(GramTrial(stand_in, known.ritz.vectors[:, :0], most), steps)
    if seen.slowest > _QUICK_STAND_IN and seen.ending is Ending.CONVERGED:
        return replace(known, spectrum=seen, slowest=seen.slowest)
    return known


def _attached_spaces(context: Context, known: Subspaces) -> Subspaces:
    if not context.settings.correcting:
        return known
    if context.given.coarse_space is not None:
        known = known.plus(attached.find_coarse_space(context, known))
    return known.plus(Contribution("null space", vectors=context.null))


def _as_a_solid(
    context: Context, known: Subspaces, decisions: Decisions
) -> tuple[Context, Subspaces, float]:
    """With the rigid motions if they are needed; and their price, if they are still to be had."""
    plain, notes = None, Decisions()
    if (reason := solids.reason_at_once(context)) is None:
        plain = _from_the_graph(context, known, False, notes)
        reason = solids.reason_after_shifts(context, plain)
    if reason and (informed := solids.with_motions(context, reason, decisions)):
        del plain  # its memory is free for the new levels
        known = _from_the_graph(informed, known, False, decisions)
        return informed, known.plus(solids.kept(informed)), math.inf
    plain = plain or _from_the_graph(context, known, False, notes)
    decisions.extend(notes)
    return context, plain, math.inf if reason else solids.price(context)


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
    elif small_graph and (not has_modes or context.settings.wanted_modes):
        # A saddle point's block that has no aggregates resists the modes, as a mass matrix does.
        known = known.plus(floating.find(context, known))
    elif small_graph or context.settings.uses_given_kernel:
        known = known.plus(Contribution("near-null space", vectors=context.near_null))
    field_given = _reads_the_graph(context) and large and known.has_sparse_kernel
    if field_given and decisions.note("nodal space", nodal.is_worthwhile(context, known)):
        with event("Graph"):
            known = known.plus(nodal.find(context, known))
    return known.assembled(context.own)


def _from_neighbours(context: Context, known: Subspaces, decisions: Decisions) -> Subspaces:
    """A large kernel of sparse vectors."""
    lacking = Contribution(_NO_LOCAL_KERNEL, keep=True)
    if _NO_LOCAL_KERNEL in context.previous and known.multilevel and known.multilevel.reused:
        decisions.note("local kernel", _AS_BEFORE)
        return known.plus(lacking)
    with event("Detect"):
        seen = sample(context, known, kernel.NAME in context.previous)
        if seen.doubtful and not context.settings.forces_search:
            likely_waste = Forecast("a search would cost more", ahead=kernel.price(context))
            if context.interrupt(likely_waste):
                return known
        found = (
            Contribution(kernel.NAME) if seen.hints is None else kernel.find(context, seen.hints)
        )
    if decisions.note("local kernel", seen.verdict if found or not seen.verdict else _FEW_VECTORS):
        return assembly.with_kernel(context, known, found, decisions)
    if not seen.verdict and seen.slowest is None:
        return known.plus(lacking)
    return known.plus(Contribution(kernel.NAME, slowest=seen.slowest))


def _reads_the_graph(context: Context) -> bool:
    return context.settings.searching and isinstance(context.smoother, PointSmoother)
