"""Matrices of which a file stores one triangle."""

from __future__ import annotations

import numpy as np

from ...support.deferred import Array
from ...support.errors import InputError

_DIAGONAL_ROUNDING = 1e-10  # the imaginary part that a computed Hermitian diagonal may have


def mirrored(i: Array, j: Array, values: Array, symmetry: str) -> tuple[Array, Array, Array]:
    """Add the triangle that the file leaves out."""
    images = {"skew-symmetric": -values, "hermitian": values.conj()}.get(symmetry, values)
    off = i != j
    with np.errstate(invalid="ignore"):
        clash = ~off & (abs(values - images) > _DIAGONAL_ROUNDING * abs(values))
    if clash.any():
        k = np.argmax(clash)
        raise InputError(f"it is declared {symmetry}, but diagonal entry {i[k] + 1} is {values[k]}")
    return np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, images[off]]


def refuse_both(i: Array, j: Array, rows: int, symmetry: str) -> None:
    """Refuse an entry that is stored along with its mirror image."""
    lower, upper = i > j, i < j
    if not (lower.any() and upper.any()):
        return
    places = np.maximum(i, j).astype(np.int64) * rows + np.minimum(i, j)
    twice = np.intersect1d(places[lower], places[upper])
    if twice.size:
        row, column = (k + 1 for k in divmod(int(twice[0]), rows))
        raise InputError(
            f"it is ambiguous: declared {symmetry}, it holds both ({row}, {column}) and "
            f"({column}, {row}); keep one triangle, or declare it general"
        )
