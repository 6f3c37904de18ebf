"""From a solid's stiffness matrix to its rigid motions.

A stiffness matrix contains its mesh. `nodes` finds which unknowns belong together, `rough` finds
coordinates for them, `exact` makes those exact, and `supports` sees to where the body is held.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...graph.renumbering import Nodes
from ...support import blocks
from ...support.deferred import Array, PETSc
from ...support.errors import IndefiniteError
from ...support.matrices import Owner
from .exact import exact_coordinates
from .rough import Rough, rough_coordinates
from .stiffness import Stiffness
from .supports import Supports

_FEWEST_NODES = 20  # a smaller body is hardly more than one aggregate
_DRIFT = 10  # the growth of the coordinates' misfit, up to which they serve for new values
_UNRELATED = 1e-2  # a squared relative defect of this size says that they are of another mesh


class Located(NamedTuple):
    """Where the nodes lie. A recovery for the matrix's next values starts from this."""

    nodes: Nodes
    found: Rough
    misfit: float
    """The most that the coordinates may have, to serve as they are."""


class Motions(NamedTuple):
    vectors: Array
    """A row for each of this rank's rows of the matrix: 3 columns in the plane, and 6 in space."""
    nodes: Nodes
    located: Located
    reused: bool
    """Whether the earlier coordinates have served."""


def recover(
    G: PETSc.Mat, nodes: Nodes, active: Array, earlier: Located | None = None
) -> Motions | None:
    """For the `nodes` that `find_nodes` has shown. None if there are no coordinates after all."""
    with Owner() as own:
        K = Stiffness(G, nodes, active, own)
        # Motions that are exact only to a tolerance would blur the null vectors of mechanisms.
        if K.count < _FEWEST_NODES or not K.soft or K.has_loose_nodes() or K.couples_one_way():
            return None
        if earlier and K.total(not _are_same(earlier.nodes, nodes))[0]:
            earlier = None
        try:
            located = _located(K, nodes, earlier)
        except IndefiniteError:  # for others to report, if it is true of G
            return None
        if located is None:
            return None
        supports = Supports(K)
        nodes = nodes._replace(apart=supports.loosely_held())
        fields = _rigid_motions(supports.with_rollers(located.found.coordinates))
        fields = fields.reshape(K.size * K.dim, fields.shape[2])
        vectors = blocks.zeros(len(active), fields.shape[1])
        if K.renumbering:
            K.renumbering.outward(fields.astype(vectors.dtype), vectors)
        else:
            vectors[:] = fields
    return Motions(vectors, nodes, located, located is earlier)


def _located(K: Stiffness, nodes: Nodes, earlier: Located | None) -> Located | None:
    rough = None
    if earlier:
        x = earlier.found.coordinates * K.free[:, None]
        misfit, error = _misfit(K, x)
        if misfit <= earlier.misfit:
            return earlier
        rough = Rough(x, earlier.found.lowest, error) if error < _UNRELATED else None
    rough = rough or rough_coordinates(K)
    if not rough.lowest > 0:
        return None
    x, tolerance = exact_coordinates(K, rough)
    misfit, error = _misfit(K, x)
    if not error < _UNRELATED:
        return None
    x /= np.sqrt(K.total(np.vdot(x, x))[0] / K.count)
    return Located(nodes, Rough(x, rough.lowest, error), max(_DRIFT * misfit, tolerance))


def _are_same(old: Nodes, new: Nodes) -> bool:
    if old.table is None or new.table is None:
        return old.block == new.block and old.table is new.table
    return np.array_equal(old.table, new.table)


def _misfit(K: Stiffness, x: Array) -> tuple[float, float]:
    """The energy of x's defect: over x's own in the soft material, and in each node's material."""
    squares = np.sum(K.defect(x) ** 2, axis=1) * blocks.reciprocal(K.diagonal)
    totals, energy = K.total(squares.sum(), np.sum(squares / K.level)), K.gradient_energy(x)
    return (totals[0] / energy, totals[1] / energy) if energy else (np.inf, np.inf)


def _rigid_motions(x: Array) -> Array:
    """Nodes x components x motions: the shifts, and the turns in each plane."""
    dim = x.shape[1]
    motions = np.zeros((len(x), dim, dim * (dim + 1) // 2))
    motions[:, :, :dim] = np.eye(dim)
    for column, (a, b) in enumerate(combinations(range(dim), 2), dim):
        motions[:, a, column], motions[:, b, column] = -x[:, b], x[:, a]
    return motions
