"""Sees a semidefinite matrix through fixed unknowns, row scaling, a sign and roughness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..graph.pair import Pair
from ..loops import compiled
from ..support import blocks
from ..support.deferred import MPI, Array, PETSc
from ..support.matrices import Owner, Product, from_local_rows
from .row_scaling import log_weights

EXACT = 1e-11
"""An asymmetry below this, relative to the diagonal, is no more than assembly's rounding."""

FIXED = 1e-6
"""Of the diagonal: a row whose couplings are less gives its unknown's value."""

_ALONG_A_TREE = 20  # roughness adds up along the paths that the row weights are found on
# Convection can be made symmetric too, but by exponential weights that hide part of the domain.
_MOST_SPREAD = 1e10  # of the weights, over that of the diagonal


@dataclass
class Symmetrization:
    """How A differs from a Hermitian G.

    Without the couplings of its `fixed` unknowns, diag(`weights`) A is G up to the `roughness`.
    """

    weights: Array
    fixed: Array
    """The local numbers of the unknowns that their own rows determine."""
    inverse: Array
    """Their 1 / a_ii."""
    coupling: Product | None
    """A's entries in their columns and the other rows, if there are any."""
    roughness: float
    traits: list[str]

    def load(self, r: Array) -> Array:
        """G's right-hand side, once the fixed unknowns are solved."""
        load = r
        if self.coupling is not None:
            values, load = blocks.like(r), blocks.like(r)
            self.solve_fixed(r, values)
            self.coupling.by_columns(values, load)
            np.subtract(r, load, out=load)
        return self.weighted(load)

    def load_adjoint(self, y: Array, out: Array, v: Array | None = None) -> None:
        """The adjoint of `load`, plus that of `solve_fixed` for v."""
        np.multiply(y, self.weights.conj(), out=out)
        out[self.fixed] = 0
        rest = blocks.like(y)
        if self.coupling is not None:
            self.coupling.by_columns(out, rest, adjoint=True)
        out[self.fixed] = ((0 if v is None else v) - rest)[self.fixed] * self.inverse.conj()

    def weighted(self, r: Array) -> Array:
        """The same as `load`, for an r that is zero in the fixed rows."""
        load = r * self.weights
        load[self.fixed] = 0
        return load

    def solve_fixed(self, r: Array, z: Array) -> None:
        z[self.fixed] = r[self.fixed] * self.inverse


def symmetrize(
    A: PETSc.Mat, tolerance: float, own: Owner, temporary: Owner
) -> tuple[PETSc.Mat, Symmetrization] | None:
    """G and its map from A, or None if A is further than `tolerance` from any Hermitian matrix.

    A row whose diagonal is zero must be empty, and so must its column.
    """
    pair = Pair(A, temporary)
    mirrored = np.empty_like(pair.rows.data)
    compiled.mirror(*pair.rows[:2], *pair.columns, blocks.zeros(pair.halo.size)[:, 0], mirrored)
    found = _symmetrize(A, pair, mirrored, _fixed_unknowns(pair, mirrored), tolerance, own)
    return found and (temporary(found[0]), found[1])


def _symmetrize(
    A: PETSc.Mat, pair: Pair, mirrored: Array, fixed: Array, tolerance: float, own: Owner
) -> tuple[PETSc.Mat, Symmetrization] | None:
    comm, size, rows = pair.comm, pair.size, pair.rows
    magnitudes = abs(pair.diagonal)
    inverse = pair.extended(blocks.reciprocal(magnitudes))
    is_fixed = pair.extended(np.bincount(fixed, minlength=size).astype(float)) > 0
    inverse[is_fixed] = 0
    phases = np.where(magnitudes > 0, pair.diagonal.conj() * blocks.reciprocal(magnitudes), 1)
    entries = np.empty_like(rows.data)

    def asymmetry(sizes: Array) -> float:
        weights, reach = pair.extended(phases * sizes), np.sqrt(inverse / pair.extended(sizes))
        worst = compiled.hermitian_part(*rows, mirrored, weights, reach, entries)
        return float(comm.allreduce(worst, op=MPI.MAX))

    sizes = np.ones(size)
    roughness = asymmetry(sizes)
    if scaled := roughness > tolerance:
        logs, free = log_weights(pair, mirrored, inverse), inverse[:size] > 0
        allowed = np.log(_MOST_SPREAD) + _spread(comm, np.log(magnitudes[free]))
        if not _spread(comm, logs[free]) <= allowed:
            return None
        sizes, before = np.exp(logs), roughness
        roughness = asymmetry(sizes)
        if not roughness <= min(_ALONG_A_TREE * tolerance, before / _ALONG_A_TREE):
            return None

    shape = size, A.getSize()[1]
    columns = pair.global_indices.astype(rows.indices.dtype)[rows.indices]
    moved = np.flatnonzero(is_fixed[rows.indices] & (rows.data != 0))
    moved = moved[~is_fixed[rows.rows_at(moved)]]
    coupling = None
    if comm.allreduce(moved.size):
        part = sp.csr_matrix((rows.data[moved], (rows.rows_at(moved), columns[moved])), shape)
        coupling = Product(own(from_local_rows(part, A.comm, size)), own)
    part = sp.csr_matrix((entries, columns, rows.indptr), shape)
    G = from_local_rows(part, A.comm, size)
    G.setBlockSizes(*(A.getBlockSize(),) * 2)
    traits = {
        f"{comm.allreduce(fixed.size)} fixed unknowns": coupling is not None,
        "the sign of its rows": comm.allreduce(np.any(abs(phases - 1) > tolerance), op=MPI.LOR),
        "the scaling of its rows": scaled,
        f"a roughness of {roughness:.0e}": roughness > EXACT,
    }
    found = [trait for trait, present in traits.items() if present]
    inverses = 1 / pair.diagonal[fixed, None]
    return G, Symmetrization((phases * sizes)[:, None], fixed, inverses, coupling, roughness, found)


def _fixed_unknowns(pair: Pair, mirrored: Array) -> Array:
    """Rows whose diagonal dwarfs the rest, and not merely by the scaling of the unknowns."""
    inverse = pair.extended(blocks.reciprocal(abs(pair.diagonal)))
    own = inverse[: pair.size]
    dwarfing = np.flatnonzero((own > 0) & (pair.rows.off_diagonal() * own <= FIXED))
    trips = np.empty(len(dwarfing))
    compiled.round_trips(*pair.rows, mirrored, inverse, dwarfing.astype(np.int64), trips)
    return dwarfing[trips <= FIXED]


def _spread(comm: MPI.Comm, values: Array) -> float:
    highest = comm.allreduce(values.max(initial=-np.inf), op=MPI.MAX)
    return float(highest - comm.allreduce(values.min(initial=np.inf), op=MPI.MIN))
