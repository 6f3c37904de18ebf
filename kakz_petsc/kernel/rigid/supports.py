"""Next to supports, L's rows are incomplete and the coordinates stay rough.

That does harm only where the body can still move: along rollers, and in a stiff part that touches a
support at a point or along an edge.
"""

from __future__ import annotations

from itertools import combinations, islice

import numpy as np
import scipy.sparse as sp

from ...graph.nodes import Blocks
from ...support.blocks import reciprocal
from ...support.deferred import Array
from .stiffness import SUPPORTED, Stiffness, solved_in_steps

_BEYOND = 2  # the free neighbours' own free neighbours lie about half a layer further in
_RELAXATIONS = 15  # enough for two layers of nodes on a body that is held still
_STIFF = 3  # of `Stiffness.level`; the motions of a softer part need not be exact
_LAYERS = 5  # of elements in a stiff part, over which the errors from a support fade
_FIRM_LAYERS = 3  # from well within a face that is clamped, to its rim
_SHARE = 0.25  # of all nodes: with more left apart, the aggregates would be no coarse space


class Supports:
    def __init__(self, K: Stiffness) -> None:
        self._K, self._rolling = K, K.active.any(axis=1) & ~K.free
        links = np.ones(len(K.blocks.columns)), K.blocks.columns, K.blocks.first
        self._graph = sp.csr_matrix(links, (K.size, K.halo.size))
        self._has_rollers = bool(K.total(self._rolling.sum())[0])
        self._near_rollers = self._touching(self._rolling) if self._has_rollers else self._rolling

    def with_rollers(self, x: Array) -> Array:
        """The coordinates of the nodes on rollers too, exact in each plane in which they roll."""
        K = self._K
        if not self._has_rollers:
            return x
        shares = reciprocal(self._sum(1.0 * K.free))[:, None]
        near = shares * self._sum(x * K.free[:, None])
        far = shares * self._sum(near * K.free[:, None])
        x = np.where(self._rolling[:, None], near + _BEYOND * (near - far), x)
        for plane in map(list, combinations(range(K.dim), 2)):
            turn = x[:, plane[::-1]] * [-1, 1]
            x[:, plane[::-1]] = self._relaxed(turn, plane) * [-1, 1]
        return x

    def loosely_held(self) -> Array | None:
        """The nodes of stiff parts near a support, unless a wide face is clamped there."""
        K = self._K
        if not K.has_contrast:
            return None
        stiff = K.level > _STIFF
        inner = ~self._touching(K.free & ~stiff)
        firm = K.supported & ~self._touching(K.free & ~inner) & ~self._near_rollers
        for _ in range(_FIRM_LAYERS):
            firm = K.spread(1.0 * firm) > 0
        found, wider = None, stiff & K.supported & ~inner & ~firm
        for _ in range(_LAYERS):
            if not 0 < K.total(wider.sum())[0] <= _SHARE * K.count:
                break
            found, wider = wider, stiff & (K.spread(1.0 * wider) > 0)
        if found is None or not self._has_rollers:
            return found
        stiff_roller = self._rolling & (K.whole_diagonal > K.diagonal_at(_STIFF))
        return found | (stiff_roller & self._touching(found))

    def _sum(self, field: Array) -> Array:
        """Over each node and its neighbours."""
        return self._graph @ self._K.extended(field)

    def _touching(self, nodes: Array) -> Array:
        return self._sum(1.0 * nodes) > 0

    def _relaxed(self, turn: Array, plane: list[int]) -> Array:
        """A turn causes no force near rollers that let the body shift in its plane."""
        K, (values, first, columns) = self._K, self._K.blocks
        lengths, near = np.diff(first), self._near_rollers & K.active[:, plane].all(axis=1)
        entries, first = np.repeat(near, lengths), np.cumsum(np.r_[0, lengths[near]])
        part = Blocks(values[entries][:, plane][:, :, plane].copy(), first, columns[entries])
        rows, active = part.scalar_rows(K.halo.size), K.active[:, plane]

        def forces(field: Array) -> Array:
            return (rows @ K.extended(field * active).ravel()).reshape(-1, 2)

        pulls = np.dstack([forces(shift * np.ones_like(turn)) for shift in np.eye(2)])
        diagonal = K.whole_diagonal[near, None]
        rolls = np.linalg.norm(pulls, axis=(1, 2))[:, None] < SUPPORTED * diagonal
        if not K.total(rolls.sum())[0]:
            return turn
        field = np.zeros_like(turn)

        def multiply(step: Array) -> Array:
            field[near] = step
            return rolls * forces(field)

        defect = rolls * (np.einsum("nab,nb->na", pulls, turn[near]) - forces(turn))
        steps = solved_in_steps(K.comm, multiply, lambda r: r / diagonal, turn[near], defect)
        turn[near] = next(islice(steps, _RELAXATIONS, None))[0]
        return turn
