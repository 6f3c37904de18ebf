"""The options of a command line that neither PETSc nor the solver has looked at."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from ..support.deferred import PETSc
from ..support.native import option_is_used
from ..support.options import all_options

# PETSc reads these as it starts, without a record, or as it ends.
_READ_UNSEEN = {
    *("help", "info", "get_total_flops", "memory_view", "objects_dump", "skip_petscrc"),
    *("log_view", "log_view_memory", "log_summary", "log_all", "log_mpe", "x_virtual"),
    *("malloc_dump", "malloc_test", "malloc_view", "mpi_linear_solver_server_view"),
    *("options_left", "options_view", "options_monitor", "options_monitor_cancel"),
}


def unused_options(words: list[str]) -> list[str]:
    """Those among `words`, or in an -options_file that they name. Collective.

    The environment's options and those of a .petscrc may be meant for other programs.
    """
    given = list(words)
    for before, word in zip(words, words[1:], strict=False):
        if before.lower() == "-options_file":
            with suppress(OSError):  # only rank 0 has to see it
                given += Path(word).read_text(errors="replace").split()
    names = sorted({name.lower() for name in all_options()} - _READ_UNSEEN)
    unused = {name for name in names if not option_is_used(name)}
    by_rank = PETSc.COMM_WORLD.tompi4py().allgather(unused)
    left = {f"-{name}" for name in set.intersection(*by_rank)}
    return [word for word in dict.fromkeys(given) if word.lower() in left]
