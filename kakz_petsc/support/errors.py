"""Errors and warnings that every rank agrees on.

An exception raised on one rank leaves the others waiting for it, so checks of local data go
through `require` or `together`.
"""

from __future__ import annotations

import functools
import inspect
import os
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar, cast

import numpy as np

from .deferred import MPI, PETSc

Callback = TypeVar("Callback", bound=Callable[..., None])

_printed: set[str] = set()
_wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


class InputError(ValueError):
    """A matrix, vector, attachment, option or file cannot be used. Raised on every rank."""


class UnsuitableError(InputError):
    """A form does not suit the matrix. `fault` is the reason to give for trying another."""

    def __init__(self, message: str, fault: str = "") -> None:
        super().__init__(f"{message}; use -pc_kacd_form rows")
        self.fault = fault


class IndefiniteError(UnsuitableError):
    """A matrix in the gram form has a negative eigenvalue."""

    def __init__(self, evidence: str) -> None:
        need = "the gram form needs a positive semidefinite matrix"
        fault = f"is indefinite ({evidence})"
        super().__init__(f"{need}, but this one {fault}", f"the matrix {fault}")


def require(comm: MPI.Comm, holds: object, message: str) -> None:
    """Raise `InputError` everywhere, with the first failing rank's message, unless all hold."""
    comm.Allreduce(MPI.IN_PLACE, first := np.array(comm.size if holds else comm.rank), MPI.MIN)
    if first < comm.size:
        raise InputError(comm.bcast(message, root=int(first)))


@contextmanager
def together(comm: MPI.Comm, context: str = "") -> Iterator[None]:
    """Run rank-local code; if it fails on any rank, raise `InputError` on all of them.

    The body must not communicate. `context` is put before the message.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    cause = str(failure) or type(failure).__name__
    try:
        require(comm, failure is None, f"{context}: {cause}" if context else cause)
    except InputError as agreed:
        raise agreed from failure


def warn(message: str, comm: PETSc.Comm | None = None) -> None:
    """Say why a solve failed, where raising would leave PETSc's objects locked.

    A Python program can catch the warning, on every rank. For any other, one rank prints it.
    """
    message = _wording.get()(message)
    if not _in_foreign_host():
        warnings.warn(f"kakz_petsc: {message}", RuntimeWarning, stacklevel=2)
    elif (comm is None or comm.rank == 0) and message not in _printed:
        _printed.add(message)
        os.write(2, f"kakz_petsc: {message}\n".encode())


@contextmanager
def reworded(wording: Callable[[str], str]) -> Iterator[None]:
    """Warnings and input errors within are passed through this function."""
    token = _wording.set(wording)
    try:
        yield
    except InputError as error:
        error.args = (wording(str(error)),)
        raise
    finally:
        _wording.reset(token)


@contextmanager
def interruptible(comm: PETSc.Comm) -> Iterator[None]:
    """On several ranks, Ctrl-C ends the process at once, as it ends a C program.

    Python would raise KeyboardInterrupt only on the ranks that are not waiting inside MPI, and
    those would then wait for the others in PetscFinalize. A handler of the program's own stays.
    """
    ours = (
        comm.size > 1
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        and threading.current_thread() is threading.main_thread()
    )
    try:
        if ours:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def callback(method: Callback) -> Callback:
    """For the methods that PETSc calls: print the cause of an error that nobody else would."""

    @functools.wraps(method)
    def reporting(self: object, solver: PETSc.Object, *arguments: object) -> None:
        try:
            with interruptible(solver.comm):
                method(self, solver, *arguments)
        except Exception as error:
            if inspect.stack(0)[1:]:  # Python code will see it
                raise
            cause = error.__cause__ if isinstance(error, PETSc.Error) else error
            if isinstance(cause, InputError):
                _printed.discard(str(cause))
                warn(str(cause), solver.comm)
                solver.comm.barrier()  # the first rank to return ends the job
            elif cause is not None and not isinstance(cause, _Reported):
                traceback.print_exc()
            raise _Reported("see the message above") from None

    return cast(Callback, reporting)


class _Reported(RuntimeError):
    """Newer PETSc prints this on every rank."""


def _in_foreign_host() -> bool:
    """Whether the outermost Python code is ours, so that a C or Fortran program has called it."""
    *_, (outermost, _) = traceback.walk_stack(inspect.currentframe())
    return outermost.f_globals.get("__name__", "").startswith("kakz_petsc.")
