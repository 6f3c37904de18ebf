"""The modes that nothing holds in place. Their energy would not tell beside stiff parts."""

from __future__ import annotations

from .base import Found, Known, Scene

_CANDIDATE = 1e-2  # the energy norm below which a mode is looked at
_UNHELD = 1e-8  # the squared Jacobi step of a unit mode; any support makes it far larger


def find(scene: Scene, known: Known) -> Found:
    modes = scene.modes
    unheld = (modes.sigma < _CANDIDATE) & (modes.steps < _UNHELD)
    return Found(modes.name, vectors=modes.vectors @ modes.mixes[:, unheld] * modes.free[:, None])
