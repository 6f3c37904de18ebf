"""How much memory there is, so that what could not fit is refused before it is allocated."""

from __future__ import annotations

import math
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np

from .deferred import MPI
from .errors import InputError

# By the controller's name in /proc/self/cgroup, which version 2 leaves empty: where it is mounted,
# the files of its limits, and the entry of memory.stat for the pages that cannot be dropped.
_CGROUPS = {
    "": ("/sys/fs/cgroup", ("memory.max", "memory.high"), "anon"),
    "memory": ("/sys/fs/cgroup/memory", ("memory.limit_in_bytes",), "total_rss"),
}
_ULIMITS = {resource.RLIMIT_AS: "VmSize", resource.RLIMIT_DATA: "VmData"}
# What libraries map on first use, and cannot do without: OpenBLAS asks again for ever, and libgomp
# exits. That is a buffer of 128 MiB each for PETSc's BLAS and SciPy's, and CHOLMOD's threads.
_MAPPED_ON_FIRST_USE = 300 * 2**20
_RANKS_OF_A_NODE = "OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"


def memory() -> int:
    """The most bytes that the machine and the job's cgroups allow to their processes together."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *(limit for limit, _ in _cgroups())])


def check_memory(needed: int, what: str, nodes: int = 1) -> None:
    available = nodes * min([memory(), *(limit for limit, _ in _ulimits())])
    if needed > available:
        raise InputError(
            f"{what} would need {needed / 2**30:.3g} GiB, "
            f"but there are only {available / 2**30:.3g} GiB of memory"
        )


def room_under_ulimit() -> float:
    """Half of what this process may still map, since sizes are estimates. Often infinite."""
    left = (limit - mapped - _MAPPED_ON_FIRST_USE for limit, mapped in _ulimits())
    return max(min(left, default=math.inf) / 2, 0.0)


def spare_memory(comm: MPI.Comm) -> float:
    """The bytes that a rank may take unasked: a quarter of its share, and half of what is free."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharers = node.size
    node.Free()
    if comm.size < MPI.COMM_WORLD.size:  # the other ranks cannot be asked
        told = next(filter(None, map(os.environ.get, _RANKS_OF_A_NODE)), None)
        sharers = max(sharers, int(told or min(MPI.COMM_WORLD.size, os.cpu_count() or 1)))
    available = 1024 * _entry("/proc/meminfo", "MemAvailable", math.inf)
    free = min([available, *(limit - used for limit, used in _cgroups())])
    spare = min(memory() / 4, max(free, 0) / 2) / sharers
    return least(comm, min(spare, room_under_ulimit()))


def least(comm: MPI.Comm, room: float) -> float:
    """Over the ranks."""
    comm.Allreduce(MPI.IN_PLACE, value := np.array(room, float), MPI.MIN)
    return float(value)


def _cgroups() -> Iterator[tuple[int, float]]:
    """Each limit on this process's cgroup or one above it, with the bytes in use there."""
    paths = dict.fromkeys(_CGROUPS, "/")
    for controllers, path in re.findall(r"^\d+:([^:]*):(/.*)", _text("/proc/self/cgroup"), re.M):
        paths |= dict.fromkeys(controllers.split(","), path)
    for controller, (mount, names, in_use) in _CGROUPS.items():
        own = PurePosixPath(paths[controller])
        for group in own, *own.parents:  # a container has its own group mounted as the root
            folder = f"{mount}{group}".rstrip("/")
            for name in names:
                if (limit := _text(f"{folder}/{name}").strip()).isdigit():
                    yield int(limit), _entry(f"{folder}/memory.stat", in_use, 0)


def _ulimits() -> Iterator[tuple[int, float]]:
    """Those of -v and -d that are set, with the bytes that count against them."""
    for kind, mapped in _ULIMITS.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit, 1024 * _entry("/proc/self/status", mapped, 0)


def _entry(path: str, name: str, default: float) -> float:
    found = re.search(rf"^{name}:?\s+(\d+)", _text(path), re.M)
    return int(found[1]) if found else default


def _text(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""
