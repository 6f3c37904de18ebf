"""Columns that several ranks' rows touch, for Kaczmarz sweeps that run at the same time."""

from __future__ import annotations

import numpy as np

from ..graph.halo import Halo
from ..support.deferred import Array
from ..support.matrices import Owner


class SharedColumns:
    """Component averaging: each rank sweeps its own copy of x, and the changes are then merged.

    A rank steps w times too far in a column of weight w, and contributes 1/w of its change, so
    that x stays A^H y. By Cauchy-Schwarz the merged sweep is a contraction if w is the number s of
    ranks that share the column. It still is with w = s / (1 + t / c), where c is the number of the
    rank's rows in the column and t < 2 / omega - 1; half of that slack is used.

    The copy holds x / sqrt(w) and the matrix its columns times sqrt(w), which turns the weighted
    steps into plain projections.

    Parameters
    ----------
    counts
        How many of this rank's rows touch each of its columns and ghosts.
    """

    def __init__(self, halo: Halo, counts: Array, omega: float, own: Owner) -> None:
        self._halo, n = halo, halo.owned
        sharers = (counts[:n] > 0).astype(float)
        halo.add(np.ones(len(halo.ghosts)), sharers)
        sharers = halo.extended(sharers)
        slack = 0.5 * min(1.0, 2 / omega - 1)
        self.roots = np.sqrt(np.maximum(sharers / (1 + slack / np.maximum(counts, 1)), 1))
        # A ghost that no other rank touches need not travel until the end.
        self._shared = np.flatnonzero(sharers > 1)
        self._lent = (counts[:n] == 0) & (sharers[:n] == 1)
        self._split = int(np.searchsorted(self._shared, n))
        self._inner = own(halo.part(self._shared[self._split :] - n))
        self._roots = self.roots[self._shared, None]
        self._agreed: Array | None = None

    def start_from_zero(self) -> None:
        self._agreed = None

    def exchange(self, copy: Array) -> None:
        """Bring all ranks' changes into each copy."""
        values = self._merge(copy)
        self._inner.fetch(copy[: self._halo.owned], values[self._split :])
        values[: self._split] = copy[self._shared[: self._split]]
        self._agree(copy, values)

    def collect(self, copy: Array) -> Array:
        """Turn the copy's owned rows into those of x, and return them."""
        self._merge(copy)
        copy[self._shared[self._split :]] = 0
        owned = copy[: self._halo.owned]
        self._halo.add(copy[self._halo.owned :], owned)
        return owned

    def spread(self, copy: Array) -> None:
        """The reverse of `collect`."""
        owned, ghosts = copy[: self._halo.owned], copy[self._halo.owned :]
        self._halo.fetch(owned, ghosts)
        values = copy[self._shared]
        owned[self._lent] = 0
        self._agree(copy, values)

    def _merge(self, copy: Array) -> Array:
        """Leave x in the owned rows of the shared columns. Returns room for all shared columns."""
        split = self._split
        values = copy[self._shared]
        if self._agreed is not None:
            values -= self._agreed
        values /= self._roots
        if self._agreed is not None:
            values[:split] += self._agreed[:split] * self._roots[:split]
        copy[self._shared[:split]] = values[:split]
        self._inner.add(values[split:], copy[: self._halo.owned])
        return values

    def _agree(self, copy: Array, values: Array) -> None:
        self._agreed = values / self._roots
        copy[self._shared] = self._agreed
