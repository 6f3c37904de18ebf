"""How much memory there is, so that what could not fit is refused before it is allocated."""

from __future__ import annotations

import os
import re
import resource
from contextlib import suppress
from pathlib import Path

from .deferred import MPI
from .errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_RANKS_OF_A_NODE = "OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"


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


def spare_memory(comm: MPI.Comm) -> float:
    """The bytes that a rank may take unasked: a quarter of its share, and half of what is free."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharers = node.size
    node.Free()
    if comm.size < MPI.COMM_WORLD.size:  # the other ranks cannot be asked
        told = next(filter(None, map(os.environ.get, _RANKS_OF_A_NODE)), None)
        sharers = max(sharers, int(told or min(MPI.COMM_WORLD.size, os.cpu_count() or 1)))
    spare = memory() / 4
    with suppress(OSError, IndexError):
        free = re.findall(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text())[0]
        spare = min(spare, 1024 * int(free) / 2)
    return float(comm.allreduce(spare / sharers, op=MPI.MIN))
