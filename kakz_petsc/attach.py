"""What the user knows about a matrix, composed on it so that every solver of it can see it.

All functions are collective, keep a reference to a PETSc object that they are given, and remove
the attachment when given None.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .support.conversion import is_assembled
from .support.deferred import MPI, Array, PETSc
from .support.errors import InputError, require, together
from .support.matrices import Owner, dense_matrix, from_local_rows
from .support.options import WIDEST_KERNEL
from .support.patterns import checked_copy

DEPENDENT_ROWS = "kakz_dependent_rows"
KERNEL = "kakz_kernel"
PATCHES = "kakz_patches"
COARSE_SPACE = "kakz_coarse_space"


def set_dependent_rows(A: PETSc.Mat, rows: PETSc.IS | Sequence[int] | Array | None) -> None:
    """Mark the rows of A that are nearly combinations of the others: the paper's A1.

    Parameters
    ----------
    rows
        An index set, or the global indices of the marked rows that this rank owns.
    """
    _check_call(A, rows, "the dependent rows")
    with Owner() as own:
        if rows is not None and not isinstance(rows, PETSc.Object):
            with together(A.comm.tompi4py(), "dependent rows"):
                indices = _indices(rows, A.getSize()[0])
            rows = own(PETSc.IS().createGeneral(indices, comm=A.comm))
        if rows is not None:
            owned_dependent_rows(A, rows)
        _compose(A, DEPENDENT_ROWS, rows)


def set_kernel(A: PETSc.Mat, S: Any) -> None:
    """Attach vectors that the Gram operator nearly annihilates. They may be dependent.

    Parameters
    ----------
    S
        A dense or sparse Mat, a list of Vecs, or this rank's rows as a 2-D NumPy or SciPy array.
        It is laid out like the rows of A, or like its columns for the columns form.
    """
    _attach_subspace(A, KERNEL, S, "the kernel")


def set_coarse_space(A: PETSc.Mat, P: Any) -> None:
    """Attach one more subspace, such as a coarser mesh's, for independence of the mesh size.

    Parameters
    ----------
    P
        A sparse Mat, unknowns by coarse unknowns, or this rank's rows of it as a SciPy matrix.
    """
    _attach_subspace(A, COARSE_SPACE, P, "the coarse space")


def set_patches(A: PETSc.Mat, P: Any) -> None:
    """Attach sets of unknowns to relax together. They may overlap and cross ranks.

    Parameters
    ----------
    P
        A sparse Mat, unknowns by patches, with a nonzero for each member; or this rank's list of
        patches, each an array of global indices.
    """
    _check_call(A, P, "the patches")
    with Owner() as own:
        if P is not None and not isinstance(P, PETSc.Object) and not sp.issparse(P):
            local, total = A.getSizes()[0]
            with together(A.comm.tompi4py(), "patches"):
                patches = [np.atleast_1d(patch) for patch in P if np.size(patch)]
                members = _indices(np.concatenate(patches) if patches else [], total)
                first = np.cumsum([0, *map(len, patches)])
                lists = sp.csr_matrix(
                    (np.ones(len(members)), members, first), (len(patches), total)
                )
            P = own(own(from_local_rows(lists, A.comm, local)).transpose(PETSc.Mat()))
        _attach_subspace(A, PATCHES, P, "the matrix of patches")


def check_subspace(A: PETSc.Mat, S: Any, name: str, layouts: Sequence[tuple[int, int]]) -> None:
    """Refuse an S that is not an assembled Mat on A's ranks, with rows in one of these layouts."""
    comm = A.comm.tompi4py()
    require(comm, isinstance(S, PETSc.Mat), f"{name} must be a Mat, not {type(S).__name__}")
    require(comm, _same_ranks(A, S), f"{name} must be on the matrix's communicator")
    require(comm, is_assembled(S), f"{name} is not assembled")
    local, total = S.getSizes()[0]
    matching = [layout for layout in layouts if layout[1] == total]
    if not matching:
        sizes = " or ".join(sorted({str(layout[1]) for layout in layouts}))
        raise InputError(f"{name} has the wrong size: {total} rows, where {sizes} are needed")
    if not any(comm.allreduce(layout[0] == local, op=MPI.LAND) for layout in matching):
        raise InputError(f"{name} has the wrong layout: its rows are divided unlike the matrix's")
    if "dense" in S.getType():
        _check_width(S.getSize()[1], name)


def owned_dependent_rows(A: PETSc.Mat, rows: Any) -> Array:
    """The local numbers of the marked rows that this rank owns, whichever rank listed them."""
    comm = A.comm.tompi4py()
    total = A.getSize()[0]
    require(comm, isinstance(rows, PETSc.IS), "the dependent rows must be an IS or indices")
    local = rows.comm.size == 1 or _same_ranks(A, rows)
    require(comm, local, "the dependent rows must be on the matrix's communicator")
    with together(comm, "dependent rows"):
        listed = np.unique(_indices(rows.getIndices(), total))
    marked = np.unique(np.concatenate(comm.allgather(listed[: WIDEST_KERNEL + 1])))
    if 0 < total == len(marked):
        raise InputError("all rows are marked as dependent, so there are none to depend on")
    if len(marked) > WIDEST_KERNEL:
        raise InputError(f"more rows are marked as dependent than the limit of {WIDEST_KERNEL}")
    start, stop = A.getOwnershipRange()
    return marked[(marked >= start) & (marked < stop)] - start


def _check_call(A: PETSc.Mat, value: Any, name: str) -> None:
    """Ranks that take different branches would wait for each other."""
    if not (isinstance(A, PETSc.Mat) and A):
        raise InputError(f"{name} must be attached to a PETSc Mat, not {type(A).__name__}")
    comm = A.comm.tompi4py()
    divided = A.getType() and min(A.getLocalSize()) >= 0 and min(A.getSize()) >= 0
    require(comm, divided, f"call setUp() or assemble() on the matrix before attaching {name}")
    kind = type(value).__name__ if isinstance(value, PETSc.Mat | PETSc.IS | None) else "values"
    kinds = sorted(set(comm.allgather("sparse" if sp.issparse(value) else kind)))
    if len(kinds) > 1:
        raise InputError(
            f"all ranks must give {name} in the same way, not as {' and '.join(kinds)}; "
            "a rank that has none gives an empty list or array"
        )


def _attach_subspace(A: PETSc.Mat, key: str, S: Any, name: str) -> None:
    _check_call(A, S, name)
    comm = A.comm.tompi4py()
    with Owner() as own:
        if S is not None and not isinstance(S, PETSc.Mat):
            with together(comm, name):
                rows = _local_block(A, S)
            width = comm.allreduce(rows.shape[1], op=MPI.MAX)
            if rows.shape[0] == 0 and not sp.issparse(rows):
                rows = rows.reshape(0, width)
            require(
                comm, rows.shape[1] == width, f"{name} has different columns on different ranks"
            )
            S = own(
                from_local_rows(rows, A.comm) if sp.issparse(rows) else dense_matrix(rows, A.comm)
            )
        if S is not None:
            check_subspace(A, S, name, A.getSizes())
        _compose(A, key, S)


def _local_block(A: PETSc.Mat, S: Any) -> Any:
    if isinstance(S, PETSc.Vec):
        S = [S]
    if isinstance(S, list | tuple) and all(isinstance(v, PETSc.Vec) for v in S):
        if not all(_same_ranks(A, v) for v in S):
            raise ValueError("the vectors must be on the matrix's communicator")
        _check_width(len(S), "it")
        S = np.column_stack([v.array_r for v in S] or [np.zeros((A.getLocalSize()[0], 0))])
    if not sp.issparse(S):
        S = np.asarray(S)
        S = S[:, None] if S.ndim == 1 else S
        if S.ndim != 2 or S.dtype.kind not in "biufc":
            raise ValueError("expected a Mat, a list of Vecs or a 2-D array of numbers")
        _check_width(S.shape[1], "it")
    if not np.can_cast(S.dtype, PETSc.ScalarType, "same_kind"):
        raise ValueError("it is complex, but this PETSc is built for real numbers")
    return checked_copy(S) if sp.issparse(S) else S


def _check_width(columns: int, name: str) -> None:
    if columns > WIDEST_KERNEL:
        raise InputError(
            f"{name} has {columns} dense columns, and the limit is {WIDEST_KERNEL}: "
            "give a sparse matrix"
        )


def _indices(values: Any, size: int) -> Array:
    indices = np.asarray(values).ravel()
    if indices.size and indices.dtype.kind not in "iu":
        raise ValueError(f"indices must be integers, not {indices.dtype}")
    outside = indices[(indices < 0) | (indices >= size)]
    if outside.size:
        raise ValueError(f"index {outside[0]} is out of range for {size} rows")
    return indices.astype(PETSc.IntType)


def _same_ranks(A: PETSc.Mat, other: PETSc.Object) -> bool:
    if not other:
        return False
    return MPI.Comm.Compare(A.comm.tompi4py(), other.comm.tompi4py()) in (MPI.IDENT, MPI.CONGRUENT)


def _compose(A: PETSc.Mat, key: str, attachment: PETSc.Object | None) -> None:
    A.compose(key, attachment)
    A.stateIncrease()  # so that a preconditioner that is already set up looks again
