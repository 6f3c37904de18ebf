"""The modes that nothing holds in place. Their energy would not tell beside stiff parts."""

from __future__ import annotations

import numpy as np

from ..support import blocks
from .base import Found, Known, Scene

_CANDIDATE = 1e-2  # the energy norm below which a mode is looked at
_UNHELD = 1e-8  # the squared Jacobi step of a unit mode; any support makes it far larger


def find(scene: Scene, known: Known) -> Found:
    sweep, modes = scene.sweep, scene.modes
    vectors = np.ascontiguousarray(modes.ritz.vectors[:, modes.ritz.sigma < _CANDIDATE])
    if vectors.shape[1] == 0:
        return Found(modes.name)
    forces = np.empty_like(vectors)
    sweep.multiply(vectors, forces)
    forces *= blocks.reciprocal(sweep.diagonal)[:, None]
    steps, lengths = (blocks.dots(sweep.comm, block, block) for block in (forces, vectors))
    return Found(modes.name, vectors=vectors[:, steps < _UNHELD * lengths])
