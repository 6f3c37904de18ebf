"""When the rigid motions of a bare solid are recovered. `rigid.recovery` does it.

Without the rotations, a compact body of one material takes twice the iterations, which costs less
than a recovery. A slender body takes ten times as many, and stiff parts hardly converge.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..cost import CALL
from ..smoothers.point import PointSmoother
from ..support import blocks
from ..support.decisions import Decisions, Verdict
from ..support.deferred import Array
from ..support.logs import event
from . import aggregates
from .base import Context, Contribution, Subspaces
from .modes import solid_nodes
from .rigid.nodes import QUORUM, may_be_solid
from .rigid.recovery import recover

NAME = "rigid motions"

_PRICE = 400, 200  # products with the matrix, and calls: of a recovery and the set-up after it
_FEWEST_UNKNOWNS = 500  # a search finds all slow modes of fewer
_LIGHT = 0.01  # of the diagonal: with a larger mass term, a solid has no slow modes
_PENALTY = 100  # a diagonal of so many times the rest of its row holds the unknown fixed
# The shifts' stiffness under an even load, times the squared number of nodes across a cube of as
# many. It is 0.8 to 2.5 for such a cube on a wall, and falls as a body gets longer or thinner.
_SLENDER = 0.5
_ADVICE = "if it is a solid's, attach its rigid motions with MatSetNearNullSpace"


def is_possible(context: Context) -> bool:
    """Whether the matrix could be a solid's that lacks its motions. It costs one product."""
    smoother = context.smoother
    if not (context.settings.searching and isinstance(smoother, PointSmoother)):
        return False
    if context.near_null.shape[1] or smoother.layout[1] < _FEWEST_UNKNOWNS:
        return False
    if not may_be_solid(smoother.comm, smoother.diagonal, smoother.off_diagonal, context.active):
        return False
    shift = blocks.zeros(smoother.size) + context.active[:, None]
    smoother.multiply(shift, force := blocks.like(shift))
    light = context.active & (abs(force[:, 0]) < _LIGHT * smoother.diagonal)
    # Most rows, or those with most of the stiffness: mass may outweigh a soft part.
    rows, diagonal = (light, _unpenalised(context)), smoother.diagonal
    sums = blocks.allsum(smoother.comm, np.array([[np.sum(r), diagonal @ r] for r in rows]))
    return bool(np.any(sums[0] > QUORUM * sums[1]))


def price(context: Context) -> float:
    return _PRICE[0] * context.smoother.nonzeros + _PRICE[1] * CALL * context.smoother.comm.size


def reason_at_once(context: Context) -> str | None:
    """To recover them before any aggregates are formed."""
    if context.wants_motions:
        return context.wants_motions
    if NAME in context.previous:
        return "the matrix's earlier values needed them"
    if aggregates.has_stiff_parts(context):
        return "there are stiff parts"
    shifts_serve = context.modes.block > 1 and context.modes.are_near_null
    return None if shifts_serve else "a node's unknowns are not side by side"


def reason_after_shifts(context: Context, known: Subspaces) -> str | None:
    """From what the aggregates of the shifts alone have shown."""
    if known.multilevel is None:
        return None
    if known.multilevel.nullity:
        return "a body floats"
    smoother, block = context.smoother, context.modes.block
    load = blocks.zeros(smoother.size) + (smoother.diagonal * context.modes.free)[:, None]
    known.multilevel.apply(load, sag := blocks.like(load))
    sums = np.array([load.sum().real, np.vdot(load, sag).real])
    weight, work = blocks.allsum(smoother.comm, sums)
    is_slender = weight * (smoother.layout[1] / block) ** (2 / block) < _SLENDER * work
    return "the body is slender, or loosely held" if is_slender else None


def with_motions(context: Context, reason: str, decisions: Decisions) -> Context | None:
    """The context as if they had been attached, or None if the matrix is no solid's."""
    smoother = context.smoother
    assert isinstance(smoother, PointSmoother)
    active = _unpenalised(context)
    with event("Graph"):
        if (nodes := solid_nodes(smoother, active)) is None:
            return None
        motions = recover(smoother.matrix, nodes, active, context.previous.get(NAME))
    if motions is None:
        decisions.note(NAME, Verdict(False, "no coordinates fit the matrix", _ADVICE))
        return None
    how = "kept, as they fit the new values" if motions.reused else f"recovered, as {reason}"
    decisions.note(NAME, Verdict(True, how))
    return replace(context, near_null=motions.vectors, motions=motions)


def _unpenalised(context: Context) -> Array:
    smoother = context.smoother
    assert isinstance(smoother, PointSmoother)
    return context.active & (_PENALTY * smoother.off_diagonal > smoother.diagonal)


def kept(context: Context) -> Contribution:
    """What the matrix's next values start from."""
    return Contribution(NAME, keep=context.motions and context.motions.located)
