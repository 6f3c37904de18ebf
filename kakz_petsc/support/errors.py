"""Errors and warnings that every rank agrees on.

An exception raised on one rank leaves the others waiting for it, so checks of local data go
through `require` or `together`.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .deferred import MPI


class InputError(ValueError):
    """A matrix, vector, attachment, option or file cannot be used. Raised on every rank."""


class IndefiniteError(InputError):
    """A matrix in the gram form has a negative eigenvalue."""

    def __init__(self, evidence: str) -> None:
        super().__init__(
            f"the gram form needs a positive semidefinite matrix, but this one is indefinite "
            f"({evidence}); use -pc_kacd_form rows"
        )
        self.fault = f"the matrix is indefinite ({evidence})"


def require(comm: MPI.Comm, holds: object, message: str) -> None:
    """Raise `InputError` everywhere, with the first failing rank's message, unless all hold."""
    first = comm.allreduce(comm.size if holds else comm.rank, op=MPI.MIN)
    if first < comm.size:
        raise InputError(comm.bcast(message, root=first))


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


def warn(message: str) -> None:
    """Say why a solve failed, where raising would leave PETSc's objects locked."""
    warnings.warn(f"kakz_petsc: {message}", RuntimeWarning, stacklevel=2)
