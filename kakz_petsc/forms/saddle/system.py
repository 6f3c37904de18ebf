"""A saddle point as the minimal-residual iteration sees it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...loops import vectors
from ...support import blocks
from ...support.deferred import Array
from ..systems import Measure, SquareSystem
from .inverses import Inverse

_NEGLIGIBLE = 1e-4  # of x, scaled: a smaller field, as a fluid at rest, counts as this large
_BY_FIELD = 8  # squared norms: of z and of x, each by field, each plain and weighted


class SaddleSystem(SquareSystem):
    """In the weighted norm, the step is that of the field which has the larger one for its size."""

    strictness = 20.0  # a residual says little of the pressure, so the estimate has to decide
    dual: Array
    is_transposed = True
    schur: tuple[Inverse, Array] | None = None
    """If its kernel is deep, with the factors that turn the multipliers into its own unknowns."""

    def make_consistent(self, r: Array) -> None:
        r[self.zero_rows] = 0
        super().make_consistent(r)

    def precondition(self, r: Array, z: Array) -> None:
        self._inverse(r, z)
        if self.is_transposed:  # or each block's inverse has left its null vectors out
            self.remove_null(z)

    def weigh(self, z: Array) -> Array:
        weighted = super().weigh(z)
        if self.schur is not None:
            inverse, factors = self.schur
            weighted[self.dual] = factors * inverse.weigh(factors * z[self.dual])
        return weighted

    def shares(self, x: Array, r: Array, z: Array | None = None, energy: float = 0) -> Array:
        fields = np.zeros(_BY_FIELD) if z is None else np.ravel([self._squares(v) for v in (z, x)])
        return np.append(super().shares(x, r, z, energy), fields)

    def measure_of(self, sums: Array) -> Measure:
        measure = super().measure_of(sums[:-_BY_FIELD])
        size = measure.weighted.solution
        if not 0 < size < np.inf:
            return measure
        steps, sizes = np.sqrt(sums[-_BY_FIELD:]).reshape(2, 2, 2)
        credit = np.maximum(sizes[:, 1], _NEGLIGIBLE * size)
        shares = steps * blocks.reciprocal(sizes) * (sizes[:, 1] / credit)[:, None]
        return measure._replace(weighted=measure.weighted._replace(step=shares.max() * size))

    def _squares(self, v: Array) -> list[tuple[float, float]]:
        return [vectors.squares(v, *field)[1:] for field in self._fields]

    @cached_property
    def _fields(self) -> list[tuple[Array, Array]]:
        """For each, ones and the weights, with zeros on the other field."""
        is_dual = np.zeros(len(self.weights))
        is_dual[self.dual] = 1
        return [(mask, mask * self.weights) for mask in (1 - is_dual, is_dual)]
