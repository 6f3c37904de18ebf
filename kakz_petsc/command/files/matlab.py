"""MATLAB's .mat files, and the SuiteSparse collection's `Problem` in them."""

from __future__ import annotations

import inspect
import io
import re
import struct
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat

from ...support.errors import InputError
from .limits import check_size
from .system import Entries, System

_VERSION = slice(124, 128)  # with the mark of the byte order
_CLASSIC, _HDF5 = (b"\x00\x01IM", b"\x01\x00MI"), (b"\x00\x02IM", b"\x02\x00MI")
_ARRAY, _COMPRESSED = 14, 15
_DATA_TYPES = {*range(1, 8), 9, *range(12, 19)}
_MATRIX_NAMES, _RHS_NAMES = ("A",), ("b", "rhs")


def recognises(raw: bytes) -> bool:
    named = raw.startswith((b"MATLAB 5.0 M", b"MATLAB 7.3 M"))
    return named or raw[_VERSION] in _CLASSIC + _HDF5 or _is_version_4(raw)


def _is_version_4(raw: bytes) -> bool:
    """It has no mark, but starts with a variable's type, shape, complexity and name.

    The type's decimal digits are the byte order, a zero, the precision, and full, text or sparse.
    """
    for thousands, order in enumerate("<>"):
        header = struct.Struct(f"{order}5I")
        if len(raw) > header.size:
            kind, _, _, imaginary, length = header.unpack_from(raw)
            precision, storage = divmod(kind - 1000 * thousands, 10)
            if 0 <= precision <= 5 and storage <= 2 and imaginary <= 1:
                return bool(re.fullmatch(rb"[ -~]+\0+", raw[header.size : header.size + length]))
    return False


def parse(raw: bytes) -> System:
    tagged = not _is_version_4(raw)
    if tagged and (raw[_VERSION] in _HDF5 or raw.startswith(b"MATLAB 7.3")):
        raise InputError(
            "it is a MATLAB v7.3 file, which is HDF5 and is not read; save it with -v7, "
            "or take the collection's Matrix Market download"
        )
    if tagged:
        _check_tags(raw)
    arrays = _arrays(raw)
    vectors = [name for name, array in arrays.items() if min(array.shape) == 1 < max(array.shape)]
    matrices = [name for name, array in arrays.items() if min(array.shape) > 1]
    # Beside a Problem's A lie its solution, coordinates and more, none of which is b.
    unnamed = [name for name in vectors if not name.startswith("Problem.")]
    rhs = _named(arrays, _RHS_NAMES) or unnamed
    matrix = _named(arrays, _MATRIX_NAMES) or matrices or list(arrays)
    if not arrays:
        raise InputError("it holds no numeric matrix or vector")
    return System(
        lambda: _only(arrays, matrix, "A"), (lambda: _only(arrays, rhs, "b")) if rhs else None
    )


def _check_tags(raw: bytes) -> None:
    """SciPy crashes on an unknown type of data. What is compressed has a checksum instead."""
    tag = struct.Struct("<II" if raw[_VERSION].endswith(b"IM") else ">II")
    place = _VERSION.stop
    while place + tag.size <= len(raw):
        word, length = tag.unpack_from(raw, place)
        packed, kind = divmod(word, 2**16)  # up to four bytes are stored within the tag
        if kind not in _DATA_TYPES:
            raise InputError(f"the MATLAB file is damaged: byte {place} starts no known data")
        place += tag.size
        if not packed and kind != _ARRAY:  # an array's parts follow, each with a tag
            place += length if kind == _COMPRESSED else -(-length // 8) * 8


def _arrays(raw: bytes) -> dict[str, Entries]:
    """The numeric variables, and the numeric fields of structures, by name."""
    # Newer SciPy would otherwise convert sparse matrices before their indices can be checked.
    keep = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(raw), **keep)
    except MemoryError:
        raise InputError("the sizes that it declares do not fit in memory") from None
    except Exception as error:  # SciPy raises a dozen kinds
        raise InputError(f"the MATLAB file is truncated or damaged ({error})") from error
    found: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            found |= {f"{name}.{field}": value[field].item() for field in value.dtype.names}
        elif not name.startswith("__"):
            found[name] = value
    return {name: value for name, value in found.items() if _is_numeric(value)}


def _is_numeric(value: Any) -> bool:
    array = sp.issparse(value) or isinstance(value, np.ndarray)
    return array and value.dtype.kind in "biufc" and value.ndim == 2 and min(value.shape) > 0


def _named(arrays: dict[str, Entries], names: tuple[str, ...]) -> list[str]:
    return [name for name in arrays if name.rpartition(".")[2] in names]


def _only(arrays: dict[str, Entries], names: list[str], wanted: str) -> Entries:
    if len(names) > 1:
        raise InputError(
            f"it is ambiguous: any of {', '.join(names[:8])} could be {wanted}; "
            f"save that one alone, or under the name {wanted}"
        )
    array: Any = arrays[names[0]]
    check_size(array.shape[0], array.shape[1], array.size)
    if sp.issparse(array) and array.format == "csc":  # -v4 has coordinates, which SciPy checks
        try:  # loading checks only the lengths
            array.check_format(full_check=True)
            if (np.diff(array.indptr) < 0).any():
                raise ValueError("the column pointers fall")
        except ValueError as error:
            raise InputError(f"the sparse matrix {names[0]} in it is invalid: {error}") from error
    return array
