"""Columns that several ranks' rows touch, for Kaczmarz sweeps that run at the same time."""

from __future__ import annotations

import numpy as np

from ..runtime import Array
from .halo import Halo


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

    def __init__(self, halo: Halo, counts: Array, omega: float) -> None:
        self._halo = halo
        others = np.zeros(halo.owned)
        halo.add(np.ones(len(halo.ghosts)), others)
        self._owned = np.flatnonzero(others)
        sharers = halo.extended(others + (counts[: halo.owned] > 0))
        slack = 0.5 * min(1.0, 2 / omega - 1)
        self.roots = np.sqrt(np.maximum(sharers / (1 + slack / np.maximum(counts, 1)), 1))
        self._roots = self.roots[self._owned, None], self.roots[halo.owned :, None]
        self._agreed: tuple[Array, Array] | None = None

    def start_from_zero(self) -> None:
        self._agreed = None

    def merge(self, copy: Array) -> None:
        """Add up all ranks' changes since `spread`, leaving x itself in the owned rows."""
        owned, ghosts = copy[: self._halo.owned], copy[self._halo.owned :]
        shared = owned[self._owned]
        if self._agreed is not None:
            shared -= self._agreed[0]
            ghosts -= self._agreed[1]
        shared /= self._roots[0]
        ghosts /= self._roots[1]
        if self._agreed is not None:
            shared += self._agreed[0] * self._roots[0]
        owned[self._owned] = shared
        self._halo.add(ghosts, owned)

    def spread(self, copy: Array) -> None:
        """Turn x in the owned rows into this rank's copy."""
        owned, ghosts = copy[: self._halo.owned], copy[self._halo.owned :]
        self._halo.fetch(owned, ghosts)
        self._agreed = owned[self._owned] / self._roots[0], ghosts / self._roots[1]
        owned[self._owned], ghosts[:] = self._agreed
