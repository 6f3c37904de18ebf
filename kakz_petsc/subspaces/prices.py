"""What iterating and searching cost, in the units of `support.budget`, summed over the ranks."""

from __future__ import annotations

from ..support.budget import CALL
from ..sweeps.iterator import Iterator
from ..sweeps.kaczmarz import KaczmarzSweep

# Measured on finite-element and circuit matrices.
_PER_NONZERO = 2  # a product and a symmetric sweep; Kaczmarz visits each entry twice as often
_PER_ROW = 8  # the vector updates
_LANES = 4  # the vectors of a block that share the cost of reading an entry
_DENSE = 0.7, 3  # times n w^2 and w^3, to orthonormalise w vectors and take their Ritz values


def step(iterator: Iterator, width: int = 1, nested: bool = False) -> float:
    """One iteration on so many vectors. `nested` sparse corrections take them one by one."""
    sweep = iterator.sweep
    rows = sweep.layout[1]
    entries = _PER_NONZERO * sweep.nonzeros * (1 + isinstance(sweep, KaczmarzSweep))
    single = CALL + entries + _PER_ROW * rows
    block = len(sweep.panels(width)) * CALL + width * (entries / _LANES + _PER_ROW * rows)
    return max(single, block) + nested * width * single


def ritz(iterator: Iterator, width: int) -> float:
    return _DENSE[0] * iterator.sweep.layout[1] * width**2 + _DENSE[1] * width**3
