"""Aggregates for Kaczmarz sweeps whose Gram operator is a graph Laplacian, but for signs.

Each column of the swept matrix is then a link between two rows: a branch of a network, the face
between two cells, or an observation of a worker at a firm.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..graph.signs import matrix_signs
from ..smoothers.kaczmarz import KaczmarzSmoother
from ..smoothers.point import PointSmoother
from ..support import blocks
from ..support.matrices import adjoint, scaled
from . import aggregates
from .base import Context, Contribution, Subspaces

_SMALL = 1000  # rows; a search among so few is cheap, and sees deeper than the formed G can
_GROUNDED = 1e-13  # of the diagonal: a smaller row sum may be rounding


def find(context: Context, known: Subspaces) -> Contribution:
    """Nothing, unless the matrix is such a one and its constants have little energy."""
    smoother, own, nothing = context.smoother, context.temporary, Contribution(aggregates.NAME)
    if not (
        isinstance(smoother, KaczmarzSmoother)
        and smoother.has_links
        and smoother.layout[1] > _SMALL
    ):
        return nothing
    G = own(smoother.matrix.matMult(own(adjoint(smoother.matrix))))
    if (found := matrix_signs(G)) is None:
        return nothing
    signs, parts = found
    points = PointSmoother(scaled(G, signs, signs), smoother.diagonal, 1.0, own, lazy=True)
    settings = replace(context.settings, inner={})
    active, none = points.off_diagonal > 0, blocks.zeros(smoother.size, 0)
    graph = replace(context, smoother=points, settings=settings, active=active, near_null=none)
    if not (aggregates.is_laplacian(points, points) and graph.modes.are_near_null):
        return nothing
    levels = aggregates.find(graph, Subspaces.nothing(graph))
    assert levels.multilevel is not None
    null = None
    if levels.vectors is not None:  # those are blurred by G's rounding, and these are exact
        grounded = points.diagonal - points.off_diagonal > _GROUNDED * points.diagonal
        floating, held = (
            np.concatenate(smoother.comm.allgather(np.unique(parts[chosen])))
            for chosen in (active, grounded)
        )
        members = parts[:, None] == np.setdiff1d(floating, held)
        null = blocks.zeros(*members.shape) + signs[:, None] * members
    return replace(levels, vectors=null, multilevel=levels.multilevel.signed(smoother, signs))
