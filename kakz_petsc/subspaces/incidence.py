"""Aggregates for Kaczmarz sweeps whose Gram operator is a graph Laplacian, but for signs.

Each column of the swept matrix is then a link between two rows: a branch of a network, the face
between two cells, or an observation of a worker at a firm.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..corrections.multilevel import Multilevel
from ..support import blocks
from ..support.deferred import Array
from ..support.matrices import adjoint, scaled
from ..sweeps.base import Sweep
from ..sweeps.kaczmarz import KaczmarzSweep
from ..sweeps.point import PointSweep
from ..sweeps.signs import matrix_signs
from . import aggregates
from .base import Found, Known, Scene
from .slow_modes import is_laplacian

_SMALL = 1000  # rows; a search among so few is cheap, and sees deeper than the formed G can
_GROUNDED = 1e-13  # of the diagonal: a smaller row sum may be rounding


class _Signed(Multilevel):
    """Levels of the Laplacian, as a correction between the sweeps of the matrix itself."""

    def __init__(self, levels: Multilevel, sweep: Sweep, signs: Array) -> None:
        vars(self).update(vars(levels), sweep=sweep, apply=None, has_kernel=False)
        self._levels, self._signs = levels, signs[:, None]

    def solve(self, r: Array, out: Array, symmetric: bool) -> None:
        r *= self._signs
        self._levels.solve(r, out, symmetric)
        out *= self._signs


def find(scene: Scene, known: Known) -> Found:
    """Nothing, unless the matrix is such a one and its constants have little energy."""
    sweep, own, nothing = scene.sweep, scene.temporary, Found(aggregates.NAME)
    if not (isinstance(sweep, KaczmarzSweep) and sweep.has_links and sweep.layout[1] > _SMALL):
        return nothing
    G = own(sweep.matrix.matMult(own(adjoint(sweep.matrix))))
    if (found := matrix_signs(G)) is None:
        return nothing
    signs, parts = found
    points = PointSweep(scaled(G, signs, signs), sweep.diagonal, 1.0, own, lazy=True)
    settings = replace(scene.settings, inner={})
    active, none = points.off_diagonal > 0, blocks.zeros(sweep.size, 0)
    graph = replace(scene, sweep=points, settings=settings, active=active, near_null=none)
    if not (is_laplacian(points, points) and graph.modes.are_near_null):
        return nothing
    levels = aggregates.find(graph, Known.nothing(graph))
    assert levels.multilevel is not None
    null = None
    if levels.vectors is not None:  # those are blurred by G's rounding, and these are exact
        grounded = points.diagonal - points.off_diagonal > _GROUNDED * points.diagonal
        floating, held = (
            np.concatenate(sweep.comm.allgather(np.unique(parts[chosen])))
            for chosen in (active, grounded)
        )
        members = parts[:, None] == np.setdiff1d(floating, held)
        null = blocks.zeros(*members.shape) + signs[:, None] * members
    return replace(levels, vectors=null, multilevel=_Signed(levels.multilevel, sweep, signs))
