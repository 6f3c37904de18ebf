"""The near-null modes of a finite-element matrix: those attached, or else constants."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..corrections.dense import Ritz, ritz_vectors
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..sweeps.base import Sweep

_NEAR_NULL = 0.25  # a unit vector of this energy norm is left to the sweep, which damps it well
_SMOOTH_COMB = 0.1  # a constant in one true component has a far smaller Rayleigh quotient


class Modes(NamedTuple):
    vectors: Array
    block: int
    """The unknowns of a node."""
    name: str
    ritz: Ritz

    @property
    def are_near_null(self) -> bool:
        return bool(np.any(self.ritz.sigma < _NEAR_NULL))


def near_null_modes(sweep: Sweep, attached: Array, active: Array) -> Modes:
    block = sweep.matrix.getBlockSize()
    vectors, name = attached, "near-null space"
    if not attached.shape[1]:
        components = block if block > 1 else _guess_components(sweep, active)
        vectors, name = _constants(sweep, components), "constants"
        if not np.any(sweep.matrix.getOwnershipRanges() % components):
            block = components
    vectors = vectors * active[:, None]
    return Modes(vectors, block, name, ritz_vectors(sweep, vectors))


def _constants(sweep: Sweep, components: int) -> Array:
    places = np.arange(sweep.start, sweep.start + sweep.size) % components
    return (places[:, None] == np.arange(components)).astype(PETSc.ScalarType)


def _guess_components(sweep: Sweep, active: Array) -> int:
    """With no block size set: a constant in one component has little energy, a comb has much."""
    for components in (3, 2):
        if sweep.layout[1] % components == 0:
            comb = _constants(sweep, components)[:, :1] * active[:, None]
            forces = np.empty_like(comb)
            sweep.multiply(comb, forces)
            energy = blocks.dots(sweep.comm, comb, forces)
            length = blocks.dots(sweep.comm, comb, comb * sweep.diagonal[:, None])
            if energy < _SMOOTH_COMB * length:
                return components
    return 1
