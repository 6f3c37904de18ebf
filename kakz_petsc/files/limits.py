"""Refuse sizes that cannot be held, before anything is allocated for them."""

from __future__ import annotations

import os
import resource
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..runtime import PETSc

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_BYTES_PER_LINE = 32  # per row and per column: offsets, PETSc's counters and one vector


def memory() -> int:
    """The most bytes that this process could get."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(needed: int, what: str, nodes: int = 1) -> None:
    available = nodes * memory()
    if needed > available:
        raise InputError(
            f"{what} would need {needed / 2**30:.3g} GiB, "
            f"but there are only {available / 2**30:.3g} GiB of memory"
        )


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
