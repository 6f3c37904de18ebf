"""NumPy's .npy and SciPy's .npz files."""

from __future__ import annotations

import io
import math
import zipfile
import zlib
from tokenize import TokenError
from typing import IO

import numpy as np
import scipy.sparse as sp

from ...support.deferred import Array
from ...support.errors import InputError
from ...support.memory import check_memory
from .limits import check_size

NPY_MAGIC = b"\x93NUMPY"
NPZ_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_INDEX_ARRAYS = ("shape", "indices", "indptr", "offsets", "row", "col", "coords")


def parse_npy(raw: bytes) -> Array:
    _check_numeric(_checked_header(io.BytesIO(raw), len(raw)))
    array = np.load(io.BytesIO(raw), allow_pickle=False)
    if array.ndim > 2:
        raise InputError(f"it holds an array of shape {array.shape}, neither vector nor matrix")
    return np.atleast_1d(array)


def parse_npz(raw: bytes) -> sp.coo_matrix:
    try:
        _check_members(raw)
        with np.load(io.BytesIO(raw), allow_pickle=False) as arrays:
            shape = arrays["shape"].tolist()
        if np.shape(shape) not in ((1,), (2,)):
            raise InputError(f"it holds an array of shape {shape}, neither vector nor matrix")
        check_size(shape[0], math.prod(shape[1:]), 0)
        matrix = sp.load_npz(io.BytesIO(raw))
        if hasattr(matrix, "indptr"):  # loading checks only the lengths of compressed formats
            matrix.check_format(full_check=True)
            if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
                raise ValueError("indptr must not decrease")
        return sp.coo_matrix(matrix.reshape(shape[0], 1) if len(shape) == 1 else matrix)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"the .npz archive is truncated or damaged ({error})") from error
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        raise InputError(f"the sparse matrix in it is invalid: {error}") from error


def _check_members(raw: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = {item.filename.removesuffix(".npy"): item for item in archive.infolist()}
        if not {"format", "shape", "data"} <= members.keys():
            raise InputError(
                "it is an archive, but not from scipy.sparse.save_npz "
                f"(it holds {', '.join(list(members)[:5]) or 'nothing'})"
            )
        check_memory(2 * sum(item.file_size for item in members.values()), "unpacking it")
        for name, item in members.items():
            with archive.open(item) as stream:
                dtype = _checked_header(stream, item.file_size)
            if name == "data":
                _check_numeric(dtype)
            elif name in _INDEX_ARRAYS and dtype.kind not in "iu":
                raise ValueError(f"{name} holds {dtype} in place of integers")


def _checked_header(stream: IO[bytes], size: int) -> np.dtype:
    """The type of the .npy array in a stream of `size` bytes, if all of the array is there."""
    npy = np.lib.format
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read(stream)
    except (ValueError, SyntaxError, TokenError) as error:
        raise InputError("the NumPy header is truncated or damaged") from error
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded")
    needed, present = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if needed > present:
        raise InputError(
            f"it is truncated: the header declares shape {shape}, which takes {needed} bytes, "
            f"but only {present} follow"
        )
    return dtype


def _check_numeric(dtype: np.dtype) -> None:
    if dtype.kind not in "biufc":
        raise InputError(f"it holds values of type {dtype} in place of numbers")
