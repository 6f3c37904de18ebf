"""Matrices and vectors in files. Every failure is an `InputError` that names the file."""

from .output import check_writable, replacing
from .reading import read_matrix, read_points, read_system, read_vector
from .writing import write_vector

__all__ = [
    "check_writable",
    "read_matrix",
    "read_points",
    "read_system",
    "read_vector",
    "replacing",
    "write_vector",
]
