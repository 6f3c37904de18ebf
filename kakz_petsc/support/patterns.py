"""Where an AIJ matrix has its entries, read without copying their values."""

from __future__ import annotations

import copy
import ctypes
import sys
import zlib
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .deferred import Array, PETSc


class Pattern(NamedTuple):
    """Compressed rows. PETSc checks neither order nor range in arrays that it is lent."""

    indptr: Array
    indices: Array
    columns: int

    def is_in_range(self) -> bool:
        indptr, indices, columns = self
        if indptr[0] != 0 or np.any(indptr[1:] < indptr[:-1]):
            return False
        return not len(indices) or bool(indices.min() >= 0 and indices.max() < columns)

    def is_sorted(self) -> bool:
        """Whether the columns of each row rise, so that none comes twice."""
        rising = np.ones(len(self.indices) + 1, bool)
        np.greater(self.indices[1:], self.indices[:-1], out=rising[1:-1])
        rising[self.indptr] = True
        return bool(rising.all())


def checksum(*arrays: Array) -> tuple[tuple[int, int], ...]:
    """By which to know arrays again without keeping them."""
    return tuple((array.size, zlib.crc32(np.ascontiguousarray(array).data)) for array in arrays)


def checked_copy(S: sp.spmatrix) -> sp.spmatrix:
    """SciPy takes compressed arrays on trust too, and crashes in converting bad ones."""
    if hasattr(S, "check_format"):
        S = copy.copy(S)  # the check may replace its arrays
        S.check_format(full_check=True)
    return S.copy()


def stored_patterns(A: PETSc.Mat) -> list[Pattern]:
    """This rank's rows: in one part, or for `mpiaij` in its own columns and in the others."""
    parts = [A] if A.getType() == "seqaij" else [A.getDiagonalBlock(), _off_diagonal_block(A)]
    return [_pattern(part) for part in parts]


def row_lengths(A: PETSc.Mat) -> Array:
    """The number of entries in each of this rank's rows."""
    return np.sum([np.diff(part.indptr) for part in stored_patterns(A)], axis=0)


def _pattern(A: PETSc.Mat) -> Pattern:
    indptr, indices = A.getRowIJ()
    return Pattern(indptr, indices, A.getSize()[1])


def _off_diagonal_block(A: PETSc.Mat) -> PETSc.Mat:
    library = ctypes.PyDLL(sys.modules[PETSc.Mat.__module__].__file__)
    whole, block = ctypes.c_void_p(A.handle), ctypes.c_void_p()
    code = library.MatMPIAIJGetSeqAIJ(whole, None, ctypes.byref(block), None)
    if code := code or library.PetscObjectCompose(whole, b"kakz_block", block):
        raise PETSc.Error(code)
    wrapped = A.query("kakz_block")  # the only way to have petsc4py wrap a handle
    A.compose("kakz_block", None)
    return wrapped
