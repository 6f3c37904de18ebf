"""The modes that nothing holds in place. Their energy would not tell beside stiff parts."""

from __future__ import annotations

from .base import Context, Contribution, Subspaces

_CANDIDATE = 1e-2  # the energy norm below which a mode is looked at
_UNHELD = 1e-8  # the squared Jacobi step of a unit mode; any support makes it far larger


def find(context: Context, known: Subspaces) -> Contribution:
    modes = context.modes
    unheld = (modes.sigma < _CANDIDATE) & (modes.steps < _UNHELD)
    return Contribution(
        modes.name, vectors=modes.vectors @ modes.mixes[:, unheld] * modes.free[:, None]
    )
