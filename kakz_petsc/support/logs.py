"""PETSc log events, and the command's progress line."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from .deferred import PETSc

_EVENTS = "SetUp", "DualKernel", "Graph", "Galerkin", "Detect", "Factor", "Sweep", "Correct"
_ON_SOME_RANKS = re.compile(r"(^|_)(telescope|mpi|bddc_coarse|hpddm)_")
_events: dict[str, PETSc.LogEvent] = {}

_INTERVAL = 0.25
_QUIET_START = 1.0
_next_report: float | None = None


def event(name: str, solver: PETSc.PC | None = None) -> AbstractContextManager[object]:
    """The event that -log_view lists as KaCD<name>; use it in a with statement.

    PETSc matches the ranks' events by their order. So all are registered at once, by the first
    `solver` that PETSc has not put on only some of the ranks.
    """
    if not _events and solver is not None:
        partial = _ON_SOME_RANKS.search(solver.getOptionsPrefix() or "")
        if not partial or solver.comm.size == PETSc.COMM_WORLD.size:
            _events.update({name: PETSc.Log.Event(f"KaCD{name}") for name in _EVENTS})
    return _events[name] if _events else nullcontext()


def count_products(count: float) -> None:
    """Log the flops of this many multiply-adds. PETSc counts complex ones four times by itself."""
    PETSc.Log.logFlops(2 * count)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Within this, work that takes over a second reports itself, if stderr is a terminal."""
    global _next_report
    if PETSc.COMM_WORLD.rank != 0 or not sys.stderr.isatty():
        yield
        return
    _next_report = first = time.monotonic() + _QUIET_START
    try:
        yield
    finally:
        if _next_report != first:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
        _next_report = None


def progress(text: str) -> None:
    global _next_report
    if _next_report is not None and time.monotonic() >= _next_report:
        _next_report = time.monotonic() + _INTERVAL
        print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)
