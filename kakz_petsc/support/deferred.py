"""PETSc and MPI, imported on first use.

Importing ``petsc4py.PETSc`` initialises PETSc, after which a program's own
``petsc4py.init(sys.argv)`` is ignored. The package therefore takes both names from here, and no
module touches them at import time.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # introspection must not start MPI
            raise AttributeError(name)
        importlib.import_module("petsc4py.PETSc")  # first, so that PETSc starts and ends MPI
        value = getattr(importlib.import_module(self._module), name)
        setattr(self, name, value)
        return value


if TYPE_CHECKING:
    from mpi4py import MPI
    from petsc4py import PETSc
else:
    PETSc = _Deferred("petsc4py.PETSc")
    MPI = _Deferred("mpi4py.MPI")

__all__ = ["MPI", "Array", "PETSc"]
