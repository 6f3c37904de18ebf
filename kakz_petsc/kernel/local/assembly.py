"""Joins a local kernel to the other subspaces, with the coarse space that its kind needs."""

from __future__ import annotations

from dataclasses import replace

from ...corrections.subspace import Subspace
from ...multilevel.direct import MOST_FACTORED
from ...support.decisions import Decisions
from ...support.logs import event
from ..base import Context, Contribution, Subspaces
from . import kernel, nodal, repair


def with_kernel(
    context: Context, known: Subspaces, found: Contribution, decisions: Decisions
) -> Subspaces:
    """The assembled `known` subspaces with a local kernel, unless that cannot be completed."""
    (space,), multilevel = found.spaces, known.multilevel
    whole = known.plus(found)
    if multilevel and not space.is_field:
        # The levels below the first would be slow to move aggregates that a penalty ties together.
        basis = multilevel.prolongator(context.own)
        if basis.getSize()[1] <= MOST_FACTORED:
            first = Subspace(basis, "coarse", multilevel.name, direct=True)
            whole = replace(whole, multilevel=None).plus(Contribution(kernel.NAME, spaces=(first,)))
    elif space.is_field and not (multilevel and context.near_null.shape[1]):
        # Any aggregates were made because the constant is a gradient, by chance.
        whole = replace(whole, multilevel=None)
        if decisions.note("nodal space", nodal.is_worthwhile(context, whole)):
            with event("Graph"):
                whole = whole.plus(nodal.find(context, whole))
    checked, verdict = repair.completed(context, whole.assembled(context.own))
    if decisions.note("complete kernel", verdict):
        if known.sparse is not None:
            known.sparse.destroy()
        return checked
    assert checked.sparse is not None
    checked.sparse.destroy()  # an incomplete kernel only makes the iterations dearer
    return known.plus(Contribution(kernel.NAME, slowest=checked.slowest))
