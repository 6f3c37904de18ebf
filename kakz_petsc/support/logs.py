"""PETSc log events, and the command's progress line."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from .deferred import PETSc

_INTERVAL = 0.25
_QUIET_START = 1.0
_next_report: float | None = None


@cache
def _events() -> dict[str, PETSc.LogEvent]:
    """All at once, since PETSc matches the ranks' events by their order."""
    names = "SetUp", "DualKernel", "Graph", "Galerkin", "Detect", "Sweep", "Correct"
    return {name: PETSc.Log.Event(f"KaCD{name}") for name in names}


def event(name: str) -> PETSc.LogEvent:
    """The event that -log_view lists as KaCD<name>; use it in a with statement."""
    return _events()[name]


def count_products(count: float) -> None:
    """Log the flops of this many multiply-adds."""
    PETSc.Log.logFlops(count * (2 if PETSc.ScalarType(0).dtype.kind == "f" else 8))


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
