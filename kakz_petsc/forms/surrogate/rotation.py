"""Multiplies a matrix by the phase that makes its Hermitian part semidefinite, if any does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...graph.nodes import LARGEST_BLOCK
from ...kernel.given import Given, null_vectors, subspace_rows
from ...support import blocks
from ...support.deferred import Array, PETSc
from ...support.matrices import Owner, Product, from_local_rows, local_rows, null_space, scaled
from .real_form import find_pairing


class Rotation:
    """For ±K ± iM with semidefinite K and M, the phase that makes it (K + M) + i(±M ∓ K).

    In real numbers, that is a 2 x 2 matrix on each pair of unknowns, which are put side by side.

    Parameters
    ----------
    lengths
        Each row's, and zero for one that only fixes its unknown.

    Attributes
    ----------
    parts
        The unknowns for each complex number.
    block
        The complex numbers of a node, as far as the matrix says.
    description
        Empty if the diagonal is real.
    """

    def __init__(self, A: PETSc.Mat, diagonal: Array, lengths: Array, own: Owner) -> None:
        self._comm, self._pairing = A.comm, None
        self.parts, self.block = 1, A.getBlockSize()
        self.description = "is complex, K + iM"
        self._phase = self._phase_for(diagonal * (lengths > 0))
        if self._phase.imag:
            return
        with Owner() as temporary:
            pairing = find_pairing(A, diagonal, lengths, own)
            if pairing:
                entries = pairing.diagonal(A, temporary) * (pairing.paired_sizes(lengths) > 0)
                self._phase = self._phase_for(entries)
        if not (pairing and self._phase.imag):
            self.description, self._phase = "", self._phase.real
            return
        self._pairing, self.parts = pairing, 2
        self.description = "is K + iM in real numbers"
        has_nodes = pairing.is_identity and self.block % 2 == 0 and self.block <= LARGEST_BLOCK
        self.block, self._free = self.block // 2 if has_nodes else 1, self.per_node(lengths) > 0
        re, im = self._phase.real, self._phase.imag
        turn = np.array([[re, -im], [im, re]]) * [1, pairing.sign]
        rows = sp.kron(sp.identity(len(pairing.indices) // 2), turn, "csr")
        start = pairing.gather.matrix.getOwnershipRange()[0]
        shape = rows.shape[0], A.getSize()[0]
        rows = sp.csr_matrix((rows.data, rows.indices + np.array([start]), rows.indptr), shape)
        self._turn = Product(own(from_local_rows(rows, A.comm, shape[0])), own)

    def matrix(self, A: PETSc.Mat, own: Owner) -> PETSc.Mat:
        if self._pairing:
            with Owner() as temporary:
                turned = temporary(self._turn.matrix.matMult(self._pairing.matrix(A, temporary)))
                return own(turned.duplicate(copy=True))
        if self._phase == 1:
            return A
        return scaled(own(A.duplicate(copy=True)), np.full(A.getLocalSize()[0], self._phase))

    def load(self, r: Array) -> Array:
        """The right-hand side for that `matrix`."""
        if self._pairing is None:
            return r * self._phase
        r = self._pairing.paired(r)
        self._turn.by_columns(r, load := blocks.like(r))
        return load

    def load_adjoint(self, y: Array) -> Array:
        if self._pairing is None:
            return y * np.conj(self._phase)
        self._turn.by_columns(y, turned := blocks.like(y), adjoint=True)
        return self._pairing.unpaired(turned)

    def solution(self, x: Array) -> Array:
        """That of A, from that of the `matrix`."""
        return self._pairing.unpaired(x) if self._pairing else x

    def solution_adjoint(self, v: Array) -> Array:
        return self._pairing.paired(v) if self._pairing else v

    def per_node(self, sizes: Array) -> Array:
        """The largest of each complex number's parts."""
        return self._pairing.paired_sizes(sizes) if self._pairing else sizes

    def per_unknown(self, sizes: Array) -> Array:
        block = np.repeat(sizes, self.parts).astype(PETSc.ScalarType)[:, None]
        return self.solution(block)[:, 0].real

    def attachments(self, A: PETSc.Mat, given: Given, own: Owner) -> Given:
        """For the surrogate, which has a row for each complex number. A null space is near-null."""
        modes = null_vectors(given.near_null or given.null, A.getSizes()[0], A.comm)
        modes = self.solution_adjoint(modes)
        modes = modes.reshape(len(modes) // self.parts, self.parts * modes.shape[1])
        if self._pairing and modes.shape[1]:
            modes = self._leading(modes)
        near_null = null_space(modes, A.comm, own)
        given = replace(given, near_null=near_null, null=None, transpose_null=None)
        if self._pairing is None:
            return given
        kernel = self._real_rows(A, given.kernel, "the kernel", own)
        coarse = self._real_rows(A, given.coarse_space, "the coarse space", own)
        return replace(given, kernel=kernel, coarse_space=coarse)

    def _leading(self, modes: Array) -> Array:
        """The mixes that differ on the free unknowns, as many as a node has room for twice.

        Fixed unknowns are paired at random, and would make the modes' two parts differ.
        """
        comm, free = self._comm.tompi4py(), modes[self._free]
        squares, mixes = blocks.singular_pairs(comm, blocks.inner(comm, free, free))
        mixes = mixes[:, squares > blocks.NEAR_FLOOR * squares[-1]]
        return modes @ mixes[:, -(LARGEST_BLOCK // self.parts) :]

    def _real_rows(
        self, A: PETSc.Mat, S: PETSc.Mat | None, name: str, own: Owner
    ) -> PETSc.Mat | None:
        """Without the columns that serve only the imaginary parts."""
        if S is None or self._pairing is None:
            return S
        with Owner() as temporary:
            S = temporary(from_local_rows(sp.csr_matrix(subspace_rows(A, S, name)), A.comm))
            rows = local_rows(temporary(self._pairing.gather.matrix.matMult(S)))[::2]
            S, used = (
                temporary(from_local_rows(abs(rows), A.comm)),
                blocks.zeros(S.getLocalSize()[1]),
            )
            Product(S, temporary).adjoint(blocks.zeros(rows.shape[0]) + 1, used)
            columns = S.getOwnershipRangeColumn()[0] + np.flatnonzero(used)
            chosen = [
                temporary(PETSc.IS().createGeneral(indices.astype(PETSc.IntType), A.comm))
                for indices in (np.arange(*S.getOwnershipRange()), columns)
            ]
            return own(temporary(from_local_rows(rows, A.comm)).createSubMatrix(*chosen))

    def _phase_for(self, diagonal: Array) -> complex:
        """By the signs that the diagonal's real and imaginary parts have on the whole."""
        units = diagonal * blocks.reciprocal(abs(diagonal))
        sums = np.array([units.real.sum(), units.imag.sum(), np.count_nonzero(units)], float)
        *parts, count = blocks.allsum(self._comm.tompi4py(), sums)
        re, im = (np.sign(part) * (abs(part) > blocks.ROUNDING * count) for part in parts)
        return complex(re, -im) if re or im else 1 + 0j


def is_harmonic(A: PETSc.Mat, diagonal: Array, lengths: Array) -> bool:
    """Whether A has a complex diagonal, or stands for a matrix that has."""
    with Owner() as own:
        return bool(Rotation(A, diagonal, lengths, own).description)
