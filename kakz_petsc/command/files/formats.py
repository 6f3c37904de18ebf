"""Recognise a file by its content and parse it, on one rank."""

from __future__ import annotations

import gzip
import io
import mmap
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...support.deferred import Array
from ...support.errors import InputError, warn
from ...support.memory import check_memory
from . import archives, harwell_boeing, matlab, matrix_market, numpy_files, petsc_binary, plain_text
from .limits import check_size
from .petsc_binary import Loadable
from .scalars import as_scalars, matrix_place, vector_place
from .system import Entries, System
from .text import decode

_TEXT_COPIES = 6  # alive at once while a text is normalised and parsed
_OTHER_FORMATS = {
    b"BZh9": "bzip2 data; unpack it first",
    b"\xfd7zXZ": "xz data; unpack it first",
    b"\x89HDF": "an HDF5 file; save it as Matrix Market",
}


class Matrix(NamedTuple):
    rows: Loadable | sp.csr_matrix
    """Sorted, and of PETSc's scalars."""
    blocks: tuple[int, int]
    with_rhs: bool


def matrix(path: Path, nodes: int) -> Matrix:
    data, mapped = _contents(path)
    binary = petsc_binary.index_width(data) > 0
    if binary:
        found = petsc_binary.parse(data, petsc_binary.MAT, nodes if mapped else 0)
        with_rhs = petsc_binary.holds_vector(data)
    else:
        held = _parse(bytes(data), None)
        with_rhs = isinstance(held, System) and held.rhs is not None
        found = held.matrix() if isinstance(held, System) else held
    shape = found.shape
    dense = isinstance(found, np.ndarray)
    if len(shape) == 1 or (dense and not binary and min(shape) == 1 < max(shape)):
        raise InputError(f"it holds a vector of length {max(shape)}, but a matrix is expected")
    blocks = petsc_binary.block_sizes(path, shape) if binary else (1, 1)
    return Matrix(found if isinstance(found, Loadable) else _compressed(found), blocks, with_rhs)


def vector(path: Path, length: int, nodes: int) -> Loadable | Array:
    """The vector, as `length` of PETSc's scalars."""
    data, mapped = _contents(path)
    if petsc_binary.index_width(data):
        found = petsc_binary.parse(data, petsc_binary.VEC, nodes if mapped else 0)
    else:
        found = _parse(bytes(data), lambda text: plain_text.parse(text, length))
        if isinstance(found, System):
            found = _first_column(found.rhs(), length) if found.rhs else found.matrix()
    shape = found.shape
    if len(shape) == 2 and (min(shape) > 1 or isinstance(found, Loadable)):
        raise InputError(
            f"it holds a {shape[0]} x {shape[1]} matrix and no right-hand side, "
            f"but a vector of length {length} is expected"
        )
    if np.prod(shape) != length:
        raise InputError(
            f"it holds a vector of length {np.prod(shape)}, but length {length} is expected"
        )
    if isinstance(found, Loadable):
        return found
    values = found if isinstance(found, np.ndarray) else _widened(found).toarray()
    return as_scalars(values.ravel(), vector_place)


def points(path: Path) -> Array:
    """Two or three coordinates to a row."""
    data = _contents(path)[0]
    if petsc_binary.index_width(data):
        found = petsc_binary.parse(data, petsc_binary.MAT, 0)
    else:
        found = _parse(bytes(data), plain_text.parse_table)
        found = found.matrix() if isinstance(found, System) else found
    if len(found.shape) != 2 or found.shape[1] not in (2, 3):
        size = " x ".join(map(str, found.shape))
        raise InputError(f"it holds {size} numbers, but a line of 2 or 3 for each node is expected")
    table = found if isinstance(found, np.ndarray) else _widened(found).toarray()
    return as_scalars(table.ravel(), vector_place).real.reshape(table.shape)


def _first_column(sides: Entries, length: int) -> Entries:
    if sides.ndim == 1 or sides.shape in ((1, length), (length, 1)):
        return sides
    if sides.shape[0] == length:
        warn(f"there are {sides.shape[1]} right-hand sides; the first is used")
    return (sides if isinstance(sides, np.ndarray) else sides.tocsc())[:, :1]


def _contents(path: Path) -> tuple[petsc_binary.Buffer, bool]:
    """The unpacked bytes, and whether they map a file that PETSc's loader can open."""
    try:
        with path.open("rb") as file:
            if path.is_file():
                if petsc_binary.index_width(file.peek(8)):
                    data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                    return data, petsc_binary.can_open(path)
                check_memory(2 * path.stat().st_size, "reading it")
            raw = _read_all(file)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from error
    return _unpacked(raw), False


def _unpacked(raw: bytes) -> bytes:
    try:
        while raw.startswith(b"\x1f\x8b"):
            raw = _read_all(gzip.GzipFile(fileobj=io.BytesIO(raw)))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is truncated or damaged ({error})") from error
    if not raw:
        raise InputError("it is empty")
    return raw


def _read_all(stream: io.BufferedIOBase) -> bytes:
    """Read a stream of unknown length, for as long as it fits in memory."""
    pieces: list[bytes] = []
    while piece := stream.read(2**26):
        pieces.append(piece)
        check_memory(2 * sum(map(len, pieces)), "reading it")
    return b"".join(pieces)


def _parse(raw: bytes, parse_plain: Callable[[bytes], Array] | None) -> Entries | System:
    """Any format but PETSc's. `parse_plain` reads plain text, which holds no matrix."""
    if raw.startswith(numpy_files.NPY_MAGIC):
        return numpy_files.parse_npy(raw)
    if raw.startswith(numpy_files.NPZ_MAGIC):
        return numpy_files.parse_npz(raw)
    for magic, advice in _OTHER_FORMATS.items():
        if raw.startswith(magic):
            raise InputError(f"it is {advice}")
    if matlab.recognises(raw):
        return matlab.parse(raw)
    if archives.recognises(raw):
        return archives.parse(raw, lambda member: _parse(_unpacked(member), None))
    check_memory(_TEXT_COPIES * len(raw), "parsing it")
    text = decode(raw)
    if banner := matrix_market.find_banner(text):
        return matrix_market.parse(text, banner)
    if header := harwell_boeing.find_header(text):
        return harwell_boeing.parse(text, header)
    if parse_plain is None:
        raise InputError(
            "a matrix is expected, but it is text without a '%%MatrixMarket matrix' banner or a "
            "Harwell-Boeing header (plain text is read only as a vector)"
        )
    return parse_plain(text)


def _widened(found: sp.spmatrix | Array) -> sp.coo_matrix:
    """In double precision, so that duplicates of a narrow type add up without overflow."""
    dtype = complex if found.dtype.kind == "c" else float
    if isinstance(found, np.ndarray):
        return sp.coo_matrix(found.astype(dtype))
    entries = found.tocoo()
    return sp.coo_matrix((entries.data.astype(dtype), (entries.row, entries.col)), found.shape)


def _compressed(found: sp.spmatrix | Array) -> sp.csr_matrix:
    rows = _widened(found).tocsr()
    rows.sum_duplicates()
    check_size(rows.shape[0], rows.shape[1], rows.nnz)
    rows.data = as_scalars(rows.data, partial(matrix_place, rows.indptr, rows.indices))
    return rows
