"""The description of a sparse subspace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..smoothers.base import Smoother
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.matrices import Owner, Product, from_local_rows, local_rows

_NULL = 0.2  # times the energy that rounding alone gives a vector
_NEARLY_NULL = 2  # the same, once some columns are null: the others of their kind
_SMOOTH = 1e-4  # of a column's energy: a higher floor would hold back its smooth sums


@dataclass(frozen=True)
class Subspace:
    basis: PETSc.Mat
    role: str
    """Either kernel or coarse, as in the inner solver's options."""
    source: str
    direct: bool = False
    """Whether its matrix is nearly singular in a way that algebraic multigrid cannot handle."""
    modes: Array | None = None
    """The near-null modes of its matrix, if they are known. Our own multigrid then serves."""
    block: int = 1
    """The columns of a node, for that multigrid."""
    shift: float = 0.0
    """Energies below this, relative to G's diagonal, are left to other subspaces."""
    sweeps: int = 1
    """How many it needs on each side, to leave an error that it can hold."""
    is_field: bool = False
    """Whether it is the kernel of edge or face elements."""
    at_walls: Array | None = None
    """If so, and it ends at walls: a field that is zero but in the rows that reach them."""

    @property
    def is_kernel(self) -> bool:
        return self.role == "kernel"

    def floor(self, smoother: Smoother, matrix: PETSc.Mat) -> tuple[Array, int]:
        """The energy that counts as zero, for this rank's columns of the Galerkin `matrix`.

        Also returns how many columns, on all ranks, are null vectors. The residual has only
        rounding errors along those, which must not be magnified.
        """
        rows = local_rows(self.basis)
        rows.data = abs(rows.data) ** 2
        lengths = blocks.zeros(self.basis.getLocalSize()[1])
        with Owner() as own:
            squares = own(from_local_rows(rows, self.basis.comm, len(lengths)))
            Product(squares, own).adjoint(smoother.diagonal.astype(lengths.dtype), lengths)
            energies = abs(own(matrix.getDiagonal()).array_r)
        lengths = np.real(lengths[:, 0])
        noise = smoother.noise**2 * lengths
        floor = np.maximum(noise + self.shift * lengths, blocks.ROUNDING * energies)
        if not (
            self.is_kernel and smoother.comm.allreduce(np.any(energies < _NULL * noise), MPI.LOR)
        ):
            return floor, 0
        null = energies < _NEARLY_NULL * noise
        # Sums of the others may be null too, such as a floating conductor's potential.
        floor = np.where(null, lengths, np.maximum(floor, _SMOOTH * energies))
        return floor, smoother.comm.allreduce(int(null.sum()))
