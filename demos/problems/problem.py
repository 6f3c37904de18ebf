"""What every generator returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix


@dataclass
class Problem:
    """A linear system ``A x = b`` and what its author knows about the near kernel.

    Attributes
    ----------
    A
        Has sorted indices, and is exactly symmetric if the model is. The families' finite-element
        matrices store every coupling of two unknowns of a cell, even where its value is zero.
    b
        The right-hand side.
    x
        The exact solution, where one is known by construction.
    block_size
        The number of unknowns of a node, which are consecutive.
    dependent_rows
        Sorted indices of the rows that are nearly combinations of the others.
    kernel
        Unknowns x k: a sparse spanning set of the near kernel.
    near_null
        Unknowns x k, with orthonormal columns: constants or rigid motions of the whole body.
    null_space
        Unknowns x k, with orthonormal columns: the null space that a user would attach.
    patches
        Unknowns x patches, with a one where the patch holds the unknown.
    coarse_space
        Unknowns x coarse unknowns.
    coordinates
        Mesh vertices x dimension.
    basis
        The scikit-fem basis, for plotting. Its quadrature has one point, too few to assemble with.
    permutation
        Unknown ``i`` is degree of freedom ``permutation[i]`` of `basis`.
    """

    A: csr_matrix
    b: np.ndarray
    x: np.ndarray | None = None
    block_size: int = 1
    dependent_rows: np.ndarray | None = None
    kernel: csr_matrix | None = None
    near_null: np.ndarray | None = None
    patches: csr_matrix | None = None
    coarse_space: csr_matrix | None = None
    coordinates: np.ndarray | None = None
    basis: Any = None
    permutation: np.ndarray | None = None
    null_space: np.ndarray | None = None

    def in_basis_order(self, x: np.ndarray) -> np.ndarray:
        """Renumber a vector of unknowns as `basis` expects it."""
        return x if self.permutation is None else x[np.argsort(self.permutation)]
