"""The description of a sparse subspace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.matrices import Owner, Product, from_local_rows, local_rows
from ..sweeps.base import Sweep

_ROUNDING = 32 * blocks.EPS  # of a Galerkin product's diagonal


@dataclass
class Subspace:
    basis: PETSc.Mat
    role: str
    """Either kernel or coarse, as in the inner solver's options."""
    source: str
    direct: bool = False
    """Whether its matrix is nearly singular in a way that algebraic multigrid cannot handle."""
    shift: float = 0.0
    """Energies below this, relative to G's diagonal, are left to other subspaces."""

    @property
    def is_kernel(self) -> bool:
        return self.role == "kernel"

    def floor(self, sweep: Sweep, matrix: PETSc.Mat) -> Array:
        """The energy that counts as zero, for this rank's columns of the Galerkin `matrix`."""
        rows = local_rows(self.basis)
        rows.data = abs(rows.data) ** 2
        lengths = blocks.zeros(self.basis.getLocalSize()[1])
        with Owner() as own:
            squares = own(from_local_rows(rows, self.basis.comm, len(lengths)))
            Product(squares, own).adjoint(sweep.diagonal.astype(lengths.dtype), lengths)
            energies = abs(own(matrix.getDiagonal()).array_r)
        floor = max(self.shift, sweep.noise**2) * np.real(lengths[:, 0])
        return np.maximum(floor, _ROUNDING * energies)
