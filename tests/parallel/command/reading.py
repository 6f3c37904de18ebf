"""Shared by the tests of the readers."""

import io

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc

from kakz_petsc.command.files import read_matrix, read_vector
from kakz_petsc.support.errors import InputError

COMM = PETSc.COMM_WORLD
MPI = COMM.tompi4py()
COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"


def matrix_in(path):
    matrix = read_matrix(path, COMM)
    assert matrix.assembled and matrix.getType() in ("seqaij", "mpiaij")
    default = PETSc.Vec().createMPI(matrix.getSize()[0], matrix.getBlockSizes()[0], COMM)
    assert matrix.getOwnershipRange() == default.getOwnershipRange()
    offsets, indices, values = matrix.getValuesCSR()
    local = sp.csr_matrix((values, indices, offsets), (len(offsets) - 1, matrix.getSize()[1]))
    assert local.has_canonical_format
    default.destroy()
    matrix.destroy()
    return np.vstack(MPI.allgather(local.toarray()))


def vector_in(path, length=3):
    """Read into an uneven layout, in which rank 0 of several owns nothing."""
    cuts = np.r_[0, np.linspace(0, length, MPI.size).astype(int)] if MPI.size > 1 else [0, length]
    like = PETSc.Vec().createMPI((int(np.diff(cuts)[MPI.rank]), length), comm=COMM)
    try:
        vector = read_vector(path, like)
        assert vector.getSizes() == like.getSizes() and vector.handle != like.handle
        values = np.concatenate(MPI.allgather(vector.array_r))
        vector.destroy()
        return values
    finally:
        like.destroy()


def refused(read, path, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(path)
    assert str(caught.value).startswith(f"{path}: ")


def saved(write, *values, **named):
    stream = io.BytesIO()
    write(stream, *values, **named)
    return stream.getvalue()


def cases(names, table):
    return pytest.mark.parametrize(names, table.values(), ids=table.keys())
