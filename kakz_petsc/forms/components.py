"""Whether unknowns come in nodes of two or three components, in a matrix that is not definite."""

from __future__ import annotations

import numpy as np

from ..support import blocks
from ..support.deferred import Array
from ..support.matrices import Product

_SMOOTH_COMB = 0.2  # the mean Jacobi step on a constant in one true component is smaller


def components(product: Product, chosen: Array, fixed: Array, diagonal: Array) -> tuple[float, int]:
    """The misfit, and the components of a node: every so-manyth `chosen` unknown is one field."""
    comm, fits = product.matrix.comm.tompi4py(), [(_SMOOTH_COMB, 1)]
    places = np.cumsum(chosen) + comm.scan(int(chosen.sum())) - chosen.sum()
    for size in 2, 3:
        comb = chosen & ~fixed & (diagonal > 0) & (places % size == 0)
        product(blocks.zeros(len(comb)) + comb[:, None], forces := blocks.zeros(len(comb)))
        ratios = np.minimum(abs(forces[comb, 0]) / diagonal[comb], 1)
        total, count = blocks.allsum(comm, np.array([ratios.sum(), len(ratios)]))
        fits.append((total / count if count else 1, size))
    return min(fits)
