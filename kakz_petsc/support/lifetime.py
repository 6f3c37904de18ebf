"""Lets a program end without destroying its solvers.

Older petsc4py destroys what is left only after the interpreter has stopped, and a call into a
Python context then crashes. So at exit, each PC or KSP that is still ours gets a built-in type.
"""

from __future__ import annotations

import atexit
import copy

from .deferred import PETSc

_living: dict[int, tuple[PETSc.Object, str]] = {}


def register(solver: PETSc.PC | PETSc.KSP, harmless_type: str) -> None:
    if solver.handle not in _living:
        borrowed = copy.copy(solver)
        borrowed.decRef()  # the list must not keep it alive
        _living[solver.handle] = borrowed, harmless_type
        atexit.unregister(_retire)
        atexit.register(_retire)  # last, so that it runs before petsc4py's own


def forget(solver: PETSc.PC | PETSc.KSP) -> None:
    if solver.handle in _living:
        _living.pop(solver.handle)[0].incRef()  # for the wrapper to give back


def _retire() -> None:
    while _living and not PETSc.Sys.isFinalized():
        borrowed, harmless_type = _living.pop(next(iter(_living)))
        borrowed.incRef()
        borrowed.setType(harmless_type)
