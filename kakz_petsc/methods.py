"""The four methods of Yunying Ke and Hao Luo, "Robust Kaczmarz methods for nearly singular linear
systems" (arXiv:2602.21916), each under the name of its equation there.

They solve G y = b for a Gram operator G, such as A A^H. Beside the rows, which a smoother sweeps,
they relax on a subspace S that contains G's near kernel, by the correction R = S (S^H G S)^-1 S^H.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .smoothers.base import Smoother
from .smoothers.kaczmarz import KaczmarzSmoother
from .support.blocks import Scratch, combine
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
        self.smoother, self.correction, self._whole = smoother, correction, whole
        self._residual, self._step = Scratch(smoother.size), Scratch(smoother.size)

    def apply(self, b: Array, y: Array, symmetric: bool = True) -> None:
        """y = B b"""
        (self._whole or self.symkacd if symmetric else self.kacd)(b, y)

    def kacd(self, b: Array, y: Array) -> None:
        """(KaCD), from y = 0:

        y_i += omega (b - G y)_i / G_ii    for i = 1, ..., m
        y   += omega R (b - G y)
        """
        self._forward(b, y, symmetric=False)

    def symkacd(self, b: Array, y: Array) -> None:
        """(SymKaCD), Algorithm 1, from y = 0. It is KaCD, and then KaCD backwards:

        y   += omega R (b - G y)
        y_i += omega (b - G y)_i / G_ii    for i = m, ..., 1
        """
        if self.correction is None:
            with event("Sweep"):
                self.smoother.symmetric(b, y)
            return
        self._forward(b, y, symmetric=True)  # which takes both corrections at once
        with event("Sweep"):
            self.smoother.backward(b, y)

    def _forward(self, b: Array, y: Array, symmetric: bool) -> None:
        r = self._residual(y.shape[1]) if self.correction else None
        with event("Sweep"):
            self.smoother.forward(b, y, r)
        if self.correction and r is not None:
            with event("Correct"):
                step = self._step(y.shape[1])
                self.smoother.add(step, y, self.correction.solve(r, step, symmetric))


def kak(
    rows: KaczmarzSmoother, cycle: Callable[[Array, Array], None], b: Array, y: Array, x: Array
) -> None:
    """(KaK), from x = 0, for A x = b. It is KaCD on G = A A^H, seen in x = A^H y:

    x += omega (b_i - a_i x) a_i^H / |a_i|^2    for each row a_i
    x += omega A^H R (b - A x)

    With SymKaCD for the `cycle`, it is the symmetric variant. G is never formed.
    """
    with rows.tracking(x):
        cycle(b, y)


class Acceleration:
    """The state of KaACD, Algorithm 2, for vectors like `template`."""

    def __init__(self, template: Array, gamma: float) -> None:
        self._last_step, self._move = np.zeros_like(template), np.zeros_like(template)
        self.restart(gamma)

    def restart(self, gamma: float) -> None:
        """With v_k = y_k."""
        self._gamma, self._last_alpha = gamma, math.inf

    def kaacd(self, step: Array, rho: float, scale: float = 1.0) -> Array:
        """y_{k+1} - y_k, given SymKaCD's `step` at y_k, which counts `scale` times.

        alpha_k     = (gamma_k + sqrt(gamma_k^2 + 4 gamma_k)) / 2
        gamma_{k+1} = (gamma_k + rho alpha_k) / (1 + alpha_k)
        z_k         = (y_k + alpha_k v_k) / (1 + alpha_k)
        v_{k+1}     = (gamma_k v_k + rho alpha_k z_k + alpha_k (SymKaCD(z_k) - z_k))
                      / (gamma_k + rho alpha_k)
        y_{k+1}     = (y_k + alpha_k v_{k+1}) / (1 + alpha_k)

        v_k is y_k + (y_k - y_{k-1}) / alpha_{k-1}, so z_k is on the line through the last two
        iterates. The step there follows from the steps at those, which a stopping test also needs.
        """
        gamma, last_alpha, at_z = self._gamma, self._last_alpha, self._last_step
        alpha = (gamma + math.sqrt(gamma * gamma + 4 * gamma)) / 2
        theta = alpha / (1 + alpha)
        lead = theta / last_alpha  # z_k = y_k + lead (y_k - y_{k-1})
        weight = theta / (gamma + rho * alpha)
        combine(at_z, -lead, step, 1 + lead)
        carried = weight * (gamma + rho * alpha * theta) / last_alpha
        combine(self._move, carried, at_z, weight * alpha * scale)
        np.copyto(self._last_step, step)
        self._gamma, self._last_alpha = (gamma + rho * alpha) / (1 + alpha), alpha
        return self._move
