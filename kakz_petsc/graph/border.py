"""A matrix's couplings from this rank's nodes to those of other ranks."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..loops import compiled
from ..support import blocks
from ..support.deferred import Array, PETSc
from ..support.matrices import Csr, Owner, adjoint, from_local_rows
from .halo import Halo
from .nodes import Blocks, NodeMatrix


class Border:
    """The part C of a matrix that lies outside the ranks' own diagonal blocks.

    Parameters
    ----------
    couplings
        A row for each node of this rank, and a column for each ghost of the halo.
    """

    def __init__(self, halo: Halo, couplings: Blocks, own: Owner, hermitian: bool = True) -> None:
        self.halo, self.couplings, self.hermitian, self._own = halo, couplings, hermitian, own
        self.nodes = np.flatnonzero(np.diff(couplings.first))
        """Those that have a coupling."""
        self.block = couplings.values.shape[1]
        self.exists = halo.comm.size > 1
        self._ghosts = blocks.NodeVectors(1, len(halo.ghosts), self.block)
        self._adjoint = self if hermitian or not self.exists else None

    def add(self, x: Array, out: Array, sign: int) -> None:
        """out += sign C x"""
        if self.exists:
            self.start(x)
            self.finish(x, out, sign)

    def start(self, x: Array) -> None:
        """Send what `finish` needs. Until then x must not change."""
        self.halo.start_fetch(x, *self._ghosts.like(x))

    def finish(self, x: Array, out: Array, sign: int) -> None:
        """The rest of `add`."""
        (ghosts,) = self._ghosts.like(x)
        self.halo.finish_fetch(x, ghosts)
        compiled.couple(*self.couplings, self.nodes, sign, ghosts, out)

    def matrix(self, inside: sp.csr_matrix | None = None) -> PETSc.Mat:
        """C, as a new matrix; or the whole, if this rank's own block is given."""
        halo = self.halo
        rows = self.couplings.scalar_rows(halo.ranges[-1], halo.ghosts)
        if inside is not None:
            columns = inside.indices + np.array([halo.ranges[halo.comm.rank] * self.block])
            rows = rows + sp.csr_matrix((inside.data, columns, inside.indptr), rows.shape)
        return from_local_rows(rows, halo.comm, rows.shape[0])

    def damping(self, inverse: Array, omega: float) -> Array:
        """The factors for these inverse pivots with which ranks may sweep at the same time."""
        if not self.exists:
            return np.full(1, omega)
        (values, _, columns), rows = self.couplings, self.couplings.rows()
        theirs = self.halo.of_ghosts(inverse)[columns]
        squares = np.einsum("pij,pij->p", inverse[rows] @ values, (values @ theirs).conj())
        outside = np.bincount(rows, np.sqrt(abs(squares)), len(inverse))
        return 1 / (1 / omega + np.maximum(outside - (1 / omega - 0.5), 0) / 2)

    def adjoint(self) -> Border:
        """That of the adjoint matrix. The first call is collective."""
        if self._adjoint is None:
            with Owner() as temporary:
                C = temporary(adjoint(temporary(self.matrix())))
                nodes = NodeMatrix.of(C, Csr.of(C), self.block, self._own)
            couplings = nodes.blocks._replace(columns=nodes.blocks.columns - np.int32(nodes.nodes))
            self._adjoint = Border(nodes.halo, couplings, self._own, hermitian=False)
            self._adjoint._adjoint = self
        return self._adjoint
