"""PETSc's binary format.

The file does not record the widths of its numbers, and PETSc's loaders trust what they read or
fail on one rank only. So rank 0 checks a file before the loaders see it.
"""

from __future__ import annotations

import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...support.deferred import Array, PETSc
from ...support.errors import InputError
from .limits import check_size
from .scalars import as_scalars, matrix_place, vector_place

MAT, VEC = 1211216, 1211214
_CLASS_IDS = range(1211200, 1211300)
_DENSE = -1  # in place of the number of nonzeros
_SCALARS = (">f4", ">f8", ">c16")
_CHUNK = 2**22

Buffer = bytes | mmap.mmap


@dataclass(frozen=True)
class Loadable:
    """A file that starts with a checked object of this shape, fit for PETSc's own loader."""

    shape: tuple[int, ...]


@dataclass(frozen=True)
class _Object:
    kind: int
    shape: tuple[int, ...]
    sparse: bool
    entries: int
    start: int  # offsets in the file, of the header and of the values
    values: int
    scalar: np.dtype

    @property
    def end(self) -> int:
        return self.values + self.entries * self.scalar.itemsize


def index_width(data: Buffer, start: int = 0) -> int:
    """The bytes per index of the PETSc object at `start`, or 0 if there is none."""
    fits = (w for w in (4, 8) if int.from_bytes(data[start : start + w], "big") in _CLASS_IDS)
    return next(fits, 0)


def parse(data: Buffer, kind: int, nodes: int) -> Loadable | sp.csr_matrix | Array:
    """Check the file's one matrix, or the vector that is b, or else its first object.

    `nodes` is the number of machines that would share it, or 0 if PETSc cannot open the file.
    What PETSc's loader cannot take is returned as data.
    """
    item = _chosen(data, kind)
    if item.kind != kind:
        return Loadable(item.shape)  # for the caller to refuse by its shape
    index, scalar = np.dtype(f">i{index_width(data)}"), item.scalar
    own_index, own_scalar = (
        np.dtype(t).newbyteorder(">") for t in (PETSc.IntType, PETSc.ScalarType)
    )
    if scalar.kind == "c" and own_scalar.kind != "c":
        raise InputError(
            "by its length it was written by a PETSc with complex (or quadruple-precision) "
            "scalars, but this PETSc is built for real numbers; use a complex build"
        )
    native = (index, scalar) == (own_index, own_scalar)
    loadable = native and nodes > 0 and item.start == 0 and (item.sparse or kind == VEC)
    rows, columns = (*item.shape, 1)[:2]
    check_size(rows, columns, item.entries, nodes if loadable else 1)
    values = np.frombuffer(data, scalar, item.entries, item.values)
    if not item.sparse:
        if not loadable:
            return values.reshape(item.shape)
        for first in range(0, item.entries, _CHUNK):
            as_scalars(values[first : first + _CHUNK], vector_place, first)
        return Loadable(item.shape)

    indices = np.frombuffer(data, index, rows + item.entries, item.start + 4 * index.itemsize)
    lengths, indices = indices[:rows], indices[rows:]
    offsets = np.r_[0, np.cumsum(lengths, dtype=np.int64)]
    if lengths.min() < 0 or lengths.max() > item.entries or offsets[-1] != item.entries:
        raise InputError(f"it is damaged: the row lengths do not add up to {item.entries} nonzeros")
    if _check_entries(offsets, indices, values, columns) and loadable:
        return Loadable(item.shape)
    arrays = values.astype(PETSc.ScalarType), indices.astype(PETSc.IntType), offsets
    return sp.csr_matrix(arrays, shape=item.shape)


def holds_vector(data: Buffer) -> bool:
    with suppress(InputError):
        return any(item.kind == VEC for item in _objects(data))
    return False


def _chosen(data: Buffer, kind: int) -> _Object:
    """PETSc's programs store A, then b, then perhaps a guess or the solution."""
    objects: list[_Object] = []
    try:
        for item in _objects(data):
            objects.append(item)
    except InputError:
        if not any(item.kind == kind for item in objects):  # what follows it does not matter
            raise
    wanted = [item for item in objects if item.kind == kind] or objects[:1]
    if len(wanted) > 1 and not (kind == VEC and objects[0].kind == MAT):
        kinds = "matrices" if kind == MAT else "vectors and no matrix before them"
        raise InputError(f"it is ambiguous: it holds {len(wanted)} {kinds}; save one to a file")
    return wanted[0]


def _objects(data: Buffer) -> Iterator[_Object]:
    """The matrices and vectors at the start of the file.

    Each has the narrowest scalars after which the file ends or another object starts.
    """
    index = np.dtype(f">i{index_width(data)}")
    start = 0
    while item := _object(data, start, index):
        readings = [replace(item, scalar=np.dtype(scalar)) for scalar in _SCALARS]
        fits = [r for r in readings if r.end == len(data) or index_width(data, r.end)]
        if not fits:
            raise InputError(
                f"it is {'truncated' if item.end > len(data) else 'damaged'}: the header declares "
                f"{item.entries} values, which end at byte {item.end}, but it has {len(data)} bytes"
            )
        start = fits[0].end
        yield fits[0]
    if start == 0:
        raise InputError("it holds a PETSc object that is neither a matrix nor a vector")


def _object(data: Buffer, start: int, index: np.dtype) -> _Object | None:
    kind = int.from_bytes(data[start : start + index.itemsize], "big")
    if kind not in (MAT, VEC):
        return None
    body = start + (4 if kind == MAT else 2) * index.itemsize
    if body > len(data):
        raise InputError("it is truncated within a PETSc header")
    scalar = np.dtype(PETSc.ScalarType)
    sizes = np.frombuffer(data[start:body], index)[1:].tolist()
    if kind == MAT and sizes[2] == _DENSE and min(sizes[:2]) >= 0:
        return _Object(kind, tuple(sizes[:2]), False, sizes[0] * sizes[1], start, body, scalar)
    if min(sizes) < 0:
        raise InputError(f"it is damaged: the header declares a negative size, {min(sizes)}")
    if kind == VEC:
        return _Object(kind, tuple(sizes), False, sizes[0], start, body, scalar)
    rows, columns, entries = sizes
    values = body + (rows + entries) * index.itemsize
    return _Object(kind, (rows, columns), True, entries, start, values, scalar)


def _check_entries(offsets: Array, indices: Array, values: Array, columns: int) -> bool:
    """Check a piece at a time. Tell whether columns rise within rows, as PETSc assumes."""
    rising = True
    for first in range(0, len(values), _CHUNK):
        piece = indices[first : first + _CHUNK + 1]
        if piece.min() < 0 or piece.max() >= columns:
            raise InputError(f"it is damaged: a column index lies outside 0 to {columns - 1}")
        drops = first + 1 + np.flatnonzero(piece[1:] <= piece[:-1])
        rising &= bool((offsets[np.searchsorted(offsets, drops)] == drops).all())
        as_scalars(values[first : first + _CHUNK], partial(matrix_place, offsets, indices), first)
    return rising


def block_sizes(path: Path, shape: tuple[int, ...]) -> tuple[int, int]:
    """The row and column block sizes in the .info file beside a matrix."""
    info = Path(f"{str(path).removesuffix('.gz')}.info")
    options = info.read_text(errors="replace") if info.is_file() else ""
    found = re.search(r"^\s*-\w*matload_block_size\s+(\d+)(?:,(\d+))?", options, re.M)
    sizes = (int(found[1]), int(found[2] or found[1])) if found else (1, 1)
    if min(sizes) < 1 or shape[0] % sizes[0] or shape[1] % sizes[1]:
        raise InputError(
            f"the block size {sizes[0]} x {sizes[1]} in {info.name} does not divide the "
            f"matrix size {shape[0]} x {shape[1]}"
        )
    return sizes


def can_open(path: Path) -> bool:
    """PETSc unpacks or downloads by a file's name, and expands variables in it."""
    return not re.search(r"\.gz|\$|^~|^(ftp|https?|file):", str(path))


@contextmanager
def viewer(path: Path, comm: PETSc.Comm) -> Iterator[PETSc.Viewer]:
    """Open for reading without the .info file, whose options would outlive this load."""
    options = PETSc.Options("kakz_files_")
    options["viewer_binary_skip_info"] = True
    opened = PETSc.Viewer().create(comm)
    try:
        opened.setOptionsPrefix(options.prefix)
        opened.setType(PETSc.Viewer.Type.BINARY)
        opened.setFromOptions()
        opened.setFileMode("r")
        opened.setFileName(str(path))
        yield opened
    finally:
        opened.destroy()
        del options["viewer_binary_skip_info"]
