"""Refuse sizes that cannot be held, before anything is allocated for them."""

from __future__ import annotations

import numpy as np

from ...support.deferred import PETSc
from ...support.errors import InputError
from ...support.memory import check_memory

_BYTES_PER_LINE = 32  # per row and per column: offsets, PETSc's counters and one vector


def check_size(rows: int, columns: int, entries: int, nodes: int = 1) -> None:
    """Check a header's promise against the memory of `nodes` machines and PETSc's indices."""
    what = f"the declared size ({rows} x {columns} with {entries} entries)"
    if min(rows, columns) < 1:
        raise InputError(f"{what} has no rows or no columns")
    index, scalar = np.dtype(PETSc.IntType), np.dtype(PETSc.ScalarType)
    needed = _BYTES_PER_LINE * (rows + columns) + (index.itemsize + scalar.itemsize) * entries
    check_memory(needed, what, nodes)
    if max(rows, columns, entries) > np.iinfo(index).max:
        raise InputError(f"{what} needs a PETSc built with 64-bit indices")
