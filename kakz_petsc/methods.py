"""SymKaCD's iterator: forward sweep, subspace corrections, backward sweep."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from .smoothers.base import Smoother
from .support.blocks import Scratch
from .support.deferred import Array
from .support.logs import event


class Correction(Protocol):
    def solve(self, r: Array, out: Array, symmetric: bool) -> Array | None:
        """Set `out` to the step for the residual r, which may be overwritten.

        The subspaces are visited once in order or, if `symmetric`, there and back. Returns the
        image that `Smoother.add` takes.
        """


class Cycle:
    """B, an approximate inverse of G. `whole` is a quicker way to its symmetric form."""

    def __init__(
        self,
        smoother: Smoother,
        correction: Correction | None = None,
        whole: Callable[[Array, Array], None] | None = None,
    ) -> None:
        self._whole = whole
        self.smoother = smoother
        self.correction = correction
        self._residual, self._step = Scratch(smoother.size), Scratch(smoother.size)

    def apply(self, b: Array, y: Array, symmetric: bool = True) -> None:
        """y = B b: the paper's SymKaCD from zero, or its KaCD if not `symmetric`."""
        smoother = self.smoother
        if symmetric and self._whole:
            self._whole(b, y)
            return
        if self.correction is None:
            with event("Sweep"):
                if symmetric:
                    smoother.symmetric(b, y)
                else:
                    smoother.forward(b, y, None)
            return
        r, step = self._residual(y.shape[1]), self._step(y.shape[1])
        with event("Sweep"):
            smoother.forward(b, y, r)
        with event("Correct"):
            smoother.add(step, y, self.correction.solve(r, step, symmetric))
        if symmetric:
            with event("Sweep"):
                smoother.backward(b, y)
