"""Values from a file as this PETSc build's scalars."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...support.deferred import Array, PETSc
from ...support.errors import InputError


def as_scalars(values: Array, place: Callable[[int], str], start: int = 0) -> Array:
    """Convert a 1-D array, or name its first unusable value by `place(start + position)`."""
    if np.iscomplexobj(values) and np.dtype(PETSc.ScalarType).kind != "c":
        if values.imag.any():
            first = int(np.argmax(values.imag != 0))
            raise InputError(
                f"{place(start + first)} is complex, {values[first]}, but this PETSc is built "
                "for real numbers; use a complex build"
            )
        values = values.real
    with np.errstate(over="ignore"):
        scalars = np.ascontiguousarray(values, dtype=PETSc.ScalarType)
    finite = np.isfinite(scalars)
    if not finite.all():
        first = int(np.argmin(finite))
        fault = "NaN" if np.isnan(scalars[first]) else "Inf (infinite, or too large to represent)"
        raise InputError(f"{place(start + first)} is {fault}")
    return scalars


def vector_place(position: int) -> str:
    return f"value {position + 1} (counting from 1)"


def matrix_place(offsets: Array, columns: Array, position: int) -> str:
    """Name an entry of a matrix in compressed rows."""
    row = np.searchsorted(offsets, position, side="right")
    return f"the entry in row {row}, column {columns[position] + 1} (counting from 1)"
