"""Refuses, before it is allocated, what could not fit in memory."""

from __future__ import annotations

import os
import resource
from contextlib import suppress
from pathlib import Path

from .errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
