"""Kernel-augmented Kaczmarz methods for nearly singular systems, as a PETSc plugin.

The methods are from Yunying Ke and Hao Luo, "Robust Kaczmarz methods for nearly singular linear
systems". Importing this package initialises neither PETSc nor MPI.
"""

from . import dolfinx as dolfinx
from .api import Result, solve
from .attach import set_coarse_space, set_dependent_rows, set_kernel, set_patches
from .ksp import KaACD, KaCD, KaCG, get_error
from .pc import SymKaCD, get_kernel
from .support.errors import InputError
from .support.version import __version__ as __version__

__all__ = [
    "InputError",
    "KaACD",
    "KaCD",
    "KaCG",
    "Result",
    "SymKaCD",
    "get_error",
    "get_kernel",
    "set_coarse_space",
    "set_dependent_rows",
    "set_kernel",
    "set_patches",
    "solve",
]
