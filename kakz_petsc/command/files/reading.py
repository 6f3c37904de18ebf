"""Distribute what rank 0 has parsed, or have PETSc load what it has checked."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...kernel.coordinates import unknowns_of_a_node
from ...support.deferred import MPI, Array, PETSc
from ...support.errors import InputError, together
from . import formats, petsc_binary
from .petsc_binary import Loadable


def read_matrix(path: str | PathLike[str], comm: PETSc.Comm) -> PETSc.Mat:
    """An assembled AIJ matrix with PETSc's default layout. Collective; rank 0 opens the file."""
    return read_system(path, comm)[0]


def read_system(path: str | PathLike[str], comm: PETSc.Comm) -> tuple[PETSc.Mat, bool]:
    """The matrix, and whether `read_vector` would find a right-hand side in the same file."""
    mpi = comm.tompi4py()
    nodes = _nodes(mpi)
    found: Any = None
    summary = None
    with together(mpi, str(path)):
        if mpi.rank == 0:
            found, blocks, with_rhs = formats.matrix(Path(path), nodes)
            summary = isinstance(found, Loadable), found.shape, blocks, with_rhs
    loadable, (rows, columns), blocks, with_rhs = mpi.bcast(summary)

    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(((None, rows), (None, columns)), bsize=blocks)
    matrix.setType(PETSc.Mat.Type.AIJ)
    if loadable:
        _load(matrix, path)
        return matrix, with_rhs

    share, extra = divmod(rows // blocks[0], mpi.size)  # as PetscSplitOwnership
    ranks = np.arange(mpi.size + 1)
    ranges = blocks[0] * (share * ranks + np.minimum(ranks, extra))
    root = mpi.rank == 0
    cuts = mpi.bcast(found.indptr[ranges] if root else None)
    lengths = _scatter(mpi, np.diff(found.indptr) if root else None, ranges, PETSc.IntType)
    indices = _scatter(mpi, found.indices if root else None, cuts, PETSc.IntType)
    values = _scatter(mpi, found.data if root else None, cuts, PETSc.ScalarType)
    del found
    offsets = np.r_[0, np.cumsum(lengths)].astype(PETSc.IntType)
    matrix.setPreallocationCSR((offsets, indices, values))
    matrix.assemble()
    return matrix, with_rhs


def read_vector(path: str | PathLike[str], like: PETSc.Vec) -> PETSc.Vec:
    """A new vector with the layout of `like`. Collective.

    The file is in any format of `read_matrix`, or plain text. Rank 0 opens it.
    """
    mpi = like.comm.tompi4py()
    nodes = _nodes(mpi)
    found: Any = None
    with together(mpi, str(path)):
        if mpi.rank == 0:
            found = formats.vector(Path(path), like.getSize(), nodes)
    if mpi.bcast(isinstance(found, Loadable)):
        plain = PETSc.Vec().createMPI(like.getSizes(), comm=like.comm)  # a DM's Vec would reorder
        _load(plain, path)
        values = plain.array_r.copy()
        plain.destroy()
    else:
        ranges = np.r_[0, np.cumsum(mpi.allgather(like.getLocalSize()))]
        values = _scatter(mpi, found, ranges, PETSc.ScalarType)
    vector = like.duplicate()
    vector.setArray(values)
    return vector


def read_points(path: str | PathLike[str], A: PETSc.Mat) -> tuple[Array, int]:
    """The point of each of this rank's unknowns, and how many unknowns a node has. Collective."""
    mpi, ranges = A.comm.tompi4py(), A.getOwnershipRangesColumn()
    whole, widths = None, None
    with together(mpi, str(path)):
        if mpi.rank == 0:
            points = formats.points(Path(path))
            widths = unknowns_of_a_node(A.getSize()[1], len(points)), points.shape[1]
            whole = np.repeat(points, widths[0], axis=0).ravel()
    width, dimension = mpi.bcast(widths)
    return _scatter(mpi, whole, dimension * ranges, float).reshape(-1, dimension), width


def _nodes(mpi: MPI.Comm) -> int:
    return len(set(mpi.allgather(MPI.Get_processor_name())))


def _scatter(mpi: MPI.Comm, whole: Array | None, ranges: Array, dtype: type) -> Array:
    """Give rank r `whole[ranges[r]:ranges[r + 1]]` from rank 0."""
    counts = np.diff(ranges)
    part: Array = np.empty(counts[mpi.rank], dtype)
    source: Any = None if whole is None else [np.ascontiguousarray(whole, dtype), counts.tolist()]
    mpi.Scatterv(source, part)
    return part


def _load(target: PETSc.Mat | PETSc.Vec, path: str | PathLike[str]) -> None:
    try:
        with petsc_binary.viewer(Path(path), target.comm) as viewer:
            target.load(viewer)
    except PETSc.Error as error:
        target.destroy()
        raise InputError(f"{path}: PETSc could not load it: {error}") from error
