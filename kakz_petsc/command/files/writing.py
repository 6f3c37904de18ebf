"""Write a distributed vector through rank 0, a piece at a time."""

from __future__ import annotations

import gzip
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from io import BufferedIOBase
from os import PathLike
from pathlib import Path

import numpy as np

from ...support.deferred import MPI, Array, PETSc
from ...support.errors import together
from .output import replacing
from .petsc_binary import VEC

_PIECE = 2**16


def write_vector(path: str | PathLike[str], vec: PETSc.Vec) -> None:
    """Write `vec` in the format of the extension: .mtx, .npy, .petsc or .bin, else text.

    Collective. A further .gz compresses it. A failure leaves an existing file as it was.
    """
    mpi = vec.comm.tompi4py()
    private = mpi.Dup()
    # A view in a traceback would keep `vec` alive on rank 0 only, and PETSc would later hang.
    pieces = _pieces(private, vec.array_r.copy())
    with together(mpi):
        try:
            if mpi.rank == 0:
                _write(path, vec.getSize(), pieces)
        finally:
            for _ in pieces:  # the other ranks send here, and rank 0 receives even after a failure
                pass
            private.Free()


def _pieces(mpi: MPI.Comm, local: Array) -> Iterator[Array]:
    """Yield all the values in order on rank 0, and nothing elsewhere."""
    own = (local[first : first + _PIECE] for first in range(0, len(local), _PIECE))
    if mpi.rank == 0:
        yield from own
        for rank in range(1, mpi.size):
            while (piece := mpi.recv(source=rank)) is not None:
                yield piece
    else:
        for piece in own:
            mpi.ssend(piece, dest=0)  # synchronous, so that pieces do not pile up on rank 0
        mpi.ssend(None, dest=0)


def _write(path: str | PathLike[str], length: int, pieces: Iterator[Array]) -> None:
    name = Path(path).name.lower()
    with replacing(path) as draft, ExitStack() as stack:
        file: BufferedIOBase = stack.enter_context(draft.open("wb"))
        if name.endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        encode = _start(file, Path(name.removesuffix(".gz")).suffix, length)
        for piece in pieces:
            file.write(encode(piece))


def _start(file: BufferedIOBase, suffix: str, length: int) -> Callable[[Array], bytes]:
    """Write the format's header and return its encoder of values."""
    scalar = np.dtype(PETSc.ScalarType)
    real = scalar.kind != "c"
    if suffix == ".npy":
        header = {"descr": scalar.str, "fortran_order": False, "shape": (length,)}
        np.lib.format.write_array_header_1_0(file, header)
        return np.ndarray.tobytes
    if suffix in (".petsc", ".bin"):
        file.write(_big_endian(np.array([VEC, length], PETSc.IntType)))
        return _big_endian
    if suffix == ".mtx":
        field = b"real" if real else b"complex"
        file.write(b"%%%%MatrixMarket matrix array %s general\n%d 1\n" % (field, length))
        return partial(_lines, b"%.17g\n" if real else b"%.17g %.17g\n")
    return partial(_lines, b"%.17g\n" if real else b"%.17g%+.17gj\n")


def _big_endian(values: Array) -> bytes:
    return values.astype(values.dtype.newbyteorder(">")).tobytes()


def _lines(line: bytes, values: Array) -> bytes:
    return line * len(values) % tuple(values.view(values.real.dtype).tolist())
