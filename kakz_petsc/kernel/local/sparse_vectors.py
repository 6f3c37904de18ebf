"""One rank's search: the sparse vectors of low energy that touch its unknowns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...loops import compiled
from ...support.deferred import Array
from .neighbourhood import Neighbourhood

LARGEST_QUOTIENT = 0.03
"""A vector with more energy than this, relative to the diagonal, is left to the sweep."""

_REMEMBERED_COVERS = 6


class Rules(NamedTuple):
    """When to stop taking pivots. Energies are the seed's, which starts with 1."""

    pivots: int
    faint: float
    """Give up once no pivot's merit reaches this share of the energy."""
    patience: int = 32
    """Pivots to wait for another drop, which a jump in the coefficients causes."""
    nearness: float = 0.3
    """A pivot's merit is the energy that it saves, times this for each step from the seed."""
    small: float = 0.3
    drop: float = 2.0
    """A vector is found when one pivot divides the energy by this, and leaves it `small`."""
    further: float = 4.0
    """The same for a later drop."""
    stall: float = 0.01
    """No other drop follows if the next pivot would save less than this share."""
    quotient: float = LARGEST_QUOTIENT
    noise: float = 1e-13
    """What rounding leaves of an energy of zero."""


NARROW = Rules(pivots=24, faint=3e-4)
"""Enough for lowest-order elements, and quick to fail. It finds the small vectors first, which
large ones would hide."""
MIDDLE = Rules(pivots=48, faint=3e-4)
"""For a vertex with many unknowns, wherever the failures of wide searches would cost too much."""
WIDE = Rules(pivots=200, faint=1e-8)
"""For higher orders and awkward places. A failure costs as much as hundreds of narrow finds."""
_SECOND_ORDER_VERTEX = 96  # unknowns, at most


def for_second_order(rules: Rules) -> Rules:
    """With room for a whole vertex: before the first drop if they are wide, and after it."""
    pivots = rules.pivots if rules is NARROW else max(rules.pivots, _SECOND_ORDER_VERTEX)
    return rules._replace(pivots=pivots, patience=_SECOND_ORDER_VERTEX)


class SparseVectors:
    """Vectors on a neighbourhood. Only unknowns that are `near` a vector or a hint are seeded."""

    def __init__(self, around: Neighbourhood, hints: Array) -> None:
        self.around = around
        self._place = np.full(around.size, -1, np.int32)
        self._store = store = compiled.Store()
        self.covers = store.covers = np.zeros(around.size, np.int32)
        store.covering = np.full((around.size, _REMEMBERED_COVERS), -1, np.int32)
        store.near = np.bincount(hints, minlength=around.size).astype(np.uint8)
        self._tried: dict[Rules, Array] = {}
        self._starts, self._quotients = np.zeros(1, np.int64), np.zeros(0)
        self._support, self._values = np.zeros(0, np.int32), np.zeros(0, around.csr[2].dtype)

    def __len__(self) -> int:
        return len(self._live())

    @property
    def changes(self) -> int:
        """How many vectors it has ever taken."""
        return int(self._store.count)

    @property
    def quotients(self) -> Array:
        """Each vector's energy, relative to the diagonal."""
        return self._quotients[self._live()]

    def columns(self) -> sp.csc_matrix:
        """As columns, each with its seed last."""
        starts = self._starts[: self.changes + 1]
        arrays = self._values[: starts[-1]], self._support[: starts[-1]], starts
        return sp.csc_matrix(arrays, (self.around.size, self.changes))[:, self._live()]

    def search(self, seeds: Array, level: int, rules: Rules, allowance: float) -> float:
        """Seed, until nothing more is found, those that at most `level` vectors cover.

        Failures may cost `allowance` multiply-adds more than successes. Returns what is left.
        """
        tried, before = self._tried.setdefault(rules, np.zeros(self.around.size, np.uint8)), -1
        while before < self.changes and allowance > 0:
            before, left = self.changes, seeds[self.covers[seeds] <= level]
            while len(left) and allowance > 0:
                self._reserve(1, compiled.MOST_ENTRIES)
                passed, allowance = compiled.search(
                    *self._arguments(), left, tried, level, rules._asdict(), allowance
                )
                left = left[passed:]
        return allowance

    def refit(self, starts: Array, support: Array) -> None:
        """Add the vectors that the matrix has on these supports."""
        self._reserve(len(starts), len(support))
        supports = starts.astype(np.int64), support.astype(np.int32)
        compiled.refit(*self._arguments(), *supports, NARROW._asdict())

    def shorten(self) -> None:
        """A sum of basic vectors may have been found before its terms."""
        done = 0
        while done < self.changes:
            self._reserve(1, compiled.MOST_ENTRIES)
            done = compiled.shorten_all(*self._arguments(), done, NARROW._asdict())

    def _live(self) -> Array:
        return np.flatnonzero(self._quotients[: self.changes] < 1)

    def _arguments(self) -> tuple:
        return *self.around.csr, self.around.scale, self._place, self._store, self._values

    def _reserve(self, vectors: int, entries: int) -> None:
        store, size = self._store, self.around.size
        if self.changes + vectors > len(self._quotients):
            room = 2 * self.changes + vectors + size // 4
            self._starts = store.starts = _grown(self._starts, room + 1)
            self._quotients = store.quotients = _grown(self._quotients, room)
        used = self._starts[self.changes]
        if used + entries >= len(self._values):
            room = 2 * (used + entries + size) + 1
            self._support = store.support = _grown(self._support, room)
            self._values = _grown(self._values, room)


def _grown(array: Array, size: int) -> Array:
    larger = np.empty(size, array.dtype)
    larger[: len(array)] = array
    return larger
