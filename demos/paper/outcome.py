"""What a solver hands back."""

from __future__ import annotations

from typing import NamedTuple

from .problems import Array


class Outcome(NamedTuple):
    x: Array
    history: Array
    """The relative residual after 0, 1, 2, ... iterations."""
    converged: bool

    def __str__(self) -> str:
        return f"{'' if self.converged else '>'}{len(self.history) - 1}"
